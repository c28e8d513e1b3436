"""How far the baselines trust a solver. Only the simplex method ends on a vertex, with nearly all its digits."""

from typing import NamedTuple

from soroush_sched.allocators.lp.program import Program
from soroush_sched.allocators.lp.solvers import Solution
from soroush_sched.arrays import Ints
from soroush_sched.errors import InfeasibleError

GIVE = (1e-9, 1e-8, 1e-7)


class Precision(NamedTuple):
    shortfall: float  # a target that is missed by less is met
    slack: float  # left under a frozen rate, so that the next LP keeps an interior
    least_dual: float  # beside the largest, a smaller one is 0
    least_weight: float  # the same, for the objective


def precision_of(program: Program) -> Precision:
    return Precision(1e-9, 0.0, 1e-9, 1e-12) if program.solver == "HIGHS" else Precision(1e-6, 1e-6, 1e-4, 1e-5)


def solve_with_floors(program: Program, floor_rows: Ints) -> Solution:
    """Floors come from a feasible point, so if a solver finds none, rounding has lost it, and they give a little."""
    for give in GIVE:
        try:
            return program.solve()
        except InfeasibleError:
            program.row_lower[floor_rows] *= 1 - give
    return program.solve()
