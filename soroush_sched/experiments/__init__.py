"""Comparisons, sweeps, benchmarks, plots and reports."""
