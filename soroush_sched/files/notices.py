"""Warnings about what a reader had to assume."""

import warnings

from soroush_sched.errors import InputWarning


def notice(source: str, message: str) -> None:
    warnings.warn(f"{source}: {message}", InputWarning, stacklevel=3)


def notice_count(source: str, count: int, total: int, things: str, assumption: str) -> None:
    """Say that the assumption was made for so many of the things, if for any."""
    if count:
        notice(source, f"{count:,} of {total:,} {things} {assumption}")
