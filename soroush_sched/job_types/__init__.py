"""Job types, their modelled needs, and throughput tables."""
