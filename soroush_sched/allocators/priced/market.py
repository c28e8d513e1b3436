"""The compiled passes of `priced`: demands answer the edges' prices, and prices answer the loads.

A unit of level is worth `level ** -steepness` to a demand. At a fixed steepness the equilibrium is the α-fair
allocation, which tends to the max-min fair one as the steepness grows. An edge's price is kept as the level of a
demand that would just pay it, so prices stay about right while the steepness rises.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from soroush_sched.allocators.model.graph import Routes
from soroush_sched.arrays import Ints, span
from soroush_sched.jit import helper, kernel

Records = NDArray[np.void]

DEMAND = np.dtype(
    [
        ("log_level", float),
        ("size", float),  # the class's weight
        ("footprint", float),  # the part of the graph that a unit of level takes, so that cheap demands do not outbid
        ("priced_part", float),  # of its worth that goes on edges. The rest is the price of its own volume
        ("routes_in_use", int),
    ]
)
ROUTE = np.dtype(
    [
        ("split", float),  # the part of the demand's level that it carries
        ("volume", float),  # the part of the demand's volume that a unit of level takes here
        ("cost", float),  # of a unit of level, over its worth
    ]
)
EDGE = np.dtype(
    [
        ("log_level", float),
        ("scale", float),  # turns an amount into a part of the capacity
        ("price", float),  # of a unit
        ("used", float),
        ("overload", float),  # the logarithm of load over capacity
        ("importance", float),  # the part of its users' costs that its price makes up
        ("elasticity", float),  # how readily its users give way to a rise in their costs
        ("importance_sum", float),
        ("elasticity_sum", float),
    ]
)

SURVEY_EVERY = 4  # passes. The others skip routes out of use, and keep each edge's importance and elasticity
WIDEST_LOG_PRICE = 500.0  # either side of 0, to stay well inside a double

# The rest were found by search over servers, pools and networks. None is delicate.
FIRST_STEEPNESS = 1.8
RISING_PART = 0.8  # of the passes. The last ones let the prices settle
LEVEL_DAMPING = 1.75
VOLUME_STEP = 0.5
MOST_COST = 80.0  # a route that is about to be dropped must not drag its demand's level down
MOST_GAIN = 20.0
LEAST_SPLIT = 3e-4
ENTRY_SPLIT = 3e-3
PRICE_STEP = 0.7
PRICE_LEAD = 0.8  # the weight of the overload's change, which damps the swing between prices and splits
MOST_PRICE_STEP = 6.0
MOST_OVERLOAD = 1.0
MOST_UNDERLOAD = 2.0
SPLIT_ELASTICITY = 0.43
LEAST_ELASTICITY = 0.05
LEAST_IMPORTANCE = 1e-3  # a price that fell further would take too long to come back


class Market(NamedTuple):
    demands: Records
    routes: Records
    edges: Records
    in_use: Ints  # the routes that carry something, at the head of each demand's range


@kernel
def run_passes(routes: Routes, market: Market, passes: int, last_steepness: float, tolerance: float) -> float:
    """Stops early once nothing moves by more than `tolerance` at the last steepness. Returns the steepness reached."""
    wanted = steepness = FIRST_STEEPNESS
    growth = (last_steepness / FIRST_STEEPNESS) ** (1 / (RISING_PART * passes))
    for number in range(passes):
        survey = number % SURVEY_EVERY == 0
        steepness, middle = _post_prices(market, wanted)
        change = 0.0
        for demand in range(len(market.demands)):
            if routes.start[demand] < routes.start[demand + 1]:
                change = max(change, _answer_prices(routes, market, demand, steepness, middle, survey))
        change = max(change, _answer_loads(market, steepness, survey))
        if survey and change <= tolerance:
            if wanted == last_steepness:
                break
            wanted *= 2
        wanted = min(wanted * growth, last_steepness)
    return steepness


@helper
def _post_prices(market: Market, wanted: float) -> tuple[float, float]:
    """Returns the steepness, lowered if levels are too far apart for it, and the level whose price is 1."""
    lowest, highest = np.inf, -np.inf
    for edge in market.edges:
        if edge["importance"] > 0:
            lowest, highest = min(lowest, edge["log_level"]), max(highest, edge["log_level"])
    if lowest > highest:
        lowest = highest = 0.0
    middle = (lowest + highest) / 2
    steepness = min(wanted, WIDEST_LOG_PRICE / (highest - middle))
    for edge in market.edges:
        edge["log_level"] = min(edge["log_level"], middle + WIDEST_LOG_PRICE / steepness)
        edge["price"] = _worth(edge["log_level"] - middle, steepness) * edge["scale"]
        edge["used"] = edge["importance_sum"] = edge["elasticity_sum"] = 0.0
    return steepness, middle


@helper
def _worth(log_level: float, steepness: float) -> float:
    return float(np.exp(_within(-steepness * log_level, -WIDEST_LOG_PRICE, WIDEST_LOG_PRICE)))


@helper
def _within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@helper
def _answer_prices(routes: Routes, market: Market, number: int, steepness: float, middle: float, survey: bool) -> float:
    """Move one demand's level and split, and load its edges. Returns the largest move."""
    demand, first = market.demands[number], routes.start[number]
    if survey:
        for route in span(routes.start, number):
            market.in_use[route] = route
        demand["routes_in_use"] = routes.start[number + 1] - first
    last = first + demand["routes_in_use"]
    per_worth = demand["size"] / (demand["footprint"] * _worth(demand["log_level"] - middle, steepness))

    mean_cost = mean_volume = 1e-100
    for place in range(first, last):
        route, price = market.in_use[place], 0.0
        for hop in span(routes.hop_start, route):
            price += routes.usage[hop] * market.edges[np.uint64(routes.edge[hop])]["price"]
        state = market.routes[route]
        state["cost"] = price * per_worth / routes.utility[route]
        mean_cost += state["split"] * min(state["cost"], MOST_COST)
        mean_volume += state["split"] * state["volume"]

    # A demand that cannot rise as far as prices allow puts the rest of its worth on its own volume.
    rise = -np.log(mean_cost) / steepness
    out_of_reach = max(demand["log_level"] + rise + np.log(mean_volume), 0.0)
    demand["priced_part"] += VOLUME_STEP * (_worth(out_of_reach, steepness) - demand["priced_part"])
    per_cost, per_volume = demand["priced_part"] / mean_cost, (1 - demand["priced_part"]) / mean_volume

    kept, total, volume, change = first, 0.0, 1e-100, 0.0
    for place in range(first, last):
        route = market.in_use[place]
        state = market.routes[route]
        dearness = _within(state["cost"] * per_cost + state["volume"] * per_volume, 1 / MOST_GAIN, MOST_GAIN)
        split = state["split"] / np.sqrt(dearness)
        if dearness < 1:
            split = max(split, ENTRY_SPLIT * (1 - dearness))
        elif split < LEAST_SPLIT:
            split = 0.0
        change = max(change, abs(split - state["split"]))
        state["split"], market.in_use[kept] = split, route
        kept, total, volume = kept + (split > 0), total + split, volume + split * state["volume"]
    demand["routes_in_use"] = kept - first
    log_level = min(demand["log_level"] + rise * steepness / (steepness + LEVEL_DAMPING), np.log(total / volume))
    change, demand["log_level"] = max(change, abs(log_level - demand["log_level"])), log_level

    utility = np.exp(log_level) * demand["size"]
    for place in range(first, kept):
        route = market.in_use[place]
        state = market.routes[route]
        state["split"] /= total
        rate = state["split"] * utility / routes.utility[route]
        per_price = per_worth / (routes.utility[route] * max(state["cost"], 1.0))
        elasticity = demand["priced_part"] / steepness + SPLIT_ELASTICITY * (1 - state["split"])
        for hop in span(routes.hop_start, route):
            edge, used = market.edges[np.uint64(routes.edge[hop])], routes.usage[hop] * rate
            edge["used"] += used
            if survey:
                importance = used * (routes.usage[hop] * edge["price"] * per_price)
                edge["importance_sum"] += importance
                edge["elasticity_sum"] += importance * elasticity
    return float(change)


@helper
def _answer_loads(market: Market, steepness: float, survey: bool) -> float:
    """A Newton step on each edge's price. Returns the largest overload, or underload of an edge that matters."""
    change = 0.0
    for edge in market.edges:
        if edge["used"] == 0:
            edge["importance"] = 0.0
        elif survey:
            edge["importance"] = max(edge["importance_sum"] / edge["used"], 1e-100)
            edge["elasticity"] = edge["elasticity_sum"] / (edge["importance"] * edge["used"])
        overload = _within(np.log(edge["used"] * edge["scale"]), -MOST_UNDERLOAD, MOST_OVERLOAD)
        push = overload + PRICE_LEAD * (overload - edge["overload"])
        step = PRICE_STEP * push / (LEAST_ELASTICITY + edge["elasticity"] * edge["importance"])
        step = _within(step, -MOST_PRICE_STEP, MOST_PRICE_STEP)
        if edge["importance"] > 0:
            step = max(step, np.log(LEAST_IMPORTANCE / edge["importance"]))
            edge["importance"] = min(edge["importance"] * np.exp(step), 1.0)
        edge["overload"] = overload
        edge["log_level"] -= step / steepness
        change = max(change, overload, -overload * (edge["importance"] - LEAST_IMPORTANCE))
    return change
