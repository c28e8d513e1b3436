"""The one-shot LPs: the geometric binner (GB, equation 4) and the equi-depth binner (EB, equations 12 and 13).

Both rank bins by powers of ε. As printed, a unit of level earns every demand the same, so a demand that is
cheap to raise outbids a dear one from a later bin, and the dear one can starve. Here each demand's earnings
are multiplied by what a unit of its level costs, so that only the bin decides who goes first.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.adaptive import adaptive_waterfill, estimate_utilities
from soroush_sched.arrays import Flags, Floats, Ints, owners, starts, sum_by
from soroush_sched.checks import check_number, check_whole
from soroush_sched.errors import InputError

SMALLEST_BIN_WEIGHT = 1e-6  # a smaller one would drown in the solver's tolerance
DEFAULT_BINS, MOST_BINS = 16, 2000
SAME_LEVEL = 1e-7
LEVEL_DOUBT = 0.3  # how far under its fair level AW may leave a demand


class Estimate(NamedTuple):
    """What AW says about the demands that have a route."""

    routed: Flags
    rates: Floats
    utility: Floats  # of every demand
    level: Floats
    ceiling_level: Floats
    cost: Floats  # the part of the graph that the class takes, at that level
    class_size: Floats


def geometric_binner(
    graph: Graph, *, alpha: float = 2.0, epsilon: float | None = None, solver: str | None = None
) -> Floats:
    """Bins end at U, αU, α²U and so on."""
    check_number("alpha", alpha, 1.0, strict=True)
    guess = estimate(graph)
    return _fill_bins(graph, guess, geometric_boundaries(guess, alpha), epsilon, solver)


def multi_bin_binner(
    graph: Graph, *, bins: int = DEFAULT_BINS, epsilon: float | None = None, solver: str | None = None
) -> Floats:
    """Equation 13: GB's LP, with boundaries that put about as many of AW's levels in each bin."""
    check_whole("bins", bins, 1)
    guess = estimate(graph)
    cuts = np.arange(1, min(bins, MOST_BINS)) / min(bins, MOST_BINS)
    tops = np.quantile(guess.level, cuts, weights=guess.class_size, method="inverted_cdf")
    distinct = np.diff(np.log(tops), append=np.inf) > SAME_LEVEL
    return _fill_bins(graph, guess, tops[distinct], epsilon, solver)


def equi_depth_binner(
    graph: Graph,
    *,
    bins: int = DEFAULT_BINS,
    slack: float = 0.0,
    epsilon: float | None = None,
    solver: str | None = None,
) -> Floats:
    """Equation 12: AW puts each demand in one bin, and the LP places the boundaries.

    A demand may pass its bin's upper boundary by `slack` times that boundary's estimate.
    """
    check_whole("bins", bins, 1)
    check_number("slack", slack, 0.0)
    guess = estimate(graph)
    bin_of = equi_depth_bins(guess, bins)
    last = int(bin_of.max())
    program = FeasibleProgram(graph, guess.utility, solver)
    earning = np.zeros(len(graph.weight))
    earning[guess.routed] = guess.cost * bin_weights(last + 1, epsilon)[bin_of]
    program.objective[program.route_columns] = earning[graph.route_demand]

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

    # Start each demand on AW's main route, held by its volume if it is near its ceiling and else by its floor.
    capped = (guess.level > 0.9 * guess.ceiling_level) & program.has_volume[guess.routed]
    main_routes = np.lexsort((guess.rates, graph.route_demand))[graph.routes.start[1:][guess.routed] - 1]
    full_volumes = program.volume_rows[capped[program.has_volume[guess.routed]]]
    program.first_vertex = main_routes, np.concatenate([full_volumes, floor_rows[~capped[bin_of > 0]]])
    return program.rates(program.solve_once().values)


def estimate(graph: Graph) -> Estimate:
    routed = np.diff(graph.routes.start) > 0
    rates = adaptive_waterfill(graph)
    utility = graph.utilities(rates)
    if not utility[routed].all():  # affine constraints have left some demand nothing
        utility = np.where(utility > 0, utility, estimate_utilities(graph))
    routes = graph.routes
    footprint = sum_by(graph.hop_route, routes.usage * graph.edge_scale[routes.edge], len(rates))
    cost = (graph.per_demand(footprint * rates) * graph.count)[routed]
    cost = np.where(cost > 0, cost / max(cost.max(), 1e-300), 1.0)
    weight, class_size = graph.weight[routed], graph.count[routed]
    return Estimate(
        routed, rates, utility, utility[routed] / weight, graph.ceilings()[routed] / weight, cost, class_size
    )


def geometric_boundaries(guess: Estimate, alpha: float) -> Floats:
    """From U, at or under the smallest fair level, to the last boundary that anyone can pass.

    No feasible allocation has a larger smallest level than the fair one, so AW's bounds U. Within that bound,
    U puts a boundary on the level where AW's demands crowd, since a crowd inside a bin is shared unfairly.
    """
    competing = guess.level < 0.8 * guess.ceiling_level
    anchor = np.median(guess.level[competing]) if competing.any() else guess.level.min()
    highest = min(guess.ceiling_level.max(), guess.level.max() * max(alpha, 2.0) ** 2)
    first, last = np.log([guess.level.min() / anchor, highest / anchor]) / np.log(alpha)
    if last - first > MOST_BINS:
        raise InputError(f"alpha {alpha:g} needs more than {MOST_BINS:,} bins here; raise it, or use `exact`")
    return np.asarray(anchor * alpha ** np.arange(np.floor(first + 1e-9), np.ceil(last - 1e-9)))


def _fill_bins(graph: Graph, guess: Estimate, boundaries: Floats, epsilon: float | None, solver: str | None) -> Floats:
    """Equations 4 and 13. A demand has only the bins that start below its ceiling, and the last has no end."""
    program = FeasibleProgram(graph, guess.utility, solver)
    rows = program.add_demand_rows(guess.routed, 0.0, 0.0)
    start = starts(np.searchsorted(boundaries, guess.ceiling_level) + 1)
    demand = owners(start)
    bin_of = np.arange(len(demand)) - start[demand]
    width = np.diff(boundaries, prepend=0.0, append=np.inf)[bin_of] / guess.level[demand]
    earning = guess.cost[demand] * bin_weights(len(boundaries) + 1, epsilon)[bin_of]
    program.add_terms(rows[demand], program.add_columns(len(demand), earning, 0.0, width), -1.0)
    return program.rates(program.solve_once().values)


def bin_weights(bins: int, epsilon: float | None = None) -> Floats:
    if epsilon is None:
        epsilon = max(0.01, SMALLEST_BIN_WEIGHT ** (1 / max(bins - 1, 1)))
    check_number("epsilon", epsilon, 0.0, 1.0, strict=True)
    return np.asarray(epsilon ** np.arange(bins) * 1e3)


def equi_depth_bins(guess: Estimate, bins: int) -> Ints:
    """Each demand's bin, numbered without gaps.

    A ceiling inside a bin caps every earlier bin. So demands that may well reach their ceilings go by
    ceiling, ahead of those that AW put at about the same level.
    """
    level = np.minimum(guess.ceiling_level, guess.level * (1 + LEVEL_DOUBT))
    order = np.argsort(level)
    rank = np.empty(len(order), np.int64)
    rank[order] = starts(np.diff(np.log(level[order])) > SAME_LEVEL)
    order = np.lexsort((guess.ceiling_level, rank))
    count = guess.class_size[order]
    bin_of = np.empty(len(order), np.int64)
    bin_of[order] = np.unique(
        ((np.cumsum(count) - count / 2) / count.sum() * bins).astype(np.int64), return_inverse=True
    )[1]
    return bin_of
