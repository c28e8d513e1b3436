"""Waterfilling around the market: one filling gives the prices a start, and two more make their outcome feasible."""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.market.passes import FREE_BELOW, run_passes
from soroush_sched.allocators.market.state import MEETING, Records, open_market
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.single_path import SMALLEST_SPLIT, Waterfiller
from soroush_sched.arrays import Floats

PASSES = 70
STEEPNESS_PER_PASS, MOST_STEEPNESS = 1.7, 1000.0  # the steeper the fairer, but the longer it takes to settle
MOST_STEEPNESS_WITH_SEATS = 30.0  # they settle more slowly than edges
PER_EXTRA_HOP = 0.01  # of a route's first split
FULL = 1 - 1e-12
FILLINGS = 2
NO_MEETINGS = np.zeros(0, MEETING)


class Prices(NamedTuple):
    """Where the passes ended. The levels overrun some edges a little."""

    route_level: Floats  # each route's part of its demand's level; 0 where it is too dear
    dearness: Floats  # of each route, against what its demand pays on average
    edge_level: Floats  # of the demands that just pay each edge's price; infinite where it is free
    opened: Floats  # the part of each edge on offer: 1, except for the seats of `packed`
    steepness: float  # the whole of an edge costs `edge_level ** -steepness`


def find_prices(
    graph: Graph, filler: Waterfiller, passes: int, tolerance: float, meetings: Records = NO_MEETINGS
) -> Prices:
    """The passes, started from one waterfilling."""
    routes, demand = graph.routes, graph.route_demand
    split = _first_split(graph)
    pace = split * graph.weight[demand] / routes.utility
    rates = filler.fill(pace)
    level = graph.utilities(rates) / graph.weight
    market = open_market(graph, meetings, split, level, _full_edge_levels(graph, filler, rates, pace))
    steepness = min(STEEPNESS_PER_PASS * passes, MOST_STEEPNESS_WITH_SEATS if len(meetings) else MOST_STEEPNESS)
    steepness, summed = run_passes(routes, market, passes, steepness, tolerance)
    edges, highest = market.edges, level.max()
    log_level = np.where(edges["importance"] > FREE_BELOW, edges["log_level"], np.inf)
    return Prices(
        route_level=market.routes["level_sum"] / summed * highest,
        dearness=market.routes["dearness"],
        edge_level=np.exp(log_level) * highest,
        opened=edges["opened_sum"] / summed,
        steepness=steepness,
    )


def _first_split(graph: Graph) -> Floats:
    """In proportion to utility, but mostly on the shortest routes: of those that tie in price, few then stay in use."""
    demand, hops = graph.route_demand, np.diff(graph.routes.hop_start)
    fewest = np.full(len(graph.weight), hops.max())
    np.minimum.at(fewest, demand, hops)
    parts = graph.routes.utility * np.maximum(PER_EXTRA_HOP ** (hops - fewest[demand]), SMALLEST_SPLIT)
    return np.asarray(parts / graph.per_demand(parts)[demand])


def _full_edge_levels(graph: Graph, filler: Waterfiller, rates: Floats, pace: Floats) -> Floats:
    """Of edges that fill together, waterfilling names only the first. Naming all keeps their order from mattering."""
    unnamed = np.isinf(filler.edge_level) & (graph.loads(rates) > FULL)
    edge_level = np.where(unnamed, 0.0, filler.edge_level)
    if unnamed.any():
        hops = np.flatnonzero(unnamed[graph.routes.edge])
        np.maximum.at(edge_level, graph.routes.edge[hops], (rates / pace)[graph.hop_route[hops]])
    return edge_level


def fill_as_split(graph: Graph, filler: Waterfiller, route_level: Floats) -> Floats:
    """Waterfill with each demand's weight split as its level is, and again as its utility came out, as AW does."""
    routes, demand, parts = graph.routes, graph.route_demand, route_level
    for _ in range(FILLINGS):
        split = np.maximum(parts / graph.per_demand(parts)[demand], SMALLEST_SPLIT)
        rates = filler.fill(split * graph.weight[demand] / routes.utility)
        parts = rates * routes.utility
    return rates
