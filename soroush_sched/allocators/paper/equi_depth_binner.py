"""The equi-depth binner (EB, §3.3 and appendix E), in both of its forms."""

import numpy as np

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.paper.adaptive_waterfiller import ALGORITHM, ITERATIONS, estimated_levels
from soroush_sched.allocators.paper.geometric_binner import MOST_BINS, bin_weights, feasible_alloc, fill_bins
from soroush_sched.arrays import Floats, Ints
from soroush_sched.checks import check_number, check_whole

LAST_BIN_WEIGHT = 1e-6


def equi_depth_binner(
    graph: Graph,
    *,
    bins: int = 5,
    slack: float = 0.0,
    epsilon: float | None = None,
    iterations: int = ITERATIONS,
    algorithm: int = ALGORITHM,
    solver: str | None = None,
) -> Floats:
    """Equation 12. AW's order puts each demand in one bin D_b, and the LP places the boundaries l:

    maximize    Σ_b Σ_{k in D_b} ε^(b-1) f_k / w_k
    subject to  l_(b-1) ≤ f_k / w_k ≤ l_b + slack,  for k in D_b
                f in FeasibleAlloc
    """
    check_number("slack", slack, 0.0)
    levels = estimated_levels(graph, iterations, algorithm)
    bin_of = equal_bins(levels, graph.count, bins)
    last = int(bin_of.max())

    program = feasible_alloc(graph, levels, solver)
    weights = bin_weights(last + 1, epsilon, LAST_BIN_WEIGHT)
    gain = graph.count * levels * weights[bin_of]
    program.objective[program.route_columns] = (gain / gain.max())[graph.route_demand]
    boundary, boundary_unit = program.add_columns(last), _highest_levels(levels, bin_of)

    capped = program.has_routes & (bin_of < last)
    rows = program.add_demand_rows(capped, upper=slack / levels[capped])
    program.add_terms(rows, boundary[bin_of[capped]], -boundary_unit[bin_of[capped]] / levels[capped])

    raised = bin_of > 0
    rows = program.add_demand_rows(raised, lower=0.0)
    program.add_terms(rows, boundary[bin_of[raised] - 1], -boundary_unit[bin_of[raised] - 1] / levels[raised])
    rates = program.rates(program.solve_once(long_columns=True, bound_routes=True).values)
    program.warn_if_too_light(weights[last])
    return rates


def multi_bin_binner(
    graph: Graph,
    *,
    bins: int = 16,
    epsilon: float | None = None,
    iterations: int = ITERATIONS,
    algorithm: int = ALGORITHM,
    solver: str | None = None,
) -> Floats:
    """Equation 13: GB's LP, with bins that each end at the highest of the AW levels in them."""
    levels = estimated_levels(graph, iterations, algorithm)
    boundaries = _highest_levels(levels, equal_bins(levels, graph.count, bins))[:-1]
    return fill_bins(graph, levels, boundaries, bin_weights(len(boundaries) + 1, epsilon, LAST_BIN_WEIGHT), solver)


def equal_bins(levels: Floats, count: Floats, bins: int) -> Ints:
    """Each demand's bin, from 0, with about as many demands in each and the lowest levels first.

    Identical demands stay together, so some bins may be empty. Those get no number. A demand without paths is in 0.
    """
    check_whole("bins", bins, 1, MOST_BINS)
    order = np.argsort(levels, kind="stable")
    order = order[levels[order] > 0]
    place = (np.cumsum(count[order]) - count[order] / 2) / count[order].sum()
    bin_of = np.zeros(len(levels), np.int64)
    bin_of[order] = np.unique(np.floor(place * bins), return_inverse=True)[1]
    return bin_of


def _highest_levels(levels: Floats, bin_of: Ints) -> Floats:
    highest = np.zeros(bin_of.max() + 1)
    np.maximum.at(highest, bin_of, levels)
    return highest
