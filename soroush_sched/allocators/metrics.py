"""How near an allocation comes to the exact one (paper §4.1)."""

import numpy as np
from numpy.typing import ArrayLike

from soroush_sched.arrays import Floats
from soroush_sched.errors import InputError

FLOOR = 1e-4


def fairness(utility: ArrayLike, exact_utility: ArrayLike) -> float:
    """The geometric mean over demands of min(a/b, b/a), with both floored at 1e-4. 1 is exact."""
    got, exact = (np.maximum(values, FLOOR) for values in _checked(utility, exact_utility))
    return float(np.exp(-np.abs(np.log(got / exact)).mean())) if got.size else 1.0


def worst_part(utility: ArrayLike, exact_utility: ArrayLike) -> float:
    """The least part of its exact utility that any demand got, from 0 to 1. A mean would hide a starved demand."""
    got, exact = _checked(utility, exact_utility)
    owed = exact > 0
    return float((got[owed] / exact[owed]).min(initial=1.0))


def efficiency(utility: ArrayLike, exact_utility: ArrayLike) -> float:
    """Total utility over the exact allocation's. An unfair allocation can exceed 1."""
    got, exact = _checked(utility, exact_utility)
    return float(got.sum() / exact.sum()) if exact.any() else 1.0


def _checked(utility: ArrayLike, exact_utility: ArrayLike) -> tuple[Floats, Floats]:
    got, exact = np.asarray(utility, np.float64), np.asarray(exact_utility, np.float64)
    if got.shape != exact.shape:
        raise InputError(f"the utilities have shapes {got.shape} and {exact.shape}; give one of each per demand")
    if not (np.isfinite(got).all() and np.isfinite(exact).all()):
        raise InputError("a utility is NaN or infinite; give finite numbers")
    return got, exact
