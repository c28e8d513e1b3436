"""Multi-path waterfilling (§3.2): the approximate waterfiller, and the adaptive one (AW)."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.allocators.waterfilling.by_prices import PASSES, find_prices
from soroush_sched.allocators.waterfilling.coupled import fill_plain_routes, waterfill_coupled
from soroush_sched.allocators.waterfilling.packed import can_pack, packed_rates
from soroush_sched.allocators.waterfilling.single_path import SMALLEST_SPLIT, Waterfiller
from soroush_sched.arrays import Floats, span
from soroush_sched.checks import check_number, check_whole
from soroush_sched.jit import helper, kernel

SHARPEN_AFTER = (2, 4, 6)  # iterations, counted from 0
SETTLING = 2  # iterations that must remain, to even out the levels again
PASSES_PER_ITERATION = 3  # of `priced`, for each iteration after the first
MANY_RESTRICTED = 0.2  # of the demands
TIE = 1e-9
TRADE_STEP = 0.4  # all demands ask at once, so the whole step would overshoot


class _Splits(NamedTuple):
    split: Floats  # the paper's θ
    rate_per_level: Floats  # if the route carried the whole demand
    pace: Floats
    wishes: Floats  # the utility that the demand would like from the route


def approximate_waterfill(graph: Graph, *, algorithm: int = 2) -> Floats:
    """One waterfilling, in which each demand's weight is split over its routes in advance."""
    return adaptive_waterfill(graph, iterations=1, algorithm=algorithm)


def adaptive_waterfill(graph: Graph, *, iterations: int = 10, tolerance: float = 1e-4, algorithm: int = 1) -> Floats:
    """Waterfill, split each demand's weight as its utility came out, and repeat until no split moves.

    Where a demand's routes have equal utilities, usage and hops, this is the paper's algorithm. Its iterations learn
    which edges are crowded, but not which routes are slow or wasteful. So the split starts out leaning towards better
    routes, and is sharpened on the way. Where that is not enough, it starts from a few passes of `priced` instead.
    """
    check_whole("iterations", iterations, 1)
    check_number("tolerance", tolerance, 0.0)
    check_whole("algorithm", algorithm, 1, 2)
    passes, coupling = int(min(PASSES_PER_ITERATION * (iterations - 1), PASSES)), graph.coupling
    iterate = partial(_iterate, iterations=iterations, passes=passes, tolerance=float(tolerance), algorithm=algorithm)
    if coupling is None:
        return iterate(graph)
    if passes and can_pack(graph):
        return fill_plain_routes(graph, coupling, packed_rates(graph, passes, float(tolerance)), iterate)
    return waterfill_coupled(graph, coupling, iterate)


def estimate_utilities(graph: Graph) -> Floats:
    """Roughly the fair utilities, and positive for every demand that has a route."""
    return graph.utilities(adaptive_waterfill(replace(graph, coupling=None)))


def _iterate(graph: Graph, iterations: int, passes: int, tolerance: float, algorithm: int) -> Floats:
    filler, routes = Waterfiller(graph), graph.routes
    fill = filler.fill if algorithm == 1 else filler.fill_in_first_order
    from_prices = passes > 0 and (_uses_edges_unequally(graph) or _has_many_restrictions(graph))
    parts = (
        find_prices(graph, filler, passes, tolerance).route_level if from_prices else _first_parts(graph, iterations)
    )
    split = np.maximum(parts / graph.per_demand(parts)[graph.route_demand], SMALLEST_SPLIT)
    rate_per_level = graph.weight[graph.route_demand] / routes.utility
    splits = _Splits(split, rate_per_level, split * rate_per_level, parts)
    for iteration in range(iterations - 1):
        rates = fill(splits.pace)
        sharpen = not from_prices and iteration in SHARPEN_AFTER and iteration + SETTLING < iterations
        if _adapt(routes, graph.weight, graph.volume, filler.edge_level, rates, sharpen, splits) <= tolerance:
            return rates
    return fill(splits.pace)


def _uses_edges_unequally(graph: Graph) -> bool:
    """Whether there are routes to choose from, over several edges, that take different amounts of some edge."""
    start, _, hop_start, edge, usage = graph.routes
    if np.diff(hop_start).max(initial=0) <= 1 or np.diff(start).max() <= 1 or usage.min() == usage.max():
        return False
    some_usage = np.empty(len(graph.capacity))
    some_usage[edge] = usage
    return bool((some_usage[edge] != usage).any())


def _has_many_restrictions(graph: Graph) -> bool:
    """Whether utilities differ and many demands lack some routes. The others' best route is then a poor first guess."""
    routes, utility = np.diff(graph.routes.start), graph.routes.utility
    if np.count_nonzero((routes > 0) & (routes < routes.max(initial=0))) <= MANY_RESTRICTED * len(routes):
        return False
    return bool(((np.diff(utility) != 0) & (np.diff(graph.route_demand) == 0)).any())


def _first_parts(graph: Graph, iterations: int) -> Floats:
    """In proportion to the fifth power of utility, and on a network, of utility for each hop.

    The iterations never learn that a detour takes more of a crowded network than a direct route does.
    """
    _, gain, hop_start, edge, usage = graph.routes
    if iterations > 1 and len(edge) > len(gain) and usage.min() == usage.max():
        gain = gain / np.maximum(np.diff(hop_start), 1)
    parts = gain / graph.per_demand(gain)[graph.route_demand]
    return np.asarray(parts * np.square(np.square(parts)))


@kernel
def _adapt(
    routes: Routes, weight: Floats, volume: Floats, edge_level: Floats, rates: Floats, sharpen: bool, splits: _Splits
) -> float:
    """Set the paper's θ from the rates, and each route's pace from θ. Returns the largest change in θ."""
    change, wishes = 0.0, splits.wishes
    for demand in range(len(weight)):
        used = held = 0.0
        for route in span(routes.start, demand):
            wishes[route] = rates[route] * routes.utility[route]
            used, held = used + rates[route], held + wishes[route]
        if used >= volume[demand] * (1 - TIE):
            held = _ask_for_better_routes(routes, demand, weight[demand], used, held, edge_level, wishes)
        if sharpen:
            held = _sharpen(routes, demand, held, wishes)
        scale = 1 / held
        for route in span(routes.start, demand):
            part = max(SMALLEST_SPLIT, wishes[route] * scale)
            change = max(change, abs(part - splits.split[route]))
            splits.split[route], splits.pace[route] = part, part * splits.rate_per_level[route]
    return change


@helper
def _sharpen(routes: Routes, demand: int, total: float, wishes: Floats) -> float:
    """Raise the split to the power 1.5, if the demand's routes differ in utility. Returns the new total.

    By now the split reflects both how good a route is and how crowded, which is comparative advantage.
    Starting as sharp would leave the iterations too far to go.
    """
    best, worst = 0.0, np.inf
    for route in span(routes.start, demand):
        best, worst = max(best, routes.utility[route]), min(worst, routes.utility[route])
    if best > worst:
        total = 0.0
        for route in span(routes.start, demand):
            wishes[route] *= np.sqrt(wishes[route])
            total += wishes[route]
    return total


@helper
def _ask_for_better_routes(
    routes: Routes, demand: int, weight: float, used: float, held: float, edge_level: Floats, wishes: Floats
) -> float:
    """A demand that has run out of volume asks to trade worse routes for a better one, up to that one's level.

    Otherwise its split would never move again. With equal utilities there is nothing to trade. Returns the new total.
    """
    within_reach = held
    for route in span(routes.start, demand):
        within_reach = max(within_reach, _reach(routes, route, used, weight, edge_level))
    if within_reach <= held * (1 + TIE):
        return held
    # Equally good routes are asked for evenly, so that their order does not matter.
    ties, mean_utility, good_enough = 0, 0.0, within_reach * (1 - TIE / 2)
    for route in span(routes.start, demand):
        if _reach(routes, route, used, weight, edge_level) >= good_enough:
            ties, mean_utility = ties + 1, mean_utility + routes.utility[route]
    gain = TRADE_STEP * (within_reach - held)
    part = gain / (mean_utility / ties * used - held)
    for route in span(routes.start, demand):
        is_better = _reach(routes, route, used, weight, edge_level) >= good_enough
        wishes[route] = wishes[route] * (1 - part) + is_better * part * used / ties * routes.utility[route]
    return held + gain


@helper
def _reach(routes: Routes, route: int, volume: float, weight: float, edge_level: Floats) -> float:
    """The utility that a demand could claim on this route alone."""
    reach = routes.utility[route] * volume
    for hop in span(routes.hop_start, route):
        reach = min(reach, edge_level[np.uint64(routes.edge[hop])] * weight)
    return float(reach)
