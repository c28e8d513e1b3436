"""What `priced` keeps about each demand, route and edge, and where it starts from.

A unit of level is worth `level ** -steepness` to a demand. At a fixed steepness the equilibrium is the α-fair
allocation, which tends to the max-min fair one as the steepness grows. An edge's price is kept as the level of a
demand that would just pay it, so that prices stay about right while the steepness rises.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats, Ints

Records = NDArray[np.void]

DEMAND = np.dtype(
    [
        ("log_level", float),
        ("size", float),  # the utility of the whole class at level 1
        ("footprint", float),  # the part of the graph that level 1 takes. Worth scales with it, or the cheap would win
        ("first_place", int),  # its range of `Market.in_use`
        ("end_place", int),
    ]
)
ROUTE = np.dtype(
    [
        ("split", float),  # the part of the demand's level that it carries
        ("volume", float),  # the part of the demand's volume that level 1 takes here
        ("cost", float),  # of a unit of level, over its worth
        ("dearness", float),  # against the demand's mean, with the price of its volume counted in
        ("trend", float),
        ("level_sum", float),  # over the last passes
    ]
)
EDGE = np.dtype(
    [
        ("log_level", float),
        ("scale", float),  # turns an amount into a part of the capacity
        ("opened", float),  # the part of the capacity that is on offer: 1, except for a seat
        ("opened_sum", float),  # over the last passes
        ("seat_share", float),  # a seat's part of its meeting's price; 0 for any other edge
        ("overload", float),  # the logarithm of load over what is on offer
        ("caution", float),  # divides the steps of its price
        ("importance", float),  # the part of its users' worth that they spend on it
        ("elasticity", float),  # how readily its load gives way to its price
        ("importance_sum", float),
        ("elasticity_sum", float),
    ]
)
MEETING = np.dtype([("shared_edge", int), ("first_seat", int), ("end_seat", int)])  # see `waterfilling.packed`


class Market(NamedTuple):
    demands: Records
    routes: Records
    edges: Records
    price: Floats  # of a unit of each edge. Every hop touches it and `used`, so they stand apart, to stay in cache
    used: Floats
    meetings: Records
    in_use: Ints  # for each demand, the routes that carry something


def open_market(graph: Graph, meetings: Records, split: Floats, level: Floats, edge_level: Floats) -> Market:
    """Start from a waterfilling. The market's levels are fractions of the highest, so units do not matter."""
    demand, highest = graph.route_demand, level.max()
    rate_per_level = graph.weight[demand] * highest / graph.routes.utility
    footprint = graph.per_demand(graph.footprints() * split * rate_per_level) * graph.count

    demands = np.zeros(len(level), DEMAND)
    demands["log_level"] = np.log(np.where(level > 0, level / highest, 1.0))
    demands["size"] = graph.weight * highest * graph.count
    demands["footprint"] = np.where(footprint > 0, footprint, 1.0)

    routes = np.zeros(len(split), ROUTE)
    routes["split"], routes["volume"] = split, rate_per_level / graph.volume[demand]

    edges = np.zeros(len(edge_level), EDGE)
    edges["log_level"] = np.log(np.minimum(edge_level / highest, 1.0))
    edges["scale"], edges["importance"] = graph.edge_scale, np.isfinite(edge_level)
    edges["opened"] = edges["caution"] = 1.0
    return Market(
        demands, routes, edges, np.zeros(len(edges)), np.zeros(len(edges)), meetings, np.empty(len(split), np.int64)
    )
