"""The geometric binner (GB, equation 4): one LP, over bins that each end α times as high as the last."""

import numpy as np

from soroush_sched.allocators.binners.bins import MOST_BINS, check_lp_options, fill_bins
from soroush_sched.allocators.binners.guess import Estimate
from soroush_sched.allocators.binners.narrowing import Narrowed, narrow
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats
from soroush_sched.checks import check_number
from soroush_sched.errors import InputError

PASSES, MOST_PASSES = 40, 120  # of `priced`. A rough estimate will do for bins that double, but not for narrow ones
NEAR_CEILING = 0.8
LEEWAY_IN_BINS = 0.2  # how far under its estimate the LP may leave a demand


def geometric_binner(
    graph: Graph, *, alpha: float = 2.0, epsilon: float | None = None, solver: str | None = None
) -> Floats:
    """Bins end at U, αU, α²U and so on."""
    check_number("alpha", alpha, 1.0, strict=True)
    check_lp_options(epsilon, solver)
    bins_to_double = np.log(2) / np.log(alpha)
    _check_bins(alpha, bins_to_double)
    problem = narrow(graph, int(np.clip(PASSES * bins_to_double, PASSES, MOST_PASSES)))
    if not isinstance(problem, Narrowed):
        return problem
    return fill_bins(problem, geometric_boundaries(problem.guess, alpha), alpha**LEEWAY_IN_BINS, epsilon, solver)


def geometric_boundaries(guess: Estimate, alpha: float) -> Floats:
    """From U, at or under the smallest fair level, to the last boundary that anyone can pass.

    No feasible allocation has a larger smallest level than the fair one, so the estimate's bounds U. Within that bound,
    U puts a boundary on the level where the demands crowd, since a crowd inside a bin is shared unfairly.
    """
    competing = guess.level < NEAR_CEILING * guess.ceiling_level
    anchor = np.median(guess.level[competing]) if competing.any() else guess.level.min()
    highest = min(guess.ceiling_level.max(), guess.level.max() * max(alpha, 2.0) ** 2)
    first, last = np.log([guess.level.min() / anchor, highest / anchor]) / np.log(alpha)
    _check_bins(alpha, last - first)
    return np.asarray(anchor * alpha ** np.arange(np.floor(first + 1e-9), np.ceil(last - 1e-9)))


def _check_bins(alpha: float, bins: float) -> None:
    if bins > MOST_BINS:
        raise InputError(f"alpha {alpha:g} needs more than {MOST_BINS:,} bins here; raise it, or use `exact`")
