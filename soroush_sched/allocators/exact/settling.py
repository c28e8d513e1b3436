"""Close a level: freeze the demands that its prices charge, and rule out the routes that they show to be too dear."""

import numpy as np

from soroush_sched.allocators.exact.market import NO_ROUTE, Market, add_exactly, edge_of, post_prices, take_spare
from soroush_sched.allocators.exact.plans import Plan, cheapest_plan, cost_routes, regret
from soroush_sched.arrays import Floats, Ints, span
from soroush_sched.jit import helper, kernel

TIE = 1e-9
"""Costs that agree to this fraction count as equal when routes are ruled out."""
FAINT_PRICE = 1e-7
"""Prices fade along a long chain of ties, until they round to 0. Below this, an edge is near the end of one."""


@kernel
def settle(market: Market, members: Ints, target: Floats, ceiling: Floats) -> tuple[int, int, float]:
    """Apply the prices that prove a level: freeze the members that pay, and bar the rest from priced routes.

    Those that still have a choice move to the front of `members`. The others' loads come out of `room` for good.
    Returns how many members remain, how many are not frozen, and the duality gap: infinite if no edge closes.
    """
    gap, total_price = post_prices(market)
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
def _highest_price(market: Market, route: int) -> float:
    highest = 0.0
    for hop in span(market.routes.hop_start, route):
        highest = max(highest, edge_of(market, hop).price)
    return highest


@helper
def _keep_free_routes(market: Market, demand: int) -> float:
    """Returns the most utility that they can give."""
    routes, fastest = market.routes, 0.0
    for route in span(routes.start, demand):
        if market.route_cost[route - routes.start[demand]] > 0:
            if market.rates[route] == 0 or _highest_price(market, route) > FAINT_PRICE:
                market.allowed[route], market.rates[route] = False, 0.0
                continue
            # The last link of a chain only seems to have a free route, and may not fit on it.
            for hop in span(routes.hop_start, route):
                edge_of(market, hop).stays_open = True
        fastest = max(fastest, routes.utility[route])
    return float(fastest * market.demands[demand].volume)


@helper
def _keep_tied_routes(market: Market, demand: int, plan: Plan, target: float) -> float:
    """Bar a frozen demand from the routes that cost more than its plan. Returns the most it can waste on the rest."""
    routes, own = market.routes, market.demands[demand]
    tied, used, utility, utilities_differ = 0, 0.0, 0.0, False
    waste = highest_price = 0.0
    for route in span(routes.start, demand):
        if market.allowed[route]:
            extra, size = regret(market, demand, route, plan)
            if market.rates[route] == 0 and extra > TIE * size:
                market.allowed[route] = False
            else:
                utilities_differ |= tied > 0 and routes.utility[route] != utility
                tied, used, utility = tied + 1, used + market.rates[route], routes.utility[route]
                waste += min(extra, TIE * size) * min(target / utility, own.volume)
                highest_price = max(highest_price, _highest_price(market, route))

    if plan.slow != NO_ROUTE and not own.uses_all_volume:
        idling_cost, near_tie = plan.volume_price * own.volume, TIE * plan.cost
        own.uses_all_volume = idling_cost > near_tie and used >= own.volume * (1 - TIE)
        waste += 0.0 if own.uses_all_volume else min(idling_cost, near_tie)
    own.uses_all_volume &= utilities_differ
    # At the end of a chain, a whole move is balanced by a rounding at its start, so none can be trusted.
    own.done = target == 0 or tied <= (2 if own.uses_all_volume else 1) or 0 < highest_price < FAINT_PRICE
    return 0.0 if own.done else waste
