"""What users run: comparisons, sweeps, today's shares, POP, and choosing an allocator."""
