"""A feasible allocation near the fair one, from which the bins are drawn."""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.adaptive import adaptive_waterfill, estimate_utilities
from soroush_sched.arrays import Flags, Floats


class Estimate(NamedTuple):
    """What it says about the demands that have a route."""

    routed: Flags
    rates: Floats
    utility: Floats  # of every demand
    level: Floats
    ceiling_level: Floats
    cost: Floats  # the part of the graph that the class takes, at that level
    class_size: Floats


def estimate(graph: Graph, rates: Floats | None = None) -> Estimate:
    """From AW's rates, unless others are given."""
    routed = np.diff(graph.routes.start) > 0
    rates = adaptive_waterfill(graph) if rates is None else rates
    utility = graph.utilities(rates)
    if not utility[routed].all():  # affine constraints have left some demand nothing
        utility = np.where(utility > 0, utility, estimate_utilities(graph))
    cost = (graph.per_demand(graph.footprints() * rates) * graph.count)[routed]
    cost = np.where(cost > 0, cost / max(cost.max(), 1e-300), 1.0)
    weight, class_size = graph.weight[routed], graph.count[routed]
    return Estimate(
        routed, rates, utility, utility[routed] / weight, graph.ceilings()[routed] / weight, cost, class_size
    )
