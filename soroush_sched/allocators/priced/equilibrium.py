"""Prices, levels and splits near the max-min fair ones, and feasible rates from them."""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.by_prices import PASSES, fill_as_split, find_prices
from soroush_sched.allocators.waterfilling.single_path import Waterfiller
from soroush_sched.arrays import Floats

TOLERANCE = 1e-4


class Equilibrium(NamedTuple):
    rates: Floats  # feasible
    level: Floats  # of each demand: its utility at those rates over its weight
    edge_level: Floats  # of the demands that just pay each edge's price; infinite where it is free
    log_price: Floats  # of a unit of each edge, up to a constant; -inf where it is free. Low levels pay far more
    split: Floats  # each route's part of its demand's utility at those prices; 0 where it is too dear
    dearness: Floats


def find_equilibrium(graph: Graph, passes: int = PASSES, tolerance: float = TOLERANCE) -> Equilibrium:
    """Affine constraints are ignored."""
    if len(graph.routes.utility) == 0:
        free = np.full(len(graph.capacity), np.inf)
        return Equilibrium(np.zeros(0), np.zeros(len(graph.weight)), free, -free, np.zeros(0), np.zeros(0))
    filler = Waterfiller(graph)
    prices = find_prices(graph, filler, passes, tolerance)
    rates = fill_as_split(graph, filler, prices.route_level)
    log_price = -prices.steepness * np.log(prices.edge_level) - np.log(np.where(graph.capacity > 0, graph.capacity, 1))
    split = prices.route_level / graph.per_demand(prices.route_level)[graph.route_demand]
    level = graph.utilities(rates) / graph.weight
    return Equilibrium(rates, level, prices.edge_level, log_price, split, prices.dearness)
