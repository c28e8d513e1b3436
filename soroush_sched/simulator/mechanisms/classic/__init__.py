"""Whole schedulers that go by the order of a queue or by a log, and ask no policy for shares."""
