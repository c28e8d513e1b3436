"""Array types, and helpers for runs of ranges, in which range k is `start[k]` to `start[k + 1]`."""

import numpy as np
from numpy.typing import NDArray

from soroush_sched.jit import helper

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def starts(lengths: Ints | Flags) -> Ints:
    """Where each of a run of ranges starts, and where the last one ends."""
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


def owners(start: Ints) -> Ints:
    """The range that each element belongs to."""
    return np.repeat(np.arange(len(start) - 1), start[1:] - start[:-1])


def take_ranges(start: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The new starts of the `chosen` ranges, and the old positions of their elements."""
    lengths = start[chosen + 1] - start[chosen]
    new_start = starts(lengths)
    return new_start, np.arange(new_start[-1]) + np.repeat(start[chosen] - new_start[:-1], lengths)


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    # bincount returns integers when it is given nothing to add.
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


@helper
def span(start: Ints, which: int) -> range:
    """One of the ranges. The mask shows the compiler that no index in it is negative, which saves a check."""
    return range(start[which] & 0xFFFFFFFFFFFF, start[which + 1] & 0xFFFFFFFFFFFF)
