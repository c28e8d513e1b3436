"""The round-based discrete-event simulator."""
