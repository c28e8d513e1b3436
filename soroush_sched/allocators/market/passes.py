"""The compiled passes of `priced`: demands answer the edges' prices, and prices answer the loads."""

import numpy as np

from soroush_sched.allocators.market.state import Market
from soroush_sched.allocators.model.graph import Routes
from soroush_sched.arrays import span
from soroush_sched.jit import helper, kernel

WIDEST_LOG_PRICE = 300.0  # either side of 0, so that a price over a worth fits in a double
FREE_LOG_PRICE = -WIDEST_LOG_PRICE - 30  # so far under the least worth that every demand takes such an edge for free
NEXT_TO_NOTHING = 1e-100
ROUNDING = 1e-10

# The rest were found by search over servers, pools and networks.
SURVEY_EVERY = 6  # passes. The others skip routes out of use, and keep each edge's importance and elasticity
FIRST_STEEPNESS = 1.2
RISING_PART = 0.8  # of the passes. The last ones let the prices settle
LINGERING = 1.5  # at low steepness, while demands of all levels still feel one another's prices

LEVEL_DAMPING = 1.3
SPLIT_RESPONSE = 0.66  # of the logarithm of a route's split to its dearness
MOST_DEARNESS = 12.0  # so that a route about to be dropped does not drag its demand's level down
LEAST_PRICED_PART = 1e-4
SPREAD_STAKE = 3.0
CLEARLY_CHEAPER = 0.99
ENTRY_SPLIT = 0.015
LEAST_SPLIT = 5e-4
TREND_KEPT, TREND_GAIN, MOST_TREND_STEP = 0.95, 0.4, 0.1

PRICE_STEP = 0.9
PRICE_LEAD = 0.5  # the weight of the overload's change, which damps the swing between prices and splits
MOST_PRICE_STEP = 5.0
WARIER, BOLDER, MOST_CAUTION = 1.2, 0.85, 30.0  # steps shrink while the load swings at most passes
SPLIT_ELASTICITY = 0.3
LEAST_ELASTICITY = 0.05
NEARLY_FULL = -0.05  # as an overload
LEAST_IMPORTANCE = 0.015  # of a full edge, whose price would otherwise take many passes to be felt
FREE_BELOW = 0.007  # as an importance


@kernel
def run_passes(
    routes: Routes, market: Market, passes: int, last_steepness: float, tolerance: float
) -> tuple[float, int]:
    """Returns the steepness reached, and how many passes were summed at it: their mean evens out the last swings.

    While nothing is off by more than `tolerance`, the steepness rises faster, and at its end the passes stop.
    """
    progress, steepness, summed = 0.0, FIRST_STEEPNESS, 0
    for number in range(passes):
        survey = number % SURVEY_EVERY == 0
        wanted = FIRST_STEEPNESS * (last_steepness / FIRST_STEEPNESS) ** (min(progress, 1.0) ** LINGERING)
        steepness, middle = _post_prices(market, wanted)
        error = 0.0
        for demand in range(len(market.demands)):
            if routes.start[demand] < routes.start[demand + 1]:
                error = max(error, _answer_prices(routes, market, demand, steepness, middle, survey))
        _open_seats(market)
        if progress >= 1 or number == passes - 1:
            _add_to_sums(market)
            summed += 1
        error = max(error, _answer_loads(market, steepness, survey))
        if survey and error <= tolerance:
            if progress >= 1:
                break
            progress *= 2
        progress += 1 / (RISING_PART * passes)
    return steepness, summed


@helper
def _within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@helper
def _worth(log_level: float, steepness: float) -> float:
    return float(np.exp(_within(-steepness * log_level, -WIDEST_LOG_PRICE, WIDEST_LOG_PRICE)))


@helper
def _post_prices(market: Market, wanted: float) -> tuple[float, float]:
    """Returns the steepness, lowered if levels are too far apart for it, and the log-level whose worth is 1."""
    lowest, highest = 0.0, -np.inf
    for edge in market.edges:
        lowest = min(lowest, edge["log_level"])
        if edge["importance"] > FREE_BELOW:
            highest = max(highest, edge["log_level"])
    reach = max(highest - lowest, 0.0) / 2
    middle, steepness = lowest + reach, min(wanted, 0.9 * WIDEST_LOG_PRICE / reach)
    for number, edge in enumerate(market.edges):
        edge["log_level"] = min(edge["log_level"], middle - FREE_LOG_PRICE / steepness)
        market.price[number] = np.exp(steepness * (middle - edge["log_level"])) * edge["scale"]
        market.used[number] = edge["importance_sum"] = edge["elasticity_sum"] = 0.0

    for meeting in market.meetings:  # its seats together cost what the shared edge does
        shared, total = market.edges[meeting["shared_edge"]], 0.0
        for number in range(meeting["first_seat"], meeting["end_seat"]):
            total += market.price[number] / market.edges[number]["scale"]
        for number in range(meeting["first_seat"], meeting["end_seat"]):
            seat = market.edges[number]
            share = seat["seat_share"] = max(market.price[number] / (seat["scale"] * total), NEXT_TO_NOTHING)
            market.price[number] = share * market.price[meeting["shared_edge"]] / shared["scale"] * seat["scale"]
            seat["log_level"] = shared["log_level"] - np.log(share) / steepness
    return steepness, middle


@helper
def _answer_prices(routes: Routes, market: Market, number: int, steepness: float, middle: float, survey: bool) -> float:
    """Move one demand's level and split, and load its edges. Returns the largest move."""
    demand = market.demands[number]
    if survey:
        demand["first_place"], demand["end_place"] = routes.start[number], routes.start[number + 1]
        for route in span(routes.start, number):
            market.in_use[route] = route
    first, end = demand["first_place"], demand["end_place"]
    per_worth = demand["size"] / (demand["footprint"] * _worth(demand["log_level"] - middle, steepness))

    # What a unit of level costs and how much volume it takes: on each route, and over the split.
    mean_cost = volume_squares = volume_costs = 0.0
    mean_volume, least_volume, most_volume = NEXT_TO_NOTHING, np.inf, NEXT_TO_NOTHING
    for place in range(first, end):
        route, price = market.in_use[place], 0.0
        for hop in span(routes.hop_start, route):
            price += routes.usage[hop] * market.price[np.uint64(routes.edge[hop])]
        state = market.routes[route]
        state["cost"] = max(price * per_worth / routes.utility[route], NEXT_TO_NOTHING**2)
        if state["split"] > 0:
            cost, volume = state["split"] * min(state["cost"], MOST_DEARNESS), state["volume"]
            mean_cost, mean_volume = mean_cost + cost, mean_volume + state["split"] * volume
            volume_squares, volume_costs = volume_squares + state["split"] * volume**2, volume_costs + cost * volume
            least_volume, most_volume = min(least_volume, volume), max(most_volume, volume)
    rise = -np.log(mean_cost) / steepness

    # A demand whose volume stops it short of that rise spends part of its worth on the volume, and so turns to
    # faster routes. That lifts its level, so the part is solved for with the turn included, or it would swing.
    headroom = -np.log(mean_volume) - demand["log_level"] - rise
    lift = SPLIT_RESPONSE * max(volume_squares / mean_volume**2 - 1, 0.0)
    drop = SPLIT_RESPONSE * (1 - volume_costs / mean_cost / mean_volume)
    priced_part = (1 + steepness * (headroom + lift)) / (1 + steepness * max(lift + drop, 0.0))
    priced_part = _within(priced_part, LEAST_PRICED_PART, 1.0)
    # Between equally fast routes only prices are at stake, however low they are.
    stake = min(priced_part + SPREAD_STAKE * (1 - least_volume / most_volume), 1.0)
    per_cost, per_volume = priced_part / (mean_cost * stake), (1 - priced_part) / (mean_volume * stake)
    # Beside a route that is all but free, any other looks dear. A faster one is judged by the demand's worth instead.
    per_faster_cost = min(per_cost, 1 / stake) if priced_part == LEAST_PRICED_PART else per_cost

    kept, total, volume, move = first, 0.0, NEXT_TO_NOTHING, 0.0
    for place in range(first, end):
        route = market.in_use[place]
        state = market.routes[route]
        priced = state["cost"] * (per_faster_cost if state["volume"] < least_volume else per_cost)
        dearness = 1 + priced + state["volume"] * per_volume - 1 / stake
        state["dearness"] = _within(dearness, 1 / MOST_DEARNESS, MOST_DEARNESS)
        split = _next_split(state, mean_volume)
        move = max(move, abs(split - state["split"]))
        state["split"], market.in_use[kept] = split, route
        kept, total, volume = kept + (split > 0), total + split, volume + split * state["volume"]
    log_level = min(demand["log_level"] + rise * steepness / (steepness + LEVEL_DAMPING), np.log(total / volume))
    move = max(move, abs(log_level - demand["log_level"]))
    demand["log_level"], demand["end_place"] = log_level, kept

    for place in range(first, kept):
        market.routes[market.in_use[place]]["split"] /= total
    _load_edges(routes, market, demand)
    if survey:
        _survey_edges(routes, market, demand, steepness, per_worth, 1 / per_cost)
    return float(move)


@helper
def _load_edges(routes: Routes, market: Market, demand: np.void) -> None:
    utility = np.exp(demand["log_level"]) * demand["size"]
    for place in range(demand["first_place"], demand["end_place"]):
        route = market.in_use[place]
        rate = market.routes[route]["split"] * utility / routes.utility[route]
        for hop in span(routes.hop_start, route):
            market.used[np.uint64(routes.edge[hop])] += routes.usage[hop] * rate


@helper
def _survey_edges(
    routes: Routes, market: Market, demand: np.void, steepness: float, per_worth: float, telling_cost: float
) -> None:
    """Add the demand's part in its edges' importance and elasticity. It answers a price as a part of `telling_cost`."""
    utility = np.exp(demand["log_level"]) * demand["size"]
    for place in range(demand["first_place"], demand["end_place"]):
        route = market.in_use[place]
        state = market.routes[route]
        rate, cost_per_price = state["split"] * utility / routes.utility[route], per_worth / routes.utility[route]
        response = 1 / steepness + SPLIT_ELASTICITY * (1 - state["split"])
        importance = rate / max(state["cost"], 1.0)
        elasticity = rate / max(state["cost"], telling_cost) * response
        for hop in span(routes.hop_start, route):
            edge, usage = np.uint64(routes.edge[hop]), routes.usage[hop]
            cost = usage * market.price[edge] * cost_per_price
            market.edges[edge]["importance_sum"] += usage * cost * importance
            market.edges[edge]["elasticity_sum"] += usage * cost * elasticity


@helper
def _next_split(route: np.void, mean_volume: float) -> float:
    """A small difference in cost that lasts builds up a trend, or it would take hundreds of passes to tell."""
    gap = _within(route["dearness"] - 1, -MOST_TREND_STEP, MOST_TREND_STEP)
    trend = route["trend"] * TREND_KEPT + gap * TREND_GAIN
    route["trend"] = trend if trend * gap > ROUNDING else 0.0
    dearness = _within(route["dearness"] + route["trend"], 1 / MOST_DEARNESS, MOST_DEARNESS)
    split = float(route["split"] / np.sqrt(dearness))
    # On a route a hundred times as slow, even a hundredth of the level would take all of the demand's volume.
    slowness = max(float(route["volume"]) / mean_volume, 1.0)
    if dearness < CLEARLY_CHEAPER:
        return max(split, ENTRY_SPLIT * (1 - dearness) / slowness)
    return split if split * slowness >= LEAST_SPLIT else 0.0


@helper
def _open_seats(market: Market) -> None:
    """A meeting takes as much of its shared edge as its seats pay for, and offers each of them that much."""
    for meeting in market.meetings:
        shared, paid = market.edges[meeting["shared_edge"]], 0.0
        for number in range(meeting["first_seat"], meeting["end_seat"]):
            seat = market.edges[number]
            part = market.price[number] / market.price[meeting["shared_edge"]]
            paid += part * market.used[number]
            shared["importance_sum"] += part * seat["importance_sum"]
            shared["elasticity_sum"] += part * seat["elasticity_sum"]
        market.used[meeting["shared_edge"]] += paid
        for number in range(meeting["first_seat"], meeting["end_seat"]):
            market.edges[number]["opened"] = paid * shared["scale"]


@helper
def _answer_loads(market: Market, steepness: float, survey: bool) -> float:
    """A Newton step on each edge's price. Returns the largest overload, or underload of an edge that is paid for."""
    error = 0.0
    for number, edge in enumerate(market.edges):
        used = market.used[number]
        if used == 0:
            edge["importance"] = 0.0
        elif survey:
            edge["importance"] = max(edge["importance_sum"] / used, NEXT_TO_NOTHING)
            edge["elasticity"] = edge["elasticity_sum"] / used
        if edge["opened"] == 0:
            continue
        overload = _within(np.log(used * edge["scale"] / edge["opened"]), -1.0, 1.0)
        swung = overload * edge["overload"] < -ROUNDING
        edge["caution"] = _within(edge["caution"] * (WARIER if swung else BOLDER), 1.0, MOST_CAUTION)
        push = overload + PRICE_LEAD * (overload - edge["overload"])
        step = PRICE_STEP * push / (LEAST_ELASTICITY + edge["elasticity"])
        step = _within(step, -MOST_PRICE_STEP, MOST_PRICE_STEP) / edge["caution"]
        if overload > NEARLY_FULL and edge["importance"] > 0:
            # Seats only split a price. One raised to a heavy demand's worth would make the others free.
            step = max(step, np.log(LEAST_IMPORTANCE / max(edge["importance"], edge["seat_share"])))
        edge["importance"] = min(edge["importance"] * np.exp(step), 1.0)
        edge["log_level"] -= step / steepness
        edge["overload"] = overload
        error = max(error, overload, -overload * edge["importance"])
    return error


@helper
def _add_to_sums(market: Market) -> None:
    for edge in market.edges:
        edge["opened_sum"] += edge["opened"]
    for demand in market.demands:
        level = np.exp(demand["log_level"])
        for place in range(demand["first_place"], demand["end_place"]):
            route = market.routes[market.in_use[place]]
            route["level_sum"] += route["split"] * level
