"""Given a price for each edge, a demand's cheapest way to reach a target utility.

Draw each route as a point (utility, cost), and idling as (0, 0). The cheapest plan lies on the lower convex hull of
these points, so it mixes at most two: a slow one that falls short of the target, and a fast one that reaches it.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.exact.market import NO_ROUTE, Market, edge_of, scale_rates
from soroush_sched.arrays import span
from soroush_sched.jit import helper

COST_ROUNDING = 2e-15
TRACE = 1e-30  # too small to change any cost but a zero


class Plan(NamedTuple):
    slow: int  # a route, or NO_ROUTE when the demand idles for the rest of its volume
    slow_rate: float
    fast: int
    fast_rate: float
    cost: float
    marginal_cost: float  # of one more unit of utility
    volume_price: float  # what one more unit of volume would save


@helper
def cost_routes(market: Market, demand: int, break_ties: bool) -> float:
    """Fill in `route_cost`, and return the cost of the held rates. Later prices can break ties among free routes."""
    routes, held_cost = market.routes, 0.0
    for place, route in enumerate(span(routes.start, demand)):
        cost = np.inf
        if market.allowed[route]:
            cost = 0.0
            for hop in span(routes.hop_start, route):
                edge = edge_of(market, hop)
                price = edge.unit_price + TRACE * edge.later_price if break_ties else edge.unit_price
                cost += routes.usage[hop] * price
            held_cost += cost * market.rates[route]
        market.route_cost[place] = cost
    return held_cost


@helper
def cheapest_plan(market: Market, demand: int, target: float) -> Plan:
    """Follows `cost_routes`. Draws a line through two points, and swaps in the one furthest below it, until none is."""
    own, costs = market.demands[demand], market.route_cost
    first = market.routes.start[demand]
    utility = market.routes.utility[first : market.routes.start[demand + 1]]
    slow, fast = own.slow, own.fast
    if slow == NO_ROUTE:
        falls_short = not own.uses_all_volume
    else:
        falls_short = costs[slow] < np.inf and utility[slow] * own.volume < target
    if not (falls_short and costs[fast] < np.inf and utility[fast] * own.volume >= target):
        slow, fast = _slowest_and_fastest(utility, costs)
        slow = slow if own.uses_all_volume else NO_ROUTE

    while True:
        slow_utility, slow_cost = (0.0, 0.0) if slow == NO_ROUTE else (utility[slow], costs[slow])
        slope = (costs[fast] - slow_cost) / (utility[fast] - slow_utility)
        volume_price = slope * slow_utility - slow_cost
        noise = COST_ROUNDING * slow_cost
        lowest, depth = NO_ROUTE, 0.0 if own.uses_all_volume else -volume_price
        depth = max(depth, noise)
        for place in range(len(utility)):
            below = slow_cost + slope * (utility[place] - slow_utility) - costs[place] * (1 + COST_ROUNDING)
            if below > depth:
                lowest, depth = place, below
        if not depth > noise:
            break
        if lowest == NO_ROUTE or utility[lowest] <= slow_utility:
            slow = lowest
        elif utility[lowest] * own.volume >= target or utility[lowest] >= utility[fast]:
            fast = lowest
        else:
            slow = lowest
    own.slow, own.fast = slow, fast

    if slow == NO_ROUTE:
        rate = min(target / utility[fast], own.volume)
        return Plan(NO_ROUTE, 0.0, first + fast, rate, rate * costs[fast], slope, 0.0)
    rate = min(max((target - slow_utility * own.volume) / (utility[fast] - slow_utility), 0.0), own.volume)
    cost = (own.volume - rate) * slow_cost + rate * costs[fast]
    return Plan(first + slow, own.volume - rate, first + fast, rate, cost, slope, volume_price)


@helper
def _slowest_and_fastest(utility: np.ndarray, costs: np.ndarray) -> tuple[int, int]:
    slowest, fastest, least, most = 0, 0, np.inf, 0.0
    for place in range(len(utility)):
        if costs[place] < np.inf:
            if utility[place] < least:
                slowest, least = place, utility[place]
            if utility[place] > most:
                fastest, most = place, utility[place]
    return slowest, fastest


@helper
def regret(market: Market, demand: int, route: int, plan: Plan) -> tuple[float, float]:
    """How much more a unit of rate costs on a route than in the plan, and the sum of the costs compared."""
    routes, first = market.routes, market.routes.start[demand]
    slow_utility = slow_cost = 0.0
    if plan.slow != NO_ROUTE:
        slow_utility, slow_cost = routes.utility[plan.slow], market.route_cost[plan.slow - first]
    cost, rise = market.route_cost[route - first], plan.marginal_cost * (routes.utility[route] - slow_utility)
    return cost - slow_cost - rise, cost + slow_cost + abs(rise)


@helper
def adopt(market: Market, demand: int, plan: Plan) -> None:
    scale_rates(market, demand, 0.0)
    market.rates[plan.fast] = plan.fast_rate
    if plan.slow != NO_ROUTE:
        market.rates[plan.slow] = plan.slow_rate
