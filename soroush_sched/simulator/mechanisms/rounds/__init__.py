"""Gavel's mechanism: every few minutes, all jobs are picked and placed again."""
