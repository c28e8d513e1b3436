"""The passes over all the demands that still have a choice, which are called the members."""

import numpy as np

from soroush_sched.allocators.exact.market import NO_ROUTE, Market, add_exactly, edge_of, scale_rates, take_spare
from soroush_sched.allocators.exact.plans import Plan, adopt, cheapest_plan, cost_routes, regret
from soroush_sched.arrays import Floats, Ints, span
from soroush_sched.jit import helper, kernel

OPEN_TOLERANCE = 1e-12
CLOSED_TOLERANCE = 1e-10  # wider, since nothing can relieve a closed edge
LEAST_EXCESS = OPEN_TOLERANCE / 4
TIE = 1e-9
"""Costs that agree to this fraction count as equal when routes are ruled out."""
ROUNDING = 1e-13
FAINT_PRICE = 1e-9


@kernel
def shop(market: Market, members: Ints, target: Floats, marginal: Floats, margin: Floats, move: bool) -> float:
    """Fill in the marginal costs, and return by how much the cheapest plans cost more than all the edges are worth.

    With `move`, the targets are new: each member that is not frozen moves to a cheapest plan. Unless `margin` is
    empty, it gets roughly the fraction by which prices would have to move for each member to change its plan.
    """
    worth, total_price = _post_prices(market)
    excess, rounding = -worth, 0.0
    for position in range(len(members)):
        demand = members[position]
        own = market.demands[demand]
        held_cost = cost_routes(market, demand, False)
        plan = cheapest_plan(market, demand, target[demand])
        excess, rounding = add_exactly(excess, rounding, own.class_size * plan.cost)
        if not own.frozen:
            marginal[demand] = own.class_size * plan.marginal_cost
            if move and not _stretch_held(market, demand, target[demand], held_cost, plan.cost):
                if plan.cost == 0:
                    cost_routes(market, demand, True)
                    plan = cheapest_plan(market, demand, target[demand])
                adopt(market, demand, plan)
        if len(margin) > 0:
            should_move = (own.frozen or not move) and held_cost > plan.cost * (1 + ROUNDING)
            margin[position] = 0.0 if should_move else _margin(market, demand, plan, target[demand])
    return excess if excess > LEAST_EXCESS * total_price else min(excess, 0.0)  # rounding proves nothing


@kernel
def measure(market: Market, members: Ints) -> tuple[float, bool]:
    """Sum afresh what the held rates leave spare. Returns the worst overload, and whether the rates fit."""
    for edge in market.edges:
        edge.spare, edge.rounding = edge.room, 0.0
    for demand in members:
        take_spare(market, demand)
    overload, fits = 0.0, True
    for edge in market.edges:
        overload = max(overload, -edge.spare)
        fits &= edge.spare >= -(OPEN_TOLERANCE if edge.is_open else CLOSED_TOLERANCE)
    return overload, fits


@helper
def _post_prices(market: Market) -> tuple[float, float]:
    """Returns what the room on all the edges is worth, and the sum of the prices."""
    worth = total_price = 0.0
    for edge in market.edges:
        edge.unit_price = edge.price * edge.scale
        worth += edge.price * edge.room
        total_price += edge.price
    return worth, total_price


@helper
def _stretch_held(market: Market, demand: int, target: float, held_cost: float, least_cost: float) -> bool:
    """Scale the held rates to a new target if that is a cheapest plan, which saves finding their split again."""
    utility = used = 0.0
    for route in span(market.routes.start, demand):
        utility += market.rates[route] * market.routes.utility[route]
        used += market.rates[route]
    if utility == 0:
        return False
    scale = target / utility
    if used * scale <= market.demands[demand].volume and held_cost * scale <= least_cost * (1 + ROUNDING):
        scale_rates(market, demand, scale)
        return True
    return False


@helper
def _margin(market: Market, demand: int, plan: Plan, target: float) -> float:
    least = np.inf
    if plan.slow_rate > 0:  # the fast route alone is an alternative
        least = abs(1 - plan.cost / (plan.marginal_cost * target))
    for route in span(market.routes.start, demand):
        extra, size = regret(market, demand, route, plan)
        if route != plan.fast and route != plan.slow and extra < least * size:
            least = extra / size
    return least


@kernel
def settle(market: Market, members: Ints, target: Floats, ceiling: Floats) -> tuple[int, int, float]:
    """Apply the prices that prove a level: freeze the members that pay, and bar the rest from priced routes.

    Those that still have a choice move to the front of `members`. The others' loads come out of `room` for good.
    Returns how many members remain, how many are not frozen, and the duality gap: infinite if no edge closes.
    """
    gap, total_price = _post_prices(market)
    for edge in market.edges:  # the new room is what is spare now, and what the remaining members hold
        edge.spare, edge.rounding, edge.stays_open = -max(edge.spare, 0.0), 0.0, False
    remaining, unfrozen, waste, rounding = 0, 0, 0.0, 0.0
    for demand in members:
        own = market.demands[demand]
        cost_routes(market, demand, False)
        plan = cheapest_plan(market, demand, target[demand])
        gap, rounding = add_exactly(gap, rounding, -own.class_size * plan.cost)
        own.frozen |= plan.cost > 0 or (target[demand] == 0 and plan.marginal_cost > 0)
        if own.frozen:
            ceiling[demand] = target[demand]
            waste += own.class_size * _keep_tied_routes(market, demand, plan, target[demand])
        if not own.done:
            take_spare(market, demand)
            members[remaining] = demand
            remaining += 1
        if not own.frozen:
            ceiling[demand] = min(ceiling[demand], _keep_free_routes(market, demand))
            unfrozen += 1

    # Moves between tied routes keep the priced edges' total worth, so one of their rows is redundant. Moves between
    # near ties make it nearly so, and a basis with all those edges tight nearly singular. With more room than
    # the near ties can waste, one of the edges always stays slack.
    allowance, closes_any = 2 * max(waste, 0.0) / total_price, False
    for edge in market.edges:
        edge.room = -edge.spare
        if edge.price > 0 and not edge.stays_open:
            edge.room += allowance
            closes_any |= edge.is_open
            edge.is_open = False
    return remaining, unfrozen, gap / total_price if closes_any else np.inf


@helper
def _keep_free_routes(market: Market, demand: int) -> float:
    """Returns the most utility that they can give."""
    fastest = 0.0
    for route in span(market.routes.start, demand):
        is_free = market.route_cost[route - market.routes.start[demand]] == 0
        if is_free or (market.rates[route] > 0 and _spare_faint_route(market, route)):
            fastest = max(fastest, market.routes.utility[route])
        else:
            market.allowed[route], market.rates[route] = False, 0.0
    return float(fastest * market.demands[demand].volume)


@helper
def _spare_faint_route(market: Market, route: int) -> bool:
    """Keep a held route's edges open if their prices are all faint, and say whether they are.

    Prices fade along a long chain of ties until they round to 0. The demand at that link seems to have a free
    route, but may not fit on it.
    """
    for hop in span(market.routes.hop_start, route):
        if edge_of(market, hop).price > FAINT_PRICE:
            return False
    for hop in span(market.routes.hop_start, route):
        edge_of(market, hop).stays_open = True
    return True


@helper
def _keep_tied_routes(market: Market, demand: int, plan: Plan, target: float) -> float:
    """Bar a frozen demand from the routes that cost more than its plan. Returns the most it can waste on the rest."""
    routes, own = market.routes, market.demands[demand]
    tied, used, utility, utilities_differ, waste = 0, 0.0, 0.0, False, 0.0
    for route in span(routes.start, demand):
        if market.allowed[route]:
            extra, size = regret(market, demand, route, plan)
            if market.rates[route] == 0 and extra > TIE * size:
                market.allowed[route] = False
            else:
                utilities_differ |= tied > 0 and routes.utility[route] != utility
                tied, used, utility = tied + 1, used + market.rates[route], routes.utility[route]
                waste += min(extra, TIE * size) * min(target / utility, own.volume)

    if plan.slow != NO_ROUTE and not own.uses_all_volume:
        idling_cost, near_tie = plan.volume_price * own.volume, TIE * plan.cost
        own.uses_all_volume = idling_cost > near_tie and used >= own.volume * (1 - TIE)
        waste += 0.0 if own.uses_all_volume else min(idling_cost, near_tie)
    own.uses_all_volume &= utilities_differ
    own.done = target == 0 or tied <= (2 if own.uses_all_volume else 1)
    return 0.0 if own.done else waste
