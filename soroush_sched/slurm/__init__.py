"""All that knows Slurm's own ways: its exports, its priorities, and steering it."""
