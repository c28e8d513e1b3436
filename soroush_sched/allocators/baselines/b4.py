"""B4's progressive filling (Jain et al.): all demands rise together, each on its best path that has room.

When an edge fills, the routes over it keep what they carry, and their demands go on along their next path.
Nothing is ever moved, which is what makes it fast and inexact.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.arrays import Floats, Ints, span
from soroush_sched.jit import helper, kernel

FULL = 1e-12  # the part of an edge that rounding may leave


class _Filling(NamedTuple):
    rates: Floats
    room: Floats  # on each edge
    inflow: Floats  # how fast each edge fills as the level rises
    volume_left: Floats
    choice: Ints  # each demand's place in the preferences
    rising: Ints


def b4(graph: Graph) -> Floats:
    """A demand prefers the path of highest utility, then the one of fewest edges, then the first listed."""
    routes = graph.routes
    preferences = np.lexsort((np.diff(routes.hop_start), -routes.utility, graph.route_demand))
    filling = _Filling(
        rates=np.zeros(len(routes.utility)),
        room=graph.capacity.copy(),
        inflow=np.zeros(len(graph.capacity)),
        volume_left=graph.volume.copy(),
        choice=routes.start[:-1].copy(),
        rising=np.arange(len(graph.weight)),
    )
    pace = graph.weight[graph.route_demand] / routes.utility
    _fill(routes, preferences, graph.capacity, graph.count, pace, filling)
    return filling.rates


@helper
def _has_room(routes: Routes, route: int, capacity: Floats, room: Floats) -> bool:
    for hop in span(routes.hop_start, route):  # noqa: SIM110 (numba has no generators)
        if room[routes.edge[hop]] <= FULL * capacity[routes.edge[hop]]:
            return False
    return True


@helper
def _add_load(routes: Routes, route: int, rate: float, by_edge: Floats) -> None:
    for hop in span(routes.hop_start, route):
        by_edge[routes.edge[hop]] += routes.usage[hop] * rate


@kernel
def _fill(routes: Routes, preferences: Ints, capacity: Floats, count: Floats, pace: Floats, filling: _Filling) -> None:
    """Each step fills an edge, unless some demand's volume runs out on the way."""
    rates, room, inflow, volume_left, choice, rising = filling
    still_rising = len(rising)
    while still_rising:
        candidates, still_rising = still_rising, 0
        for position in range(candidates):
            demand = rising[position]
            end = routes.start[demand + 1] if volume_left[demand] > 0 else 0
            while choice[demand] < end and not _has_room(routes, preferences[choice[demand]], capacity, room):
                choice[demand] += 1
            if choice[demand] < end:
                route = preferences[choice[demand]]
                _add_load(routes, route, pace[route] * count[demand], inflow)
                rising[still_rising] = demand
                still_rising += 1

        step = np.inf
        for edge in range(len(room)):
            if inflow[edge] > 0:
                step = min(step, room[edge] / inflow[edge])
            inflow[edge] = 0.0

        for position in range(still_rising):
            demand = rising[position]
            route = preferences[choice[demand]]
            gain = min(step * pace[route], volume_left[demand])
            rates[route] += gain
            volume_left[demand] -= gain
            _add_load(routes, route, -gain * count[demand], room)
