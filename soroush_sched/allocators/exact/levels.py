"""The search over levels that makes an allocation lexicographically max-min fair.

An oracle either meets a set of targets or returns a cut: a linear bound that every feasible set of targets
obeys and this one breaks. Lowering the level until the cut holds is a step of Newton's method. Once the
targets are met, the last cut is tight, which proves that the demands it charges can have no more. They
freeze, and the search begins again for the rest. A demand that reaches its own ceiling costs no search.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from soroush_sched.allocators.exact.filling import Filling
from soroush_sched.arrays import Floats
from soroush_sched.errors import SolverError

MOST_CUTS = 300
LONGEST_STEP = 1e3  # a longer one would find the level by subtracting away most of its digits


class Cut(NamedTuple):
    """Targets can be met only if `cost @ targets` falls by `excess` or more."""

    cost: Floats
    excess: float


class Oracle(Protocol):
    def cut(self, target: Floats) -> Cut | None:
        """Meet the targets and return None, or show that they cannot be met."""

    def freeze(self, target: Floats, ceiling: Floats) -> None:
        """Lower `ceiling` in place, to `target` for the demands that the last cut charges."""


EarlyCut = Callable[[Filling, Floats, float, float], tuple[float, Cut] | None]
"""Given the ceilings, the level reached and the top: a level in between with a cut there, if one is readily found."""


def raise_levels(oracle: Oracle, filling: Filling, ceiling: Floats) -> Floats:
    """Leave the oracle holding the fair rates, and return the fair utilities."""
    ceiling = ceiling.copy()
    for _ in settle_levels(oracle, filling, ceiling):
        pass
    return filling.targets(filling.top(ceiling), ceiling)


def settle_levels(
    oracle: Oracle, filling: Filling, ceiling: Floats, reached: float = 0.0, early_cut: EarlyCut | None = None
) -> Iterator[float]:
    """Yield each level above `reached` once it is frozen. `ceiling` falls in place."""
    while True:
        top = filling.top(ceiling)
        early = early_cut(filling, ceiling, reached, top) if early_cut else None
        level, cut = early or (top, oracle.cut(filling.targets(top, ceiling)))
        if cut is None:
            return
        for _ in range(MOST_CUTS):
            floor = max(reached, level / LONGEST_STEP)
            level = min(filling.lower(level, cut.cost, cut.excess, ceiling, floor), level * (1 - 1e-15))
            target = filling.targets(level, ceiling)
            cut = oracle.cut(target)
            if cut is None:
                break
        else:
            raise SolverError(f"the search for a fair level did not settle in {MOST_CUTS} steps")
        oracle.freeze(target, ceiling)
        reached = level
        yield level
