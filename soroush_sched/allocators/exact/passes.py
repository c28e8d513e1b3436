"""The passes over all the demands that still have a choice, which are called the members."""

import numpy as np

from soroush_sched.allocators.exact.market import Market, add_exactly, post_prices, scale_rates, take_spare
from soroush_sched.allocators.exact.plans import Plan, adopt, cheapest_plan, cost_routes, regret
from soroush_sched.arrays import Floats, Ints, span
from soroush_sched.jit import helper, kernel

OPEN_TOLERANCE = 1e-12
CLOSED_TOLERANCE = 1e-10  # wider, since nothing can relieve a closed edge
LEAST_EXCESS = OPEN_TOLERANCE / 4
ROUNDING = 1e-13


@kernel
def shop(market: Market, members: Ints, target: Floats, marginal: Floats, margin: Floats, move: bool) -> float:
    """Fill in the marginal costs, and return by how much the cheapest plans cost more than all the edges are worth.

    With `move`, the targets are new: each member that is not frozen moves to a cheapest plan. Unless `margin` is
    empty, it gets roughly the fraction by which prices would have to move for each member to change its plan.
    """
    worth, total_price = post_prices(market)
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
