"""Benchmarks: each suite yields rows with a target and a measured figure."""
