"""The state of the price search, as arrays of records that compiled code and Python share."""

from typing import Any, NamedTuple

import numpy as np

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.arrays import Flags, Floats, span
from soroush_sched.jit import helper, kernel

Records = Any
"""An array of records, or one of them. Kernels read the fields as attributes."""

NO_ROUTE = NO_GUESS = -1
NEVER_PRICED = 0.01  # the later price of an edge that no guess prices, against an even one

DEMAND = np.dtype(
    [
        ("volume", float),
        ("class_size", float),
        ("slow", np.int32),  # the routes of its last cheapest plan, counted from its first: a start for the next
        ("fast", np.int32),
        ("held_row", np.int32),  # scratch, for the simplex method
        ("frozen", bool),  # its utility is final
        ("done", bool),  # and so are its rates
        ("uses_all_volume", bool),  # an earlier level's prices rule out its plans that leave volume unused
    ],
    align=True,
)
EDGE = np.dtype(
    [
        ("scale", float),  # turns an amount into a part of the whole edge, which is the unit of the next four
        ("room", float),  # what the demands that are done have left
        ("spare", float),  # what the others' rates leave of that
        ("rounding", float),  # lost so far in summing `spare`
        ("price", float),
        ("unit_price", float),  # per unit of usage
        ("later_price", float),  # a guess for the levels to come, per unit of usage
        ("is_open", bool),  # no level has filled it yet
        ("stays_open", bool),  # scratch, while a level is settled
    ],
    align=True,
)


class Market(NamedTuple):
    routes: Routes
    demands: Records
    edges: Records
    allowed: Flags  # by route
    rates: Floats  # by route: what each demand holds now
    route_cost: Floats  # scratch, for the routes of one demand; infinite where one is not allowed


def open_market(graph: Graph) -> Market:
    routes = graph.routes
    demands, edges = np.zeros(len(graph.weight), DEMAND), np.zeros(len(graph.capacity), EDGE)
    demands["volume"], demands["class_size"] = graph.volume, graph.count
    edges["scale"], edges["room"], edges["is_open"] = graph.edge_scale, 1.0, graph.edge_scale > 0
    count = len(routes.utility)
    return Market(routes, demands, edges, np.ones(count, np.bool_), np.zeros(count), np.empty(count))


@kernel
def guess_prices(edges: Records, guesses: Floats) -> int:
    """Begin a level with the first guess that prices an open edge, and return its number. Without one, price evenly."""
    open_edges = 0
    for edge in edges:
        edge.later_price = 0.0
        open_edges += edge.is_open
    first = NO_GUESS
    for guess in range(len(guesses)):
        total = 0.0
        for number in range(len(edges)):
            total += guesses[guess, number] * edges[number].is_open
        if total > 0:
            for number in range(len(edges)):
                # A guess that was made with about the same edges open is good for the closed ones too.
                price = guesses[guess, number] / total if edges[number].is_open or total > 0.5 else 0.0
                edges[number].later_price += price
                if first == NO_GUESS:
                    edges[number].price = price
            first = guess if first == NO_GUESS else first
    for edge in edges:
        even = 1 / open_edges if edge.is_open else 0.0
        if first == NO_GUESS:
            edge.price = even
        edge.later_price = edge.scale * (edge.later_price if edge.later_price > 0 else NEVER_PRICED * even)
    return first


@helper
def edge_of(market: Market, hop: int) -> Records:
    return market.edges[np.uint64(market.routes.edge[hop])]  # unsigned, which saves a check for negative indices


@helper
def post_prices(market: Market) -> tuple[float, float]:
    """Returns what the room on all the edges is worth, and the sum of the prices."""
    worth = total_price = 0.0
    for edge in market.edges:
        edge.unit_price = edge.price * edge.scale
        worth += edge.price * edge.room
        total_price += edge.price
    return worth, total_price


@helper
def scale_rates(market: Market, demand: int, factor: float) -> None:
    for route in span(market.routes.start, demand):
        market.rates[route] *= factor


@helper
def add_exactly(total: float, rounding: float, term: float) -> tuple[float, float]:
    """A step of Kahan's summation, since a million terms' sum is read to twelve digits."""
    term -= rounding
    return total + term, (total + term - total) - term


@helper
def take_spare(market: Market, demand: int) -> None:
    """Subtract a demand's loads from what the edges have spare."""
    routes = market.routes
    for route in span(routes.start, demand):
        if market.rates[route] != 0:
            rate = market.rates[route] * market.demands[demand].class_size
            for hop in span(routes.hop_start, route):
                edge = edge_of(market, hop)
                load = routes.usage[hop] * rate * edge.scale
                edge.spare, edge.rounding = add_exactly(edge.spare, edge.rounding, -load)
