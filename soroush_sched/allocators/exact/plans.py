"""Given a price for each edge, a demand's cheapest way to reach a target utility.

The cheapest plan lies on the lower convex hull of the routes' (utility, cost) points, so it mixes at most
two routes.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.graph import Routes
from soroush_sched.arrays import Flags, Floats, Ints, span
from soroush_sched.jit import helper, kernel

TIE = 1e-9
"""Costs that agree to this fraction count as equal when routes are ruled out."""
ROUNDING = 1e-13


class Market(NamedTuple):
    """The demands that still have a choice, and what each may still choose."""

    routes: Routes
    volume: Floats
    class_size: Floats
    edge_scale: Floats
    allowed: Flags  # by route
    frozen: Flags  # the demand's utility is final
    uses_all_volume: Flags  # an earlier level's prices rule out its plans that leave volume unused
    rates: Floats
    unit_price: Floats  # by edge, per unit of usage
    tie_price: Floats  # the same plus a trace of later levels' prices, to choose among free routes
    route_cost: Floats  # scratch, for the routes of one demand


class Plan(NamedTuple):
    slow: int  # a route, or -1 when one route is enough
    slow_rate: float
    fast: int
    fast_rate: float
    cost: float
    marginal_cost: float  # of one more unit of utility
    held_cost: float  # of the rates that the demand holds now


@helper
def cheapest_plan(market: Market, unit_price: Floats, demand: int, target: float) -> Plan:
    routes, costs = market.routes, market.route_cost
    first = routes.start[demand]
    held_cost = 0.0
    for route in span(routes.start, demand):
        if market.allowed[route]:
            cost = 0.0
            for hop in span(routes.hop_start, route):
                cost += routes.usage[hop] * unit_price[routes.edge[hop]]
            costs[route - first] = cost
            held_cost += cost * market.rates[route]

    volume = market.volume[demand]
    slow, slow_utility, slow_cost, slope = -1, 0.0, 0.0, 0.0
    if market.uses_all_volume[demand]:
        slow_utility = np.inf
        for route in span(routes.start, demand):
            utility, cost = routes.utility[route], costs[route - first]
            if market.allowed[route] and (utility < slow_utility or (utility == slow_utility and cost < slow_cost)):
                slow, slow_utility, slow_cost = route, utility, cost
    while True:
        fast, fast_utility, rise, run = -1, 0.0, np.inf, 1.0
        for route in span(routes.start, demand):
            utility = routes.utility[route]
            if market.allowed[route] and utility > slow_utility:
                steeper = (costs[route - first] - slow_cost) * run - rise * (utility - slow_utility)
                if steeper < 0 or (steeper == 0 and utility > fast_utility):
                    fast, fast_utility = route, utility
                    rise, run = costs[route - first] - slow_cost, utility - slow_utility
        if fast < 0:  # the target is the demand's ceiling
            return Plan(-1, 0.0, slow, volume, volume * slow_cost, slope, held_cost)
        slope = rise / run
        if fast_utility * volume >= target:
            break
        slow, slow_utility, slow_cost = fast, fast_utility, costs[fast - first]

    if slow < 0:
        return Plan(-1, 0.0, fast, target / fast_utility, slope * target, slope, held_cost)
    fast_rate = min(max((target - slow_utility * volume) / run, 0.0), volume)
    return Plan(slow, volume - fast_rate, fast, fast_rate, volume * slow_cost + fast_rate * rise, slope, held_cost)


@helper
def scale_rates(market: Market, demand: int, factor: float) -> None:
    for route in span(market.routes.start, demand):
        market.rates[route] *= factor


@helper
def adopt(market: Market, demand: int, plan: Plan) -> None:
    scale_rates(market, demand, 0.0)
    market.rates[plan.fast] = plan.fast_rate
    if plan.slow >= 0:
        market.rates[plan.slow] = plan.slow_rate


@kernel
def shop(market: Market, members: Ints, target: Floats, marginal: Floats, move: bool) -> float:
    """Fill in the members' marginal costs, and return what they would save by taking their cheapest plans.

    With `move`, the targets are new: each member that is not frozen first moves to a cheapest plan.
    """
    routes, saving = market.routes, 0.0
    for demand in members:
        plan = cheapest_plan(market, market.unit_price, demand, target[demand])
        held_cost = plan.held_cost
        if not market.frozen[demand]:
            marginal[demand] = market.class_size[demand] * plan.marginal_cost
        if move and not market.frozen[demand]:
            utility = used = 0.0
            for route in span(routes.start, demand):
                utility += market.rates[route] * routes.utility[route]
                used += market.rates[route]
            scale = target[demand] / utility if utility > 0 else np.nan
            # Where routes tie, keeping the split already found saves finding it again.
            if used * scale <= market.volume[demand] and held_cost * scale <= plan.cost * (1 + ROUNDING):
                scale_rates(market, demand, scale)
                held_cost *= scale
            else:
                if plan.cost == 0:
                    adopt(market, demand, cheapest_plan(market, market.tie_price, demand, target[demand]))
                else:
                    adopt(market, demand, plan)
                held_cost = plan.cost
        saving += market.class_size[demand] * (held_cost - plan.cost)
    return saving


@helper
def _regret(market: Market, demand: int, route: int, plan: Plan, target: float) -> float:
    """By what fraction a route costs more than the demand's cheapest plan. Follows `cheapest_plan`."""
    volume_price = (plan.marginal_cost * target - plan.cost) / market.volume[demand]
    cost = market.route_cost[route - market.routes.start[demand]]
    worth = plan.marginal_cost * market.routes.utility[route]
    return float((cost + volume_price - worth) / (cost + abs(worth) + 1e-300))


@kernel
def find_margins(market: Market, members: Ints, target: Floats, margin: Floats) -> None:
    """Roughly, the fraction by which prices would have to move for each member to change its plan."""
    for position, demand in enumerate(members):
        plan = cheapest_plan(market, market.unit_price, demand, target[demand])
        least = np.inf
        if plan.slow >= 0 and plan.slow_rate > 0:  # the fast route alone is an alternative
            least = abs(1 - plan.cost / (plan.marginal_cost * target[demand] + 1e-300))
        for route in span(market.routes.start, demand):
            if market.allowed[route] and route != plan.fast and route != plan.slow:
                least = min(least, _regret(market, demand, route, plan, target[demand]))
        margin[position] = least


@kernel
def settle(market: Market, members: Ints, target: Floats, ceiling: Floats) -> int:
    """Apply the prices that prove a level: freeze the members that pay, and bar the rest from priced routes.

    Those that still have a choice move to the front of `members`, and their number is returned.
    """
    routes, remaining = market.routes, 0
    for demand in members:
        plan = cheapest_plan(market, market.unit_price, demand, target[demand])
        first = routes.start[demand]
        volume, free_ceiling = market.volume[demand], 0.0
        for route in span(routes.start, demand):
            if market.allowed[route] and market.route_cost[route - first] == 0:
                free_ceiling = max(free_ceiling, routes.utility[route] * volume)

        if not market.frozen[demand] and free_ceiling > 0 and free_ceiling >= target[demand]:
            ceiling[demand] = min(ceiling[demand], free_ceiling)
            for route in span(routes.start, demand):
                if market.allowed[route] and market.route_cost[route - first] > 0:
                    market.allowed[route], market.rates[route] = False, 0.0
        else:
            market.frozen[demand], ceiling[demand] = True, target[demand]
            if target[demand] == 0 or not _keep_tied_routes(market, demand, plan, target[demand]):
                continue
        members[remaining] = demand
        remaining += 1
    return remaining


@helper
def _keep_tied_routes(market: Market, demand: int, plan: Plan, target: float) -> bool:
    """Bar a frozen demand from the routes that cost more than its plan. Says whether it still has a choice."""
    routes, volume = market.routes, market.volume[demand]
    tied, used, utility, utilities_differ = 0, 0.0, 0.0, False
    for route in span(routes.start, demand):
        if market.allowed[route]:
            if market.rates[route] == 0 and _regret(market, demand, route, plan, target) > TIE:
                market.allowed[route] = False
            else:
                utilities_differ |= tied > 0 and routes.utility[route] != utility
                tied, used, utility = tied + 1, used + market.rates[route], routes.utility[route]
    if plan.cost < plan.marginal_cost * target * (1 - TIE) and used >= volume * (1 - TIE):
        market.uses_all_volume[demand] = True
    return tied > (2 if market.uses_all_volume[demand] and utilities_differ else 1)
