"""The basis of the simplex method, and one pivot.

It has a row for each edge. A row holds the slack of an edge, the overload, or a *step* from a demand's held rates to
another plan, with a value from 0 to 1. Edges whose slack is not in the basis are *tight*. There are as many of them as
steps, if the overload counts as the first step, and the inverse is kept for them alone: elsewhere it is the identity.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.exact.market import NO_ROUTE, Market, Records, edge_of, scale_rates
from soroush_sched.arrays import Floats, Ints, span
from soroush_sched.jit import helper

PIVOT_TOLERANCE = 1e-9
SLACK_OVERSHOOT = 1e-15
STEP_OVERSHOOT = 1e-12
NEGLIGIBLE = 1e-15  # what rounding leaves of a zero, which would fill a sparse inverse

NONE = -1

STEP = np.dtype(
    [("row", int), ("owner", int), ("slow", int), ("fast", int), ("slow_rate", float), ("fast_rate", float)]
)


class Basis(NamedTuple):
    tight_count: Ints  # in its one element
    tight: Ints
    inverse: Floats  # (tight edges, rows), so that the work of a pivot runs along memory
    steps: Records  # the overload, then the steps, then the step that is about to enter
    slack_edge: Ints  # by row, or NONE
    # These three go by row. Beyond the rows they go on for each step, with the weight left on its owner's held rates.
    value: Floats
    direction: Floats  # how fast each value falls as the entering column rises
    size: Floats  # the load that a value of 1 moves, so that pivots can be compared
    spare: Floats  # by edge, under the held rates
    column: Floats  # scratch, by edge


def empty_basis(edges: int) -> Basis:
    return Basis(
        tight_count=np.zeros(1, np.int64),
        tight=np.empty(edges, np.int64),
        inverse=np.empty((edges, edges)),
        steps=np.empty(edges + 1, STEP),
        slack_edge=np.empty(edges, np.int64),
        value=np.empty(2 * edges),
        direction=np.zeros(2 * edges),
        size=np.empty(2 * edges),
        spare=np.empty(edges),
        column=np.empty(edges),
    )


@helper
def begin(market: Market, basis: Basis) -> None:
    """The basis of slacks, with the overload in place of the fullest open edge's."""
    fullest, least = 0, np.inf
    for number, edge in enumerate(market.edges):
        if edge.is_open and edge.spare < least:
            fullest, least = number, edge.spare
    for number, edge in enumerate(market.edges):
        edge.price = edge.unit_price = 0.0
        basis.inverse[0, number] = -1.0 if edge.is_open else 0.0
        basis.spare[number] = edge.spare if edge.is_open else max(edge.spare, 0.0)
        basis.value[number] = edge.spare - least if edge.is_open else basis.spare[number]
        basis.slack_edge[number], basis.size[number] = number, 1.0
    basis.tight_count[0], basis.tight[0], basis.steps[0].row = 1, fullest, fullest
    basis.value[fullest], basis.slack_edge[fullest] = -least, NONE


@helper
def add_step_load(market: Market, step: Records, weight: float, load: Floats) -> float:
    """Add `weight` times the loads that a step moves to `load`. Returns the largest term."""
    routes, largest = market.routes, 0.0
    weight *= market.demands[step.owner].class_size
    for route in span(routes.start, step.owner):
        held = market.rates[route]
        planned = step.fast_rate if route == step.fast else step.slow_rate if route == step.slow else 0.0
        if planned != held:
            for hop in span(routes.hop_start, route):
                per_rate = weight * routes.usage[hop] * edge_of(market, hop).scale
                load[routes.edge[hop]] += per_rate * (planned - held)
                largest = max(largest, per_rate * max(planned, held))
    return largest


@helper
def add_plan(market: Market, step: Records, weight: float) -> None:
    market.rates[step.fast] += weight * step.fast_rate
    if step.slow != NO_ROUTE:
        market.rates[step.slow] += weight * step.slow_rate


@helper
def solve_column(basis: Basis) -> None:
    """Set `direction` to the inverse times `column`."""
    direction, rows = basis.direction, len(basis.column)
    for row in range(rows):
        direction[row] = 0.0 if basis.slack_edge[row] == NONE else basis.column[np.uint64(basis.slack_edge[row])]
    for slot in range(basis.tight_count[0]):
        amount = basis.column[basis.tight[slot]]
        if amount != 0:
            for row in range(rows):
                direction[row] += basis.inverse[slot, row] * amount


@helper
def weigh_held(market: Market, basis: Basis, entering: int) -> bool:
    """Fill in each owner's `held_row`. Says whether the `entering` demand is one of the owners."""
    rows, found = len(basis.column), False
    for slot in range(1, basis.tight_count[0]):
        step, row = basis.steps[slot], rows + slot
        market.demands[step.owner].held_row = row  # of an owner's several such rows, the last one counts
        basis.value[row], basis.direction[row], basis.size[row] = 1.0, 0.0, basis.size[step.row]
        found |= step.owner == entering
    for slot in range(1, basis.tight_count[0]):
        step = basis.steps[slot]
        row = market.demands[step.owner].held_row
        basis.value[row] -= basis.value[step.row]
        basis.direction[row] -= basis.direction[step.row]
    basis.value[rows], basis.direction[rows] = 1.0, 0.0  # the overload has no owner
    if found:
        basis.direction[market.demands[entering].held_row] += 1.0
    return found


@helper
def _ratio_test(basis: Basis, size: float, furthest: float) -> tuple[float, int]:
    """Harris's two passes: how far to move, and the row that leaves, or NONE if nothing is in the way."""
    rows, overload_row = len(basis.column), basis.steps[0].row
    reach, distance, leaving, best_pivot = furthest, furthest, NONE, 0.0
    for second_pass in range(2):
        for row in range(rows + basis.tight_count[0]):
            room, fall = basis.value[row], basis.direction[row]
            if room <= reach * fall and row != overload_row:
                pivot, room = fall * basis.size[row], max(room, 0.0)
                if pivot > PIVOT_TOLERANCE * size:
                    if not second_pass:
                        is_slack = row < rows and basis.slack_edge[row] != NONE
                        reach = min(reach, (room + (SLACK_OVERSHOOT if is_slack else STEP_OVERSHOOT)) / fall)
                    elif pivot > best_pivot:
                        distance, leaving, best_pivot = room / fall, row, pivot
        if reach == furthest:
            break
    return distance, leaving


@helper
def _swap_with_held(basis: Basis, slot: int) -> None:
    """A step's plan has become its owner's held rates. The old held rates take its row, and are about to leave it."""
    step, count = basis.steps[slot], basis.tight_count[0]
    for other in range(1, count):
        if other != slot and basis.steps[other].owner == step.owner:
            for tight in range(count):
                basis.inverse[tight, step.row] += basis.inverse[tight, basis.steps[other].row]
    for tight in range(count):
        basis.inverse[tight, step.row] = -basis.inverse[tight, step.row]


@helper
def pivot(market: Market, basis: Basis, loosened: int) -> bool:
    """Bring in the slack of the tight edge in slot `loosened`, or if NONE the next step. Says whether it could."""
    rows, count = len(basis.column), basis.tight_count[0]
    for edge in range(rows):
        basis.column[edge] = 0.0
    if loosened == NONE:
        entering, size = basis.steps[count].owner, add_step_load(market, basis.steps[count], 1.0, basis.column)
    else:
        entering, size, basis.column[basis.tight[loosened]] = NONE, 1.0, 1.0
    solve_column(basis)
    has_steps = weigh_held(market, basis, entering)
    distance, leaving = _ratio_test(basis, size, np.inf if has_steps or entering == NONE else 1.0)
    if distance == np.inf:
        return False
    for row in range(rows):
        basis.value[row] -= distance * basis.direction[row]

    if leaving == NONE or leaving >= rows:  # held rates give way to a plan: the entering one, or one in the basis
        slot = count if leaving == NONE else leaving - rows
        step = basis.steps[slot]
        add_step_load(market, step, -1.0, basis.spare)
        scale_rates(market, step.owner, 0.0)
        add_plan(market, step, 1.0)
        if leaving == NONE:
            return True
        _swap_with_held(basis, slot)
        basis.direction[step.row], leaving = basis.direction[leaving], step.row
    _exchange(basis, loosened, leaving)
    basis.value[leaving], basis.size[leaving] = distance, size
    return True


@helper
def _exchange(basis: Basis, loosened: int, leaving: int) -> None:
    """Update the inverse, and the lists of tight edges and of steps."""
    rows, inverse, direction = len(basis.column), basis.inverse, basis.direction
    tight = steps = basis.tight_count[0]
    if basis.slack_edge[leaving] != NONE:
        for row in range(rows):
            inverse[tight, row] = 0.0
        inverse[tight, leaving], basis.tight[tight] = 1.0, basis.slack_edge[leaving]
        tight += 1
    if loosened == NONE:
        basis.slack_edge[leaving], basis.steps[steps].row = NONE, leaving
        steps += 1
    else:
        tight -= 1
        basis.slack_edge[leaving], basis.tight[loosened] = basis.tight[loosened], basis.tight[tight]
        for row in range(rows):
            inverse[loosened, row] = inverse[tight, row]
    if steps > tight:  # a step has left
        slot = 1
        while basis.steps[slot].row != leaving:
            slot += 1
        basis.steps[slot] = basis.steps[tight]
    basis.tight_count[0] = tight

    scale, negligible = 1 / direction[leaving], NEGLIGIBLE / basis.size[leaving]
    for slot in range(tight):
        factor = 0.0
        if abs(inverse[slot, leaving]) > negligible:
            factor = inverse[slot, leaving] * scale
            for row in range(rows):
                inverse[slot, row] -= factor * direction[row]
        inverse[slot, leaving] = factor
