"""Prices, levels and splits near the max-min fair ones, and feasible rates from them."""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.priced.market import DEMAND, EDGE, ROUTE, Market, run_passes
from soroush_sched.allocators.waterfilling.single_path import Waterfiller
from soroush_sched.arrays import Floats

PASSES, TOLERANCE = 80, 1e-4
STEEPNESS_PER_PASS, MOST_STEEPNESS = 2.0, 1000.0  # the steeper the fairer, but the longer it takes to settle
FILLINGS = 2
SMALLEST_SPLIT = 1e-9  # so that a route out of use still takes what nobody else wants


class Equilibrium(NamedTuple):
    rates: Floats  # feasible
    level: Floats  # of each demand: its utility at those rates over its weight
    edge_level: Floats  # of the demands that just pay each edge's price
    log_price: Floats  # of a unit of each edge, up to a constant; -inf where it is free. Low levels pay far more
    split: Floats  # each route's part of its demand's utility at those prices; 0 where it is too dear


def find_equilibrium(graph: Graph, passes: int = PASSES, tolerance: float = TOLERANCE) -> Equilibrium:
    """Affine constraints are ignored."""
    routes, demand = graph.routes, graph.route_demand
    filler, rate_per_level = Waterfiller(graph), graph.weight[demand] / routes.utility
    market = _open_market(graph, filler, rate_per_level)
    steepness = run_passes(routes, market, passes, min(STEEPNESS_PER_PASS * passes, MOST_STEEPNESS), tolerance)

    split = market.routes["split"]
    for _ in range(FILLINGS):
        rates = filler.fill(np.maximum(split, SMALLEST_SPLIT) * rate_per_level)
        utility = graph.utilities(rates)
        split = rates * routes.utility / utility[demand]
    edges = market.edges
    priced = (edges["importance"] > 0) & (edges["overload"] > -0.1)
    log_price = np.full(len(edges), -np.inf)
    log_price[priced] = np.log(edges["scale"][priced]) - steepness * edges["log_level"][priced]
    edge_level = np.where(priced, np.exp(np.where(priced, edges["log_level"], 0.0)), np.inf)
    return Equilibrium(rates, utility / graph.weight, edge_level, log_price, market.routes["split"])


def _open_market(graph: Graph, filler: Waterfiller, rate_per_level: Floats) -> Market:
    """Start from one waterfilling, with each demand split in proportion to its routes' utilities."""
    routes, demand = graph.routes, graph.route_demand
    market = Market(
        np.zeros(len(graph.weight), DEMAND),
        np.zeros(len(demand), ROUTE),
        np.zeros(len(graph.capacity), EDGE),
        np.empty(len(demand), np.int64),
    )
    split = routes.utility / graph.per_demand(routes.utility)[demand]
    market.routes["split"], market.routes["volume"] = split, rate_per_level / graph.volume[demand]

    level = graph.utilities(filler.fill(split * rate_per_level)) / graph.weight
    footprint = graph.per_demand(graph.footprints() * split * rate_per_level) * graph.count
    market.demands["log_level"] = np.log(np.where(level > 0, level, 1.0))
    market.demands["size"] = graph.weight * graph.count
    market.demands["footprint"] = np.where(footprint > 0, footprint, 1.0)
    market.demands["priced_part"] = 1.0

    market.edges["log_level"] = np.log(np.minimum(filler.edge_level, level.max()))
    market.edges["scale"] = graph.edge_scale
    market.edges["importance"] = np.isfinite(filler.edge_level)
    return market
