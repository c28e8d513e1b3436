"""Workloads: job generators, and one reader per trace format."""
