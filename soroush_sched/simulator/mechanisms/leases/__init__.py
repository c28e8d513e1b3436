"""Preemption only where it pays: a job keeps its GPUs until another is owed a whole lease more than it is."""
