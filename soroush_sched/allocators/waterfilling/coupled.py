"""Waterfilling under affine constraints, which it cannot see. Both ways are heuristics."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from soroush_sched.allocators.model.coupling import Coupling
from soroush_sched.allocators.model.graph import Graph, usable_part
from soroush_sched.allocators.waterfilling.exchange import exchange
from soroush_sched.arrays import Floats

EXCHANGES = 4


def waterfill_coupled(graph: Graph, coupling: Coupling, waterfill: Callable[[Graph], Floats]) -> Floats:
    if coupling.offers is None:  # fill as if there were no constraints, and hand on what they cut back
        return fill_plain_routes(graph, coupling, coupling.enforce(waterfill(replace(graph, coupling=None))), waterfill)

    rates = fill_plain_routes(graph, coupling, np.zeros(len(graph.routes.utility)), waterfill)
    for _ in range(EXCHANGES):
        # Half of the spare volume is kept, so that a demand can take its part of what the exchange frees.
        spare_volume = np.maximum(graph.volume - graph.per_demand(rates), 0.0) / 2
        exchange(coupling.offers, graph.route_demand, graph.count, graph.routes.utility, spare_volume, rates)
        rates = fill_plain_routes(graph, coupling, graph.trim(rates), waterfill)
    return rates


def fill_plain_routes(graph: Graph, coupling: Coupling, rates: Floats, waterfill: Callable[[Graph], Floats]) -> Floats:
    """Share out the capacity and volume that `rates` leave, over routes that no constraint mentions."""
    utility = graph.routes.utility.copy()
    utility[coupling.route] = 0.0
    capacity = graph.capacity * np.maximum(1 - graph.loads(rates), 0.0)
    volume = np.maximum(graph.volume - graph.per_demand(rates), 0.0)
    rest, kept = usable_part(Graph(capacity, graph.weight, volume, graph.count, graph.routes._replace(utility=utility)))
    rates[kept] += waterfill(rest)
    return rates
