"""The adaptive waterfiller (AW, §3.2)."""

from dataclasses import replace
from functools import partial

import numpy as np

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.coupled import waterfill_coupled
from soroush_sched.allocators.waterfilling.single_path import SMALLEST_SPLIT, Waterfiller
from soroush_sched.arrays import Floats
from soroush_sched.checks import check_whole

ITERATIONS, ALGORITHM = 10, 2


def adaptive_waterfiller(graph: Graph, *, iterations: int = ITERATIONS, algorithm: int = ALGORITHM) -> Floats:
    """Each path of a demand is a subdemand of its own. Starting from an even split θ, repeat:

        Γ[e, k_p] = w_k θ_k^p r_k^e / (the mean of q_k^p over k's paths)
        waterfill with the weights Γ, by algorithm 1 or 2
        θ_k^p = f_k^p / f_k

    One iteration is the approximate waterfiller. Waterfilling cannot see affine constraints, so its rates are cut back
    until they hold.
    """
    check_whole("iterations", iterations, 1)
    check_whole("algorithm", algorithm, 1, 2)
    if graph.coupling is not None:
        unconstrained = partial(adaptive_waterfiller, iterations=iterations, algorithm=algorithm)
        return waterfill_coupled(graph, graph.coupling, unconstrained)

    filler = Waterfiller(graph)
    waterfill = filler.fill if algorithm == 1 else filler.fill_in_first_order
    demand, utility = graph.route_demand, graph.routes.utility
    paths = np.diff(graph.routes.start)[demand]
    mean_utility = graph.per_demand(utility)[demand] / paths
    weight = graph.weight[demand] / mean_utility
    theta = 1 / paths
    for _ in range(iterations):
        rates = waterfill(weight * theta)  # which multiplies by r
        path_utility = rates * utility
        # θ falls geometrically on a crowded path, and waterfilling divides by it.
        theta = np.maximum(path_utility / graph.per_demand(path_utility)[demand], SMALLEST_SPLIT)
    return rates


def estimated_levels(graph: Graph, iterations: int, algorithm: int) -> Floats:
    """AW's levels without any affine constraints, so that they are above 0 for every demand that has a path."""
    rates = adaptive_waterfiller(replace(graph, coupling=None), iterations=iterations, algorithm=algorithm)
    return graph.utilities(rates) / graph.weight
