"""Move demands between plans until no edge is overloaded, or prices prove that one must be.

The LP is: minimize the overload z, where load + slack - z = limit on each open edge, load + slack = limit on
each closed one, and each demand holds a mixture of plans that reach its target. This is the primal simplex
method with generalized upper bounds. The rates that a demand holds are its implicit basic variable, so the
explicit basis has one column per edge however many demands there are. A column is a slack, the overload, or
a step from a demand's held rates to another plan, with a value from 0 to 1.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.exact.plans import Market, Plan, adopt, cheapest_plan, scale_rates
from soroush_sched.arrays import Flags, Floats, Ints, span
from soroush_sched.errors import SolverError
from soroush_sched.jit import helper, kernel

GAIN_TOLERANCE = 1e-11
PRICE_TOLERANCE = 1e-13
PIVOT_TOLERANCE = 1e-9
SLACK_OVERSHOOT = 1e-15
STEP_OVERSHOOT = 1e-12


class Basis(NamedTuple):
    inverse: Floats  # transposed, so that the work of a pivot runs along memory; column `z` is the prices, negated
    value: Floats
    owner: Ints  # the demand that steps, or -1 - edge for a slack
    size: Floats  # the load that a whole step moves, so that pivots can be compared
    step_routes: Ints  # (edges, 2): the plan stepped to
    step_rates: Floats
    column: Floats  # scratch
    direction: Floats  # scratch
    held_weight: Floats  # scratch, by demand
    held_fall: Floats


class Simplex:
    """One basis, carried from one set of movers to the next while the targets stay the same."""

    def __init__(self, market: Market) -> None:
        edges, demands = len(market.edge_scale), len(market.volume)
        self._market = market
        self._basis = Basis(
            inverse=np.empty((edges, edges)),
            value=np.empty(edges),
            owner=np.empty(edges, np.int64),
            size=np.empty(edges),
            step_routes=np.empty((edges, 2), np.int64),
            step_rates=np.empty((edges, 2)),
            column=np.empty(edges),
            direction=np.empty(edges),
            held_weight=np.empty(demands),
            held_fall=np.empty(demands),
        )

    @property
    def overload(self) -> float:
        return float(self._basis.value[self._z])

    def start(self, spare: Floats, is_open: Flags) -> None:
        """Begin from the slacks, given the room that the held rates leave on each edge."""
        self._is_open = is_open
        self._z = _start(self._basis, spare, is_open)

    def move(self, movers: Ints, target: Floats) -> None:
        """Pivot until the overload is gone or none of `movers` has a cheaper plan."""
        _sweep(self._market, self._basis, self._z, movers, target, 50 * (len(movers) + len(self._is_open)))

    def refresh(self, spare: Floats) -> Floats:
        """Invert the basis afresh, which clears the rounding that pivots pile up. Returns the prices."""
        basis = self._basis
        columns = np.zeros_like(basis.inverse)
        _write_columns(self._market, basis, columns)
        columns[self._z] = -1.0 * self._is_open
        try:
            basis.inverse[:] = np.linalg.inv(columns)
        except np.linalg.LinAlgError as error:
            raise SolverError("the price search reached a singular basis") from error
        basis.value[:] = spare @ basis.inverse
        basis.value[:] += (spare - basis.value @ columns) @ basis.inverse
        prices = -basis.inverse[:, self._z]
        return np.where(prices > PRICE_TOLERANCE, prices, 0.0)

    def finish(self) -> None:
        """Blend the steps in the basis into their owners' held rates."""
        _take_steps(self._market, self._basis)


@kernel
def _start(basis: Basis, spare: Floats, is_open: Flags) -> int:
    """The basis of slacks, with the overload in place of the fullest open edge's. Returns that position."""
    z = -1
    for edge in range(len(spare)):
        if is_open[edge] and (z < 0 or spare[edge] < spare[z]):
            z = edge
    for edge in range(len(spare)):
        for other in range(len(spare)):
            basis.inverse[other, edge] = 1.0 if edge == other else 0.0
        if is_open[edge]:
            basis.inverse[z, edge] = -1.0
        basis.value[edge] = spare[edge] - spare[z] if is_open[edge] else max(spare[edge], 0.0)
        basis.owner[edge], basis.size[edge] = -1 - edge, 1.0
    basis.value[z] = -spare[z]
    return z


@helper
def _weigh_held(basis: Basis, entering: int) -> None:
    """For each demand that steps: the weight left on its held rates, and its fall along `direction`."""
    for owner in basis.owner:
        if owner >= 0:
            basis.held_weight[owner], basis.held_fall[owner] = 1.0, 1.0 if owner == entering else 0.0
    for row in range(len(basis.value)):
        if basis.owner[row] >= 0:
            basis.held_weight[basis.owner[row]] -= basis.value[row]
            basis.held_fall[basis.owner[row]] -= basis.direction[row]


@helper
def _ratio_test(basis: Basis, z: int, entering: int, size: float) -> tuple[float, int, bool]:
    """Harris's two passes: how far to move, the row that leaves, and whether its owner's held rates do.

    Row -1 means that the entering step is taken whole.
    """
    _weigh_held(basis, entering)
    whole_step = 1.0 if entering >= 0 else np.inf
    for owner in basis.owner:
        whole_step = np.inf if owner == entering else whole_step
    reach, distance, leaving, held_leaves, best_pivot = whole_step, np.inf, -1, False, 0.0
    for second_pass in range(2):
        for row in range(len(basis.value)):
            owner, room, fall, held = basis.owner[row], basis.value[row], basis.direction[row], False
            if owner < 0 and room > reach * fall:  # most rows, and worth telling early
                continue
            for _ in range(0 if row == z else 2 if owner >= 0 else 1):
                pivot, room = fall * basis.size[row], max(room, 0.0)
                if pivot > PIVOT_TOLERANCE * size and room <= reach * fall:
                    if not second_pass:
                        reach = min(reach, (room + (STEP_OVERSHOOT if owner >= 0 else SLACK_OVERSHOOT)) / fall)
                    elif pivot > best_pivot:
                        distance, leaving, held_leaves, best_pivot = room / fall, row, held, pivot
                if owner >= 0:
                    room, fall, held = basis.held_weight[owner], basis.held_fall[owner], True
        if reach == whole_step:
            return whole_step, -1, False
    return distance, leaving, held_leaves


@helper
def _add_step(market: Market, basis: Basis, row: int, weight: float) -> None:
    for side in range(2):
        if basis.step_routes[row, side] >= 0:
            market.rates[basis.step_routes[row, side]] += weight * basis.step_rates[row, side]


@helper
def _hold_step(market: Market, basis: Basis, row: int) -> None:
    """Make the plan in `row` its owner's held rates. The old held rates take the row, about to leave it."""
    demand = basis.owner[row]
    basis.direction[row] = basis.held_fall[demand]
    for edge in range(len(basis.value)):
        basis.inverse[edge, row] = -basis.inverse[edge, row]
    for other in range(len(basis.value)):
        if other != row and basis.owner[other] == demand:
            for edge in range(len(basis.value)):
                basis.inverse[edge, row] -= basis.inverse[edge, other]
    scale_rates(market, demand, 0.0)
    _add_step(market, basis, row, 1.0)


@helper
def _enter(market: Market, basis: Basis, z: int, entering: int, plan: Plan, size: float) -> bool:
    """Bring `basis.column` into the basis. Says whether that was possible."""
    edges, inverse, direction = len(basis.value), basis.inverse, basis.direction
    for row in range(edges):
        direction[row] = 0.0
    for edge in range(edges):
        if basis.column[edge] != 0:
            for row in range(edges):
                direction[row] += inverse[edge, row] * basis.column[edge]

    distance, leaving, held_leaves = _ratio_test(basis, z, entering, size)
    if distance == np.inf:
        return False
    for row in range(edges):
        basis.value[row] -= distance * direction[row]
    if leaving < 0:  # the whole step is taken, and the basis stays as it is
        adopt(market, entering, plan)
        return True

    if held_leaves:
        _hold_step(market, basis, leaving)
    scale = 1 / direction[leaving]
    for edge in range(edges):
        factor = inverse[edge, leaving] * scale
        if factor != 0:  # it is 0 for each edge whose slack is in the basis
            for row in range(edges):
                inverse[edge, row] -= factor * direction[row]
            inverse[edge, leaving] = factor
    basis.value[leaving], basis.owner[leaving], basis.size[leaving] = distance, entering, size
    basis.step_routes[leaving, 0], basis.step_rates[leaving, 0] = plan.slow, plan.slow_rate
    basis.step_routes[leaving, 1], basis.step_rates[leaving, 1] = plan.fast, plan.fast_rate
    return True


@helper
def _add_load(market: Market, route: int, rate: float, load: Floats) -> None:
    routes = market.routes
    for hop in span(routes.hop_start, route):
        load[routes.edge[hop]] += routes.usage[hop] * rate * market.edge_scale[routes.edge[hop]]


@helper
def _step_column(market: Market, demand: int, plan: Plan, column: Floats) -> float:
    """Add the step from a demand's held rates to `plan` to an empty `column`, and return the step's size."""
    count, size = market.class_size[demand], 0.0
    for route in span(market.routes.start, demand):
        if market.rates[route] > 0:
            _add_load(market, route, -count * market.rates[route], column)
    for edge in range(len(column)):
        size = max(size, -column[edge])
    _add_load(market, plan.fast, count * plan.fast_rate, column)
    if plan.slow >= 0:
        _add_load(market, plan.slow, count * plan.slow_rate, column)
    for edge in range(len(column)):
        size = max(size, column[edge])
    return size


@kernel
def _write_columns(market: Market, basis: Basis, columns: Floats) -> None:
    for row, owner in enumerate(basis.owner):
        if owner < 0:
            columns[row, -1 - owner] = 1.0
        else:
            routes, rates = basis.step_routes[row], basis.step_rates[row]
            plan = Plan(routes[0], rates[0], routes[1], rates[1], 0.0, 0.0, 0.0)
            _step_column(market, owner, plan, columns[row])


@helper
def _read_prices(market: Market, basis: Basis, z: int) -> int:
    """Copy the prices into the market. Returns the edge with the most negative one, or -1."""
    negative, lowest = -1, -PRICE_TOLERANCE
    for edge in range(len(basis.value)):
        price = -basis.inverse[edge, z]
        market.unit_price[edge] = price * market.edge_scale[edge] if price > PRICE_TOLERANCE else 0.0
        if price < lowest:
            negative, lowest = edge, price
    return negative


@helper
def _improve(market: Market, basis: Basis, z: int, demand: int, plan: Plan, most_pivots: int) -> int:
    """Pivot a cheaper plan in, and then the slack of any edge whose price turns negative. Counts the pivots."""
    for row in range(len(basis.value)):
        same_routes = basis.step_routes[row, 0] == plan.slow and basis.step_routes[row, 1] == plan.fast
        if basis.owner[row] == demand and same_routes:
            return 0  # a basic plan only looks cheaper through rounding
    pivots, entering = 0, demand
    while pivots < most_pivots:
        for edge in range(len(basis.value)):
            basis.column[edge] = 1.0 if entering == -1 - edge else 0.0
        size = _step_column(market, demand, plan, basis.column) if entering >= 0 else 1.0
        if not _enter(market, basis, z, entering, plan, size):
            break
        pivots += 1
        negative = _read_prices(market, basis, z)
        if negative < 0:
            break
        entering = -1 - negative
    return pivots


@kernel
def _sweep(market: Market, basis: Basis, z: int, movers: Ints, target: Floats, most_pivots: int) -> None:
    _read_prices(market, basis, z)
    pivots, pivots_before, noise = 0, -1, 1
    while pivots_before < pivots < most_pivots and basis.value[z] > 0:
        pivots_before = pivots
        for position in range(len(movers)):
            # In a fixed order the prices retrace their last path, and each sweep gains almost nothing.
            noise = noise * 48271 % 2147483647
            other = position + (noise * (len(movers) - position) >> 31)
            demand, movers[other] = movers[other], movers[position]
            movers[position] = demand
            plan = cheapest_plan(market, market.unit_price, demand, target[demand])
            if plan.cost < plan.held_cost * (1 - GAIN_TOLERANCE):
                pivots += _improve(market, basis, z, demand, plan, most_pivots - pivots)
                if basis.value[z] <= 0:
                    break


@kernel
def _take_steps(market: Market, basis: Basis) -> None:
    for row in range(len(basis.value)):
        basis.value[row] = max(basis.value[row], 0.0)
    _weigh_held(basis, -1)
    for owner in basis.owner:
        if owner >= 0:
            scale_rates(market, owner, max(basis.held_weight[owner], 0.0))
            basis.held_weight[owner] = 1.0  # its other steps must not scale it again
    for row in range(len(basis.value)):
        if basis.owner[row] >= 0:
            _add_step(market, basis, row, basis.value[row])
