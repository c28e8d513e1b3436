"""Single-path weighted waterfilling: algorithms 1 and 2 of the paper.

Each route is a single-path demand whose rate is its `pace` times its level. A demand's volume is a virtual
edge that only its own routes cross.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.arrays import Floats, Ints, span, starts
from soroush_sched.jit import helper, kernel

# Below this fraction of its last exact value, a running sum has lost too many digits and is added up again.
RECOUNT_BELOW = 1e-5
SMALLEST_SPLIT = 1e-9  # of a demand's weight, so that a route out of use still takes what nobody else wants


class Crossings(NamedTuple):
    """The hops again, in order of edge."""

    start: Ints
    route: Ints
    demand: Ints
    load: Floats  # usage by the demand's whole class
    single_hops: bool  # no route crosses two edges
    free_routes: bool  # some route crosses none


class _Water(NamedTuple):
    level: Floats  # of each route; infinite until it is fixed
    edge_level: Floats  # at which each edge filled; infinite if it did not
    room: Floats
    inflow: Floats  # how fast each edge fills as the level rises
    counted_inflow: Floats
    own_level: Floats  # at or below the level at which each demand's volume runs out
    queue: Ints  # the edges as a binary heap, by `least_share`
    least_share: Floats  # for each place in it: at or below that edge's fair share, which only rises


class _Turns(NamedTuple):
    """The order of algorithm 2. The demands whose virtual edges come just before a real edge form a linked list."""

    edge: Ints
    first_share: Floats
    first_demand: Ints  # for each turn, and one more after the last; -1 ends a list
    next_demand: Ints


class Waterfiller:
    """Fills one graph again and again, with different paces."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        routes, edges, demands = graph.routes, len(graph.capacity), len(graph.weight)
        start, hops = starts(np.bincount(routes.edge, minlength=edges)), len(routes.edge)
        lengths = routes.hop_start[1:] - routes.hop_start[:-1]
        single_hops, free_routes = bool(lengths.max(initial=0) <= 1), not lengths.all()
        route, demand = np.empty((2, hops), np.int64)
        self._crossings = Crossings(start, route, demand, np.empty(hops), single_hops, free_routes)
        _sort_by_edge(routes, graph.count, start.copy(), self._crossings)
        self._water = _Water(
            level=np.empty(len(routes.utility)),
            edge_level=np.empty(edges),
            room=np.empty(edges),
            inflow=np.empty(edges),
            counted_inflow=np.empty(edges),
            own_level=np.empty(demands),
            queue=np.empty(edges, np.int64),
            least_share=np.empty(edges),
        )

    @property
    def edge_level(self) -> Floats:
        """The level at which each edge filled in the last filling, or infinity."""
        return self._water.edge_level

    def fill(self, pace: Floats) -> Floats:
        """Algorithm 1: always fix the edge with the smallest fair share next. Returns the rates."""
        graph = self._graph
        _fill(graph.routes, self._crossings, graph.capacity, graph.volume, graph.count, pace, self._water)
        return self._water.level * pace

    def fill_in_first_order(self, pace: Floats) -> Floats:
        """Algorithm 2: visit the edges once, in the order of their first fair shares. Returns the rates."""
        graph, water = self._graph, self._water
        first_share = np.empty(len(graph.capacity))
        _find_first_shares(self._crossings, graph.capacity, pace, first_share)
        order = np.argsort(first_share)
        # Virtual edges have no route in common, so only their places among the real edges matter.
        turns = _Turns(order, first_share[order], np.empty(len(order) + 1, np.int64), np.empty_like(graph.routes.start))
        _fill_in_order(graph.routes, self._crossings, graph.capacity, graph.volume, turns, pace, water)
        return water.level * pace


@kernel
def _sort_by_edge(routes: Routes, count: Floats, next_free: Ints, crossings: Crossings) -> None:
    for demand in range(len(count)):
        for route in span(routes.start, demand):
            for hop in span(routes.hop_start, route):
                position = next_free[routes.edge[hop]]
                next_free[routes.edge[hop]] += 1
                crossings.route[position], crossings.demand[position] = route, demand
                crossings.load[position] = routes.usage[hop] * count[demand]


@helper
def _recount(crossings: Crossings, edge: int, pace: Floats, water: _Water) -> None:
    inflow = 0.0
    for position in span(crossings.start, edge):
        route = np.uint64(crossings.route[position])
        inflow += crossings.load[position] * pace[route] * (water.level[route] == np.inf)
    water.inflow[edge] = water.counted_inflow[edge] = inflow


@helper
def _own_level(routes: Routes, demand: int, volume: float, pace: Floats, level: Floats) -> float:
    inflow = 0.0
    for route in span(routes.start, demand):
        if level[route] == np.inf:
            inflow += pace[route]
        else:
            volume -= level[route] * pace[route]
    return max(volume, 0.0) / inflow if inflow > 0 else np.inf


@helper
def _fix(routes: Routes, route: int, level: float, class_pace: float, water: _Water) -> None:
    water.level[route] = level
    for hop in span(routes.hop_start, route):
        inflow = routes.usage[hop] * class_pace
        water.inflow[routes.edge[hop]] -= inflow
        water.room[routes.edge[hop]] -= inflow * level


@helper
def _requeue_first(queue: Ints, least_share: Floats, share: float) -> None:
    edge, place = queue[0], 0
    while 2 * place + 1 < len(queue):
        left = 2 * place + 1
        right = min(left + 1, len(queue) - 1)
        child = left + (least_share[right] < least_share[left])  # no branch to mispredict
        if least_share[child] >= share:
            break
        queue[place], least_share[place], place = queue[child], least_share[child], child
    queue[place], least_share[place] = edge, share


@kernel
def _fill(
    routes: Routes, crossings: Crossings, capacity: Floats, volume: Floats, count: Floats, pace: Floats, water: _Water
) -> None:
    """Shares and volumes are worked out again only when an edge heads the queue, so the work is near-linear."""
    for edge in range(len(capacity)):
        water.room[edge], water.edge_level[edge] = capacity[edge], np.inf
        water.inflow[edge], water.counted_inflow[edge] = 0.0, np.inf  # to be counted at its first turn
        water.queue[edge], water.least_share[edge] = edge, -np.inf
    for demand in range(len(volume)):
        inflow = 0.0
        for route in span(routes.start, demand):
            water.level[route] = np.inf
            inflow += pace[route]
        water.own_level[demand] = volume[demand] / inflow

    while len(capacity) > 0 and water.least_share[0] < np.inf:
        edge = water.queue[0]
        if water.inflow[edge] < RECOUNT_BELOW * water.counted_inflow[edge]:
            _recount(crossings, edge, pace, water)
        share = max(water.room[edge], 0.0) / water.inflow[edge] if water.inflow[edge] > 0 else np.inf
        if share > water.least_share[0]:
            _requeue_first(water.queue, water.least_share, share)
            continue
        share = water.least_share[0]

        # No edge fills below this share, so a volume that runs out below it is final.
        volume_ran_out = False
        for position in span(crossings.start, edge):
            demand = crossings.demand[position]
            if water.own_level[np.uint64(demand)] < share:  # routes fixed since it was worked out may have raised it
                own_level = water.own_level[demand] = _own_level(routes, demand, volume[demand], pace, water.level)
                if own_level < share:
                    volume_ran_out, water.own_level[demand] = True, np.inf
                    for route in span(routes.start, demand):
                        if water.level[route] == np.inf:
                            _fix(routes, route, own_level, pace[route] * count[demand], water)
        if volume_ran_out:
            continue

        for position in span(crossings.start, edge):
            route = crossings.route[position]
            if crossings.single_hops:  # no other edge to tell, so no branch to mispredict
                water.level[np.uint64(route)] = min(water.level[np.uint64(route)], share)
            elif water.level[route] == np.inf:
                _fix(routes, route, share, pace[route] * count[crossings.demand[position]], water)
        water.edge_level[edge] = share
        water.inflow[edge] = water.counted_inflow[edge] = 0.0

    if crossings.free_routes:
        for demand in range(len(volume)):
            own_level = _own_level(routes, demand, volume[demand], pace, water.level)
            for route in span(routes.start, demand):
                if water.level[route] == np.inf:
                    water.level[route] = own_level


@kernel
def _find_first_shares(crossings: Crossings, capacity: Floats, pace: Floats, share: Floats) -> None:
    for edge in range(len(capacity)):
        inflow = 0.0
        for position in span(crossings.start, edge):
            inflow += crossings.load[position] * pace[np.uint64(crossings.route[position])]
        share[edge] = capacity[edge] / inflow if inflow > 0 else np.inf


@kernel
def _fill_in_order(
    routes: Routes, crossings: Crossings, capacity: Floats, volume: Floats, turns: _Turns, pace: Floats, water: _Water
) -> None:
    for turn in range(len(turns.first_demand)):
        turns.first_demand[turn] = -1
    for demand in range(len(volume)):
        inflow = 0.0
        for route in span(routes.start, demand):
            water.level[route] = np.inf
            inflow += pace[route]
        if volume[demand] < np.inf and inflow > 0:
            water.own_level[demand] = volume[demand] / inflow
            turn = _count_below(turns.first_share, water.own_level[demand])
            turns.next_demand[demand], turns.first_demand[turn] = turns.first_demand[turn], demand

    for turn in range(len(turns.first_demand)):
        demand = turns.first_demand[turn]
        while demand >= 0:
            _share_volume(routes, demand, volume[demand], water.own_level[demand], pace, water.level)
            demand = turns.next_demand[demand]
        if turn < len(turns.edge):
            edge = turns.edge[turn]
            water.edge_level[edge] = _share_edge(
                crossings, edge, capacity[edge], turns.first_share[turn], pace, water.level
            )


@helper
def _count_below(rising: Floats, value: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _share_edge(crossings: Crossings, edge: int, capacity: float, share: float, pace: Floats, level: Floats) -> float:
    """Raise the edge's first `share` by what routes that are bottlenecked elsewhere leave. Infinite if all are."""
    while True:
        room, inflow = capacity, 0.0
        for position in span(crossings.start, edge):
            route = np.uint64(crossings.route[position])
            load, elsewhere = crossings.load[position] * pace[route], level[route] < share
            room -= load * level[route] if elsewhere else 0.0
            inflow += 0.0 if elsewhere else load
        if inflow == 0:
            return np.inf
        if room / inflow <= share:
            break
        share = room / inflow
    for position in span(crossings.start, edge):
        route = np.uint64(crossings.route[position])
        level[route] = min(level[route], share)
    return share


@helper
def _share_volume(routes: Routes, demand: int, volume: float, share: float, pace: Floats, level: Floats) -> None:
    """The same for a demand's virtual edge."""
    while True:
        room, inflow = volume, 0.0
        for route in span(routes.start, demand):
            elsewhere = level[route] < share
            room -= pace[route] * level[route] if elsewhere else 0.0
            inflow += 0.0 if elsewhere else pace[route]
        if inflow == 0 or room / inflow <= share:
            break
        share = room / inflow
    for route in span(routes.start, demand):
        level[route] = min(level[route], share)
