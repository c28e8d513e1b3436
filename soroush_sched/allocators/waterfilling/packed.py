"""Space sharing as a graph without affine constraints, so that prices and waterfilling can see it.

Each of the coupling's offers is a *meeting* on one shared edge. Its routes cross a *seat* instead of that edge. There
is a seat for each side, and where a kind meets itself, one more for each lone demand, which cannot be its own partner.
A meeting that takes a part of the shared edge opens the same part of each of its seats, and they split the price.
"""

from dataclasses import replace

import numpy as np

from soroush_sched.allocators.market.state import MEETING, Records
from soroush_sched.allocators.model.coupling import Offers
from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.allocators.waterfilling.by_prices import Prices, fill_as_split, find_prices
from soroush_sched.allocators.waterfilling.single_path import Waterfiller
from soroush_sched.arrays import Floats, Ints, owners, starts, sum_by, take_ranges

# Among few jobs, a heavy one's gain of 1% from a pair can free a whole GPU for the light ones. It takes many passes
# to tell, and there they are cheap.
ROUTES_AT_PLAIN_PASSES, FEWEST_EXTRA, MOST_EXTRA = 3000, 2, 16
LEAST_OPENED = 1e-12  # every edge of a graph has some capacity


def can_pack(graph: Graph) -> bool:
    return graph.coupling is not None and graph.coupling.offers is not None and len(graph.coupling.route) > 0


def packed_rates(graph: Graph, passes: int, tolerance: float) -> Floats:
    """Feasible rates for a graph that `can_pack`. Seats that stay empty leave some capacity over."""
    assert graph.coupling is not None and graph.coupling.offers is not None
    coupling, offers = graph.coupling, graph.coupling.offers
    passes *= min(max(ROUTES_AT_PLAIN_PASSES // len(graph.routes.utility), FEWEST_EXTRA), MOST_EXTRA)
    seated, meetings = _with_seats(graph, offers)
    market = _with_partners_time(seated, offers) if len(graph.routes.utility) <= ROUTES_AT_PLAIN_PASSES else seated
    prices = find_prices(market, Waterfiller(market), passes, tolerance, meetings)
    prices = prices._replace(opened=prices.opened[: len(seated.capacity)])
    capacity, seated_level = _fix_meetings(seated, meetings, prices)
    fixed = replace(seated, capacity=capacity)
    rates = fill_as_split(fixed, Waterfiller(fixed), _rest_alone(offers, prices.route_level, seated_level))
    return graph.trim(_rest_alone(offers, rates, coupling.enforce(rates)))


def _with_seats(graph: Graph, offers: Offers) -> tuple[Graph, Records]:
    """The graph with every seat wide open, numbered after its own edges, and the meetings."""
    routes, meeting, first = graph.routes, owners(offers.start), offers.start[:-1]
    shared_hop = routes.hop_start[offers.route]
    meets_itself = offers.side[first] == 0
    lone = np.flatnonzero((offers.side == 0) & (graph.count[graph.route_demand[offers.route]] == 1))
    lone_start = starts(np.bincount(meeting[lone], minlength=len(first)))
    seat_start = len(graph.capacity) + starts(np.where(meets_itself, 1, 2)) + lone_start

    meetings = np.zeros(len(first), MEETING)
    meetings["shared_edge"] = routes.edge[shared_hop[first]]
    meetings["first_seat"], meetings["end_seat"] = seat_start[:-1], seat_start[1:]
    halves = np.repeat(graph.capacity[meetings["shared_edge"]] / 2, np.diff(seat_start))
    capacity = np.concatenate([graph.capacity, halves])
    capacity[meetings["first_seat"][meets_itself]] *= 2

    edge = routes.edge.copy()
    edge[shared_hop] = seat_start[meeting] + (offers.side < 0)
    own_seat = seat_start[meeting[lone]] + 1 + np.arange(len(lone)) - lone_start[meeting[lone]]
    at = shared_hop[lone]
    routes = _add_hops(routes._replace(edge=edge), offers.route[lone], at, own_seat, routes.usage[at])
    return replace(graph, capacity=capacity, routes=routes, coupling=None), meetings


def _with_partners_time(seated: Graph, offers: Offers) -> Graph:
    """A job that is faster in a pair than alone would pay for both seats, and leave the other empty.

    Its partner must be paid to come, and no price is negative. So the side that gains crosses one more edge: the
    partners' volume, which all their other routes use too. Among many jobs a willing partner is always at hand.
    """
    routes, meeting = seated.routes, owners(offers.start)
    gains = (routes.utility[offers.route] > routes.utility[offers.replaces]) & (offers.side != 0)
    if not gains.any():
        return seated

    crossing, capacity = [], []
    for number, side in np.unique(np.column_stack([meeting, offers.side])[gains], axis=0):
        own = offers.route[(meeting == number) & (offers.side == side)]
        theirs = offers.route[(meeting == number) & (offers.side != side)]
        partners = seated.route_demand[theirs]
        elsewhere = np.setdiff1d(take_ranges(routes.start, partners)[1], theirs)
        crossing.append(np.concatenate([own, elsewhere]))
        capacity.append(seated.count[partners] @ seated.volume[partners])

    route = np.concatenate(crossing)
    edge = len(seated.capacity) + owners(starts(np.array([len(each) for each in crossing])))
    routes = _add_hops(routes, route, routes.hop_start[route + 1], edge, 1.0)
    return replace(seated, capacity=np.concatenate([seated.capacity, capacity]), routes=routes)


def _add_hops(routes: Routes, route: Ints, before_hop: Ints, edge: Ints, usage: Floats | float) -> Routes:
    return routes._replace(
        hop_start=routes.hop_start + starts(np.bincount(route, minlength=len(routes.utility))),
        edge=np.insert(routes.edge, before_hop, edge),
        usage=np.insert(routes.usage, before_hop, usage),
    )


def _fix_meetings(seated: Graph, meetings: Records, prices: Prices) -> tuple[Floats, Floats]:
    """Capacities once each meeting has what it paid for, and how much of each route's level its seats then hold."""
    routes, shared, own_edges = seated.routes, meetings["shared_edge"], meetings["first_seat"][0]
    load = seated.loads(prices.route_level * seated.weight[seated.route_demand] / routes.utility)
    crowding = np.maximum(load / np.maximum(prices.opened, LEAST_OPENED), 1.0)
    crowding[:own_edges] = 1.0
    route_crowding = np.ones(len(routes.utility))
    np.maximum.at(route_crowding, seated.hop_route, crowding[routes.edge])

    part = prices.opened[meetings["first_seat"]]
    part /= np.maximum(load[:own_edges] + sum_by(shared, part, own_edges), 1.0)[shared]
    seats = np.repeat(part, meetings["end_seat"] - meetings["first_seat"])
    opened = np.concatenate([1 - sum_by(shared, part, own_edges), seats])
    return seated.capacity * np.maximum(opened, LEAST_OPENED), prices.route_level / route_crowding


def _rest_alone(offers: Offers, wanted: Floats, granted: Floats) -> Floats:
    """What a demand cannot have beside a partner, it takes alone over the same edges."""
    return granted + sum_by(offers.replaces, (wanted - granted)[offers.route], len(wanted))
