"""Move demands between plans until no edge is overloaded, or prices prove that one must be.

The LP is: minimize the overload z, where load + slack - z = room on each open edge, load + slack = room on
each closed one, and each demand holds a mixture of plans that reach its target. This is the primal simplex
method with generalized upper bounds. The rates that a demand holds are its implicit basic variable, so the
explicit basis has one row per edge however many demands there are.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.exact.basis import (
    NONE,
    Basis,
    add_plan,
    add_step_load,
    begin,
    empty_basis,
    pivot,
    solve_column,
    weigh_held,
)
from soroush_sched.allocators.exact.market import NO_ROUTE, Market, edge_of, scale_rates
from soroush_sched.allocators.exact.plans import Plan, cheapest_plan, cost_routes
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats, Ints, span, starts
from soroush_sched.jit import helper, kernel

GAIN_TOLERANCE = 1e-11
PRICE_TOLERANCE = 1e-13
MOST_PIVOTS_EACH = 50  # for each mover and edge
TIGHT_PER_OFFER = 12  # a large sparse basis makes a pivot far dearer than an offer, so the best of several enters
SPARSE = 8  # a graph is, where a demand crosses under one edge in this many


class Users(NamedTuple):
    """The demands that cross each edge. It is empty where most demands cross most edges."""

    start: Ints
    demand: Ints
    queue: Ints  # scratch


_NO_USERS = Users(*[np.empty(0, np.int64)] * 3)


def is_sparse(graph: Graph) -> bool:
    return SPARSE * len(graph.routes.edge) < len(graph.weight) * len(graph.capacity)


class Simplex:
    """One basis, carried from one set of movers to the next until `finish`."""

    def __init__(self, graph: Graph, market: Market) -> None:
        edge, edges = graph.routes.edge, len(graph.capacity)
        self._market, self._basis, self._users = market, empty_basis(edges), _NO_USERS
        if is_sparse(graph):
            by_edge = graph.route_demand[graph.hop_route[np.argsort(edge)]]
            self._users = Users(starts(np.bincount(edge, minlength=edges)), by_edge, np.empty_like(by_edge))

    def move(self, movers: Ints, target: Floats) -> tuple[float, int]:
        """Pivot until the overload is gone or no mover has a cheaper plan. Returns the overload and the pivots made.

        It sets the market's prices, and shuffles `movers`.
        """
        return _minimize_overload(self._market, self._basis, self._users, movers, target)

    def finish(self) -> None:
        """Blend the steps in the basis into their owners' held rates."""
        _take_steps(self._market, self._basis)


@kernel
def _minimize_overload(market: Market, basis: Basis, users: Users, movers: Ints, target: Floats) -> tuple[float, int]:
    if basis.tight_count[0] == 0:
        begin(market, basis)
    overload_row, noise, pivots = basis.steps[0].row, 1, 0
    queue, position, gained = movers[:0], 0, True
    for _ in range(MOST_PIVOTS_EACH * (len(movers) + len(market.edges))):
        if basis.value[overload_row] <= 0:
            break
        loosened, best_gain = _read_prices(market, basis), 0.0
        offers = 1 + basis.tight_count[0] // TIGHT_PER_OFFER if len(users.start) > 0 else 1
        while loosened == NONE and offers > 0:
            if position < len(queue):
                # In a fixed order the prices retrace their last path, and each sweep gains almost nothing.
                noise = noise * 48271 % 2147483647
                other = position + (noise * (len(queue) - position) >> 31)
                demand, queue[other] = queue[other], queue[position]
                queue[position] = demand
                position += 1
                gain = _offer_step(market, basis, demand, target[demand], best_gain)
                offers, best_gain = offers - (gain > 0), max(best_gain, gain)
            elif gained and best_gain == 0:
                paying = _queue_paying(market, basis, users, len(movers))
                queue, position, gained = movers if paying == NONE else users.queue[:paying], 0, False
            else:
                break
        if loosened == NONE and best_gain == 0:
            break
        if pivot(market, basis, loosened):
            pivots, gained = pivots + 1, True
        elif loosened != NONE:
            break
    _refine_prices(market, basis)
    _refine_values(market, basis)
    return basis.value[overload_row], pivots


@helper
def _read_prices(market: Market, basis: Basis) -> int:
    """Copy the prices into the market. Returns the slot of the tight edge with the most negative one, or NONE."""
    overload_row, negative, lowest = basis.steps[0].row, NONE, -PRICE_TOLERANCE
    for slot in range(basis.tight_count[0]):
        edge, price = market.edges[basis.tight[slot]], -basis.inverse[slot, overload_row]
        edge.price = price if price > PRICE_TOLERANCE else 0.0
        edge.unit_price = edge.price * edge.scale
        if price < lowest:
            negative, lowest = slot, price
    return negative


@helper
def _queue_paying(market: Market, basis: Basis, users: Users, most: int) -> int:
    """Only a demand that crosses a priced edge can gain. Queue and count those, or return NONE if they are many."""
    if len(users.start) == 0:
        return NONE
    count = 0
    for edge in basis.tight[: basis.tight_count[0]]:
        if market.edges[edge].price > 0:
            for demand in users.demand[users.start[edge] : users.start[edge + 1]]:
                if count == most:
                    return NONE
                users.queue[count] = demand
                count += not market.demands[demand].done
    return count


@helper
def _offer_step(market: Market, basis: Basis, demand: int, target: float, best_gain: float) -> float:
    """What a demand would gain by its cheapest plan. Above `best_gain`, the step to it becomes the next to enter."""
    held_cost = cost_routes(market, demand, False)
    if held_cost == 0:
        return 0.0
    plan = cheapest_plan(market, demand, target)
    if not plan.cost < held_cost * (1 - GAIN_TOLERANCE):
        return 0.0
    gain = market.demands[demand].class_size * (held_cost - plan.cost)
    if gain <= PRICE_TOLERANCE * market.demands[demand].class_size * _unpriced_load(market, plan):
        return 0.0  # prices that were rounded to 0 may account for it, and would make the search cycle
    if gain > best_gain:
        for slot in range(1, basis.tight_count[0]):
            step = basis.steps[slot]
            if step.owner == demand and step.slow == plan.slow and step.fast == plan.fast:
                return 0.0  # a basic plan only looks cheaper through rounding
        step = basis.steps[basis.tight_count[0]]
        step.owner, step.slow, step.fast = demand, plan.slow, plan.fast
        step.slow_rate, step.fast_rate = plan.slow_rate, plan.fast_rate
    return float(gain)


@helper
def _unpriced_load(market: Market, plan: Plan) -> float:
    load = 0.0
    for route, rate in ((plan.slow, plan.slow_rate), (plan.fast, plan.fast_rate)):
        if rate > 0:
            for hop in span(market.routes.hop_start, route):
                edge = edge_of(market, hop)
                load += rate * market.routes.usage[hop] * edge.scale if edge.price == 0 else 0.0
    return load


@helper
def _refine_prices(market: Market, basis: Basis) -> None:
    """Clear the rounding that pivots pile up: each step should cost nothing, and the open edges' prices add up to 1."""
    count, overload_row, error = basis.tight_count[0], basis.steps[0].row, basis.direction
    error[0] = 1.0
    for slot in range(count):
        edge, price = market.edges[basis.tight[slot]], -basis.inverse[slot, overload_row]
        edge.unit_price = price * edge.scale
        error[0] -= price if edge.is_open else 0.0
    for slot in range(1, count):
        step = basis.steps[slot]
        first = market.routes.start[step.owner]
        cost = -cost_routes(market, step.owner, False)
        cost += step.fast_rate * market.route_cost[step.fast - first]
        if step.slow != NO_ROUTE:
            cost += step.slow_rate * market.route_cost[step.slow - first]
        error[slot] = cost * market.demands[step.owner].class_size
    for tight in range(count):
        correction = 0.0
        for slot in range(count):
            correction += error[slot] * basis.inverse[tight, basis.steps[slot].row]
        basis.inverse[tight, overload_row] += correction
    _read_prices(market, basis)


@helper
def _refine_values(market: Market, basis: Basis) -> None:
    """The same for the values, which should use up just what the held rates leave spare."""
    overload, error = basis.value[basis.steps[0].row], basis.column
    for number, edge in enumerate(market.edges):
        error[number] = basis.spare[number] + (overload if edge.is_open else 0.0)
    for row, number in enumerate(basis.slack_edge):
        if number != NONE:
            error[number] -= basis.value[row]
    for step in basis.steps[1 : basis.tight_count[0]]:
        add_step_load(market, step, -basis.value[step.row], error)
    solve_column(basis)
    for row in range(len(error)):
        basis.value[row] += basis.direction[row]


@kernel
def _take_steps(market: Market, basis: Basis) -> None:
    steps = basis.steps[1 : basis.tight_count[0]]
    for step in steps:
        basis.value[step.row] = max(basis.value[step.row], 0.0)
    weigh_held(market, basis, NONE)
    for slot, step in enumerate(steps, 1):
        if market.demands[step.owner].held_row == len(basis.column) + slot:
            scale_rates(market, step.owner, max(basis.value[len(basis.column) + slot], 0.0))
    for step in steps:
        held_weight = basis.value[market.demands[step.owner].held_row]
        add_plan(market, step, basis.value[step.row] / max(1 - held_weight, 1.0))  # the weights must add up to 1
    basis.tight_count[0] = 0
