"""The geometric binner (GB, §3.1)."""

import math
from dataclasses import replace

import numpy as np

from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.paper.adaptive_waterfiller import ALGORITHM, ITERATIONS, estimated_levels
from soroush_sched.arrays import Floats
from soroush_sched.checks import check_number, check_whole
from soroush_sched.errors import InputError

ALPHA = 2.0
LAST_BIN_WEIGHT = 1e-8
MOST_BINS = 2000


def geometric_binner(
    graph: Graph,
    *,
    alpha: float | None = None,
    bins: int | None = None,
    U: float | None = None,
    epsilon: float | None = None,
    iterations: int = ITERATIONS,
    algorithm: int = ALGORITHM,
    solver: str | None = None,
) -> Floats:
    """Equation 4: `fill_bins`, with bins that end at the levels U, αU, α²U and so on.

    U is by default AW's least level, for which `iterations` and `algorithm` are.
    """
    levels = estimated_levels(graph, iterations, algorithm)
    boundaries = geometric_boundaries(graph, levels, alpha, bins, U)
    return fill_bins(graph, levels, boundaries, bin_weights(len(boundaries) + 1, epsilon, LAST_BIN_WEIGHT), solver)


def geometric_boundaries(
    graph: Graph, levels: Floats, alpha: float | None, bins: int | None, U: float | None
) -> Floats:
    """Where each bin but the last ends. Of `alpha` and `bins`, one that is not given is set to reach every level."""
    if alpha is not None:
        check_number("alpha", alpha, 1.0, strict=True)
    if bins is not None:
        check_whole("bins", bins, 1, MOST_BINS)
    if U is not None:
        check_number("U", U, 0.0, strict=True)
    else:
        U = float(levels[levels > 0].min())
    highest_alone = (replace(graph, count=np.ones(len(levels))).ceilings() / graph.weight).max()
    span = max(math.log(highest_alone) - math.log(U), 0.0)
    if bins is None:
        alpha = alpha or ALPHA
        bins = 1 + math.ceil(span / math.log(alpha) - 1e-9)
        if bins > MOST_BINS:
            raise InputError(f"alpha {alpha:g} needs more than {MOST_BINS:,} bins here; raise it, or give `bins`")
    growth = math.log(alpha) if alpha else span / max(bins - 1, 1)
    with np.errstate(over="ignore"):
        return np.asarray(U * np.exp(growth * np.arange(bins - 1)))


def bin_weights(bins: int, epsilon: float | None, last_weight: float) -> Floats:
    """1, ε, ε² and so on. Without an ε, they end at `last_weight`."""
    if epsilon is None:
        return np.geomspace(1.0, last_weight, bins)
    check_number("epsilon", epsilon, 0.0, 1.0, strict=True)
    return np.asarray(float(epsilon) ** np.arange(bins))


def feasible_alloc(graph: Graph, levels: Floats, solver: str | None) -> FeasibleProgram:
    """Equation 5. Its columns count a demand's level in units of the estimated one, which changes no optimum."""
    program = FeasibleProgram(graph, levels * graph.weight, solver)
    # By 2¹⁰, so that the last bin's weight stays above HiGHS's absolute tolerance.
    program.highs_options["user_objective_scale"] = 10
    return program


def fill_bins(graph: Graph, levels: Floats, boundaries: Floats, weights: Floats, solver: str | None) -> Floats:
    """maximize    Σ_k Σ_b ε^(b-1) f_kb
    subject to  f_k / w_k = Σ_b f_kb
                f_kb ≤ the width of bin b
                f in FeasibleAlloc
    """
    program = feasible_alloc(graph, levels, solver)
    level_row = np.zeros(len(levels), np.int64)
    level_row[program.has_routes] = program.add_demand_rows(program.has_routes, lower=0.0, upper=0.0)

    # A demand needs no variable for a bin that it could not reach with the graph to itself.
    bottoms, tops = np.append(0.0, boundaries), np.append(boundaries, np.inf)
    ceiling = graph.ceilings() / graph.weight
    demand, bin_of = np.nonzero(bottoms < ceiling[:, None])
    gain = graph.count[demand] * levels[demand] * weights[bin_of]
    width = (np.minimum(tops[bin_of], ceiling[demand]) - bottoms[bin_of]) / levels[demand]
    in_bin = program.add_columns(len(demand), gain / gain.max(), upper=width)
    program.add_terms(level_row[demand], in_bin, -1.0)
    rates = program.rates(program.solve_once(bound_routes=True).values)
    highest = (graph.utilities(rates) / graph.weight).max()
    program.warn_if_too_light(weights[bin_of[bottoms[bin_of] <= highest * (1 + 1e-6)].max()])
    return rates
