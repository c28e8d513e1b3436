"""Bins ranked by powers of ε, and the LP over bins with fixed boundaries (equations 4 and 13).

As printed, a unit of level earns every demand the same, so a demand that is cheap to raise outbids a dear one from an
earlier bin. Here each demand's earnings are multiplied by what a unit of its level costs.
"""

import numpy as np

from soroush_sched.allocators.binners.narrowing import Narrowed
from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.lp.solvers import check_solver
from soroush_sched.arrays import Floats, owners, starts
from soroush_sched.checks import check_number

SMALLEST_BIN_WEIGHT = 1e-6  # beside the first; a smaller one would drown in the solver's tolerance
FIRST_BIN_WEIGHT = 1e3
SMALLEST_EPSILON = 0.01
OPEN_BIN_WEIGHT = 1e-4  # beside that of a closed bin at its place
MOST_BINS = 2000


def fill_bins(
    problem: Narrowed, boundaries: Floats, leeway: float, epsilon: float | None, solver: str | None
) -> Floats:
    """A demand has columns only for the bins within a factor `leeway` of its estimate, and one above for all the rest.

    The bins below are full: that is its floor.
    """
    guess, floor = problem.guess, problem.sure_level / leeway
    first = np.searchsorted(boundaries, floor, "right")
    above_reach = np.searchsorted(boundaries, problem.likely_level * leeway) + 1
    last = np.maximum(np.minimum(above_reach, np.searchsorted(boundaries, guess.ceiling_level)), first)
    start = starts(last - first + 1)
    demand = owners(start)
    bin_of = first[demand] + np.arange(len(demand)) - start[demand]
    bottom = np.maximum(np.append(0.0, boundaries)[bin_of], floor[demand])
    top = np.where(
        bin_of < last[demand], np.append(boundaries, np.inf)[bin_of], np.maximum(guess.ceiling_level[demand], bottom)
    )

    program = FeasibleProgram(problem.graph, guess.utility, solver)
    rows = program.add_demand_rows(guess.routed, floor / guess.level, floor / guess.level)
    earning = guess.cost[demand] * bin_weights(len(boundaries) + 1, epsilon)[bin_of]
    # With many bins ε is near 1, and the open bin would pay a demand almost as well for any amount above its estimate.
    earning[bin_of == above_reach[demand]] *= OPEN_BIN_WEIGHT
    columns = program.add_columns(len(demand), earning, 0.0, (top - bottom) / guess.level[demand])
    program.add_terms(rows[demand], columns, -1.0)
    program.first_vertex = program.main_columns(guess.rates), rows
    return problem.with_settled(program.rates(program.solve_once().values))


def bin_weights(bins: int, epsilon: float | None = None) -> Floats:
    if epsilon is None:
        epsilon = max(SMALLEST_EPSILON, SMALLEST_BIN_WEIGHT ** (1 / max(bins - 1, 1)))
    return np.asarray(epsilon ** np.arange(bins) * FIRST_BIN_WEIGHT)


def check_lp_options(epsilon: float | None, solver: str | None) -> None:
    """In advance, since prices may leave no LP to solve."""
    check_solver(solver)
    if epsilon is not None:
        check_number("epsilon", epsilon, 0.0, 1.0, strict=True)
