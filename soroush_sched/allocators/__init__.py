"""The graph model and the mathematics. Nothing here knows of GPUs, time or files."""
