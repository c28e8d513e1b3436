"""Multi-path waterfilling (§3.2): the approximate waterfiller, and the adaptive one (AW)."""

from dataclasses import replace

import numpy as np

from soroush_sched.allocators.graph import Flags, Floats, Graph, Ints, Routes, span, usable_part
from soroush_sched.allocators.options import check_number, check_whole
from soroush_sched.allocators.waterfilling import Waterfiller
from soroush_sched.jit import helper, kernel

START_POWER = 7
SMALLEST_SPLIT = 1e-9  # so that a route that has fallen out of use can come back
TIE = 1e-9
TRADE_STEP = 0.4  # all demands ask at once, so the whole step would overshoot


def approximate_waterfill(graph: Graph, *, algorithm: int = 2) -> Floats:
    """One waterfilling, in which each demand's weight is split over its routes in advance."""
    return adaptive_waterfill(graph, iterations=1, algorithm=algorithm)


def adaptive_waterfill(graph: Graph, *, iterations: int = 10, tolerance: float = 1e-4, algorithm: int = 1) -> Floats:
    """Waterfill, split each demand's weight as its utility came out, and repeat until no split moves.

    With equal utilities the first split is even, as in the paper. Otherwise it leans hard towards the better
    routes, because the iterations learn which edges are crowded but not which routes are slow.

    Waterfilling cannot see affine constraints, so there it is a heuristic: each iteration moves the split
    towards rates that obey them, and what is cut back at the end goes to the unconstrained routes.
    """
    check_whole("iterations", iterations, 1)
    check_number("tolerance", tolerance, 0.0)
    check_whole("algorithm", algorithm, 1, 2)
    rates = _iterate(graph, iterations, tolerance, algorithm)
    if graph.coupling is not None:
        rest, kept = _what_is_left(graph, graph.coupling.route, rates)
        rates[kept] += _iterate(rest, iterations, tolerance, algorithm)
    return rates


def estimate_utilities(graph: Graph) -> Floats:
    """Roughly the fair utilities, and positive for every demand that has a route."""
    return graph.utilities(adaptive_waterfill(replace(graph, coupling=None)))


def _iterate(graph: Graph, iterations: int, tolerance: float, algorithm: int) -> Floats:
    filler, routes, coupling = Waterfiller(graph), graph.routes, graph.coupling
    fill = filler.fill if algorithm == 1 else filler.fill_in_first_order
    split, pace, wishes = np.zeros((3, len(routes.utility)))
    _first_wishes(routes, routes.utility if coupling is None else coupling.appeal, wishes)
    _resplit(routes, graph.weight, wishes, split, pace)
    for _ in range(iterations):
        rates = fill(pace)
        np.copyto(wishes, rates)
        _ask_for_better_routes(routes, graph.weight, graph.volume, filler.edge_level, wishes)
        if coupling is not None:
            wishes = np.sqrt(wishes * coupling.enforce(wishes))  # half of the way, or no match would grow
        if _resplit(routes, graph.weight, wishes, split, pace) <= tolerance:
            break
    return rates if coupling is None else coupling.enforce(rates)


def _what_is_left(graph: Graph, coupled_routes: Ints, rates: Floats) -> tuple[Graph, Flags]:
    """The capacity and volume that `rates` leave, for the routes that no affine constraint mentions."""
    utility = graph.routes.utility.copy()
    utility[coupled_routes] = 0.0
    capacity = graph.capacity * np.maximum(1 - graph.loads(rates), 0.0)
    volume = np.maximum(graph.volume - graph.per_demand(rates), 0.0)
    return usable_part(Graph(capacity, graph.weight, volume, graph.count, graph.routes._replace(utility=utility)))


@kernel
def _first_wishes(routes: Routes, merit: Floats, rates: Floats) -> None:
    for demand in range(len(routes.start) - 1):
        best = 0.0
        for route in span(routes.start, demand):
            best = max(best, merit[route])
        for route in span(routes.start, demand):
            rates[route] = (merit[route] / best) ** START_POWER / routes.utility[route]


@kernel
def _resplit(routes: Routes, weight: Floats, rates: Floats, split: Floats, pace: Floats) -> float:
    """Set the paper's θ from the rates, and each route's pace from θ. Returns the largest change in θ."""
    change = 0.0
    for demand in range(len(weight)):
        total = 1e-300
        for route in span(routes.start, demand):
            total += rates[route] * routes.utility[route]
        scale = 1 / total
        for route in span(routes.start, demand):
            part = max(rates[route] * routes.utility[route] * scale, SMALLEST_SPLIT)
            change = max(change, abs(part - split[route]))
            split[route], pace[route] = part, weight[demand] * part / routes.utility[route]
    return change


@kernel
def _ask_for_better_routes(routes: Routes, weight: Floats, volume: Floats, edge_level: Floats, rates: Floats) -> None:
    """A demand that has run out of volume asks to trade worse routes for a better one, up to that one's level.

    Otherwise its split would never move again. With equal utilities there is nothing to trade.
    """
    for demand in range(len(weight)):
        used = held = 0.0
        for route in span(routes.start, demand):
            used += rates[route]
            held += rates[route] * routes.utility[route]
        if used < volume[demand] * (1 - TIE):
            continue
        within_reach = held
        for route in span(routes.start, demand):
            within_reach = max(within_reach, _reach(routes, route, used, weight[demand], edge_level))
        if within_reach <= held * (1 + TIE):
            continue
        # Equally good routes are asked for evenly, so that their order does not matter.
        ties, mean_utility, good_enough = 0, 0.0, within_reach * (1 - TIE / 2)
        for route in span(routes.start, demand):
            if _reach(routes, route, used, weight[demand], edge_level) >= good_enough:
                ties, mean_utility = ties + 1, mean_utility + routes.utility[route]
        part = TRADE_STEP * (within_reach - held) / (mean_utility / ties * used - held)
        for route in span(routes.start, demand):
            is_better = _reach(routes, route, used, weight[demand], edge_level) >= good_enough
            rates[route] = rates[route] * (1 - part) + is_better * part * used / ties


@helper
def _reach(routes: Routes, route: int, volume: float, weight: float, edge_level: Floats) -> float:
    """The utility that a demand could claim on this route alone."""
    reach = routes.utility[route] * volume
    for hop in span(routes.hop_start, route):
        reach = min(reach, edge_level[routes.edge[hop]] * weight)
    return float(reach)
