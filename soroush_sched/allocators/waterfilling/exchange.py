"""Trade rate on plain routes for rate on coupled ones that give the same utility from less of the graph.

This is how waterfilling, which cannot see affine constraints, still gains from space sharing.
"""

import numpy as np

from soroush_sched.allocators.model.coupling import Offers
from soroush_sched.arrays import Floats, Ints, span
from soroush_sched.jit import helper, kernel


@helper
def _affordable(offers: Offers, position: int, utility: Floats, rates: Floats, spare_volume: float) -> float:
    plain = offers.replaces[position]
    ratio = utility[offers.route[position]] / utility[plain]
    return float(min(rates[plain] / ratio, spare_volume / max(1 - ratio, 1e-12)))


@kernel
def exchange(
    offers: Offers, route_demand: Ints, count: Floats, utility: Floats, spare_volume: Floats, rates: Floats
) -> None:
    """Take each offer as far as both sides can. Utilities stay the same, and volume is spent instead."""
    for offer in range(len(offers.start) - 1):
        left = right = largest = 0.0
        for position in span(offers.start, offer):
            demand = route_demand[offers.route[position]]
            most = _affordable(offers, position, utility, rates, spare_volume[demand])
            left += most * count[demand] * (offers.side[position] >= 0)
            right += most * count[demand] * (offers.side[position] < 0)
            largest = max(largest, most)
        for position in span(offers.start, offer):
            route, plain, side = offers.route[position], offers.replaces[position], offers.side[position]
            demand = route_demand[route]
            rise = _affordable(offers, position, utility, rates, spare_volume[demand])
            if side == 0:
                rise = min(rise, left - largest)
            elif rise > 0:
                rise *= min(left, right) / (left if side > 0 else right)
            fall = rise * utility[route] / utility[plain]
            rates[route], rates[plain] = rates[route] + rise, np.maximum(rates[plain] - fall, 0.0)
            spare_volume[demand] = max(spare_volume[demand] - (rise - fall), 0.0)
