"""The equi-depth binner (EB): bins with about as many demands in each, elastic (equation 12) or fixed (13)."""

import numpy as np

from soroush_sched.allocators.binners.bins import MOST_BINS, bin_weights, check_lp_options, fill_bins
from soroush_sched.allocators.binners.geometric import geometric_binner
from soroush_sched.allocators.binners.guess import Estimate
from soroush_sched.allocators.binners.narrowing import Narrowed, has_own_constraints, narrow, whole
from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Flags, Floats, Ints, starts
from soroush_sched.checks import check_number, check_whole

DEFAULT_BINS = 16
SAME_LEVEL = 1e-7
PASSES = 120  # of `priced`. The bins are narrow, so the order has to be nearly right
LEEWAY = 1.03  # the factor by which the LP may leave a demand under its estimate
GB_DOUBT = 1.25
NEAR_CEILING = 0.9


def multi_bin_binner(
    graph: Graph, *, bins: int = DEFAULT_BINS, epsilon: float | None = None, solver: str | None = None
) -> Floats:
    """Equation 13: GB's LP, with boundaries that put about as many of the estimated levels in each bin."""
    check_whole("bins", bins, 1)
    check_lp_options(epsilon, solver)
    problem = _narrow(graph, solver)
    if not isinstance(problem, Narrowed):
        return problem
    guess = problem.guess
    cuts = np.arange(1, min(bins, MOST_BINS)) / min(bins, MOST_BINS)
    tops = np.quantile(guess.level, cuts, weights=guess.class_size, method="inverted_cdf")
    distinct = np.diff(np.log(tops), append=np.inf) > SAME_LEVEL
    return fill_bins(problem, tops[distinct], LEEWAY, epsilon, solver)


def equi_depth_binner(
    graph: Graph,
    *,
    bins: int = DEFAULT_BINS,
    slack: float = 0.0,
    epsilon: float | None = None,
    solver: str | None = None,
) -> Floats:
    """Equation 12: the estimate puts each demand in one bin, and the LP places the boundaries.

    A demand may pass its bin's upper boundary by `slack` times that boundary's estimate.
    """
    check_whole("bins", bins, 1)
    check_number("slack", slack, 0.0)
    check_lp_options(epsilon, solver)
    problem = _narrow(graph, solver)
    if not isinstance(problem, Narrowed):
        return problem
    graph, guess = problem.graph, problem.guess
    # A demand that constraints hold at nothing goes first, or it would cap every bin before its own.
    level = np.where(problem.sure_level > 0, guess.level, guess.level.min() / 2)
    bin_of = equi_depth_bins(guess._replace(level=level), bins)
    last = int(bin_of.max())
    program = FeasibleProgram(graph, guess.utility, solver)
    earning = np.zeros(len(graph.weight))
    earning[guess.routed] = guess.cost * bin_weights(last + 1, epsilon)[bin_of]
    program.objective[program.route_columns] = earning[graph.route_demand]

    program.set_floors(guess.routed, problem.sure_level / guess.level / LEEWAY)
    tops = np.zeros(last + 1)  # each boundary is a multiple of its estimate
    np.maximum.at(tops, bin_of, guess.level)
    boundary = program.add_columns(last)

    def add_boundary_rows(inside: Flags, bins: Ints, lower: float, upper: float) -> Ints:
        chosen = np.zeros(len(graph.weight), np.bool_)
        chosen[guess.routed] = inside
        size = tops[bins[inside]] / guess.level[inside]
        rows = program.add_demand_rows(chosen, lower * size, upper * size)
        program.add_terms(rows, boundary[bins[inside]], -size)
        return rows

    add_boundary_rows(bin_of < last, bin_of, -np.inf, slack)
    floor_rows = add_boundary_rows(bin_of > 0, bin_of - 1, 0.0, np.inf)

    # Start each demand on its main route, held by its volume if it is near its ceiling and else by its floor.
    capped = (guess.level > NEAR_CEILING * guess.ceiling_level) & program.has_volume[guess.routed]
    full_volumes = program.volume_rows[capped[program.has_volume[guess.routed]]]
    tight_rows = np.concatenate([full_volumes, floor_rows[~capped[bin_of > 0]]])
    program.first_vertex = program.main_columns(guess.rates), tight_rows
    return problem.with_settled(program.rates(program.solve_once(long_columns=True).values))


def _narrow(graph: Graph, solver: str | None) -> Narrowed | Floats:
    """Where prices cannot see the constraints, the estimate is GB's answer, since GB hardly depends on its own."""
    if has_own_constraints(graph):
        return whole(graph, geometric_binner(graph, solver=solver), GB_DOUBT)
    return narrow(graph, PASSES)


def equi_depth_bins(guess: Estimate, bins: int) -> Ints:
    """Each demand's bin, numbered without gaps.

    A ceiling inside a bin caps every earlier bin, so among demands at one level the lower ceilings go first.
    """
    level, order = guess.level, np.argsort(guess.level)
    rank = np.empty(len(order), np.int64)
    rank[order] = starts(np.diff(np.log(level[order])) > SAME_LEVEL)
    order = np.lexsort((guess.ceiling_level, rank))
    count = guess.class_size[order]
    bin_of = np.empty(len(order), np.int64)
    bin_of[order] = np.unique(
        ((np.cumsum(count) - count / 2) / count.sum() * bins).astype(np.int64), return_inverse=True
    )[1]
    return bin_of
