"""The paper's graph model (§2.1, appendix A) as flat arrays.

A *route* is one demand on one of its paths, which the paper calls a subdemand. A *hop* is one edge of one
route. Allocators take a `Graph` and return a rate for each route.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.coupling import Coupling
from soroush_sched.arrays import Flags, Floats, Ints, owners, span, starts, sum_by, take_ranges
from soroush_sched.jit import kernel


class Routes(NamedTuple):
    start: Ints  # demand k owns routes start[k] to start[k + 1]
    utility: Floats  # per unit of rate
    hop_start: Ints  # route r owns hops hop_start[r] to hop_start[r + 1]
    edge: Ints
    usage: Floats  # of the hop's edge, per unit of rate


@dataclass(frozen=True)
class Graph:
    """A problem whose routes are all usable: see `usable_part`. Each demand stands for `count` like it."""

    capacity: Floats
    weight: Floats
    volume: Floats
    count: Floats
    routes: Routes
    coupling: Coupling | None = None

    @cached_property
    def route_demand(self) -> Ints:
        return owners(self.routes.start)

    @cached_property
    def hop_route(self) -> Ints:
        return owners(self.routes.hop_start)

    @cached_property
    def edge_scale(self) -> Floats:
        """What turns an amount of each edge into a fraction of it. No hop crosses an edge where it is 0."""
        return np.divide(1.0, self.capacity, out=np.zeros(len(self.capacity)), where=self.capacity > 0)

    def per_demand(self, by_route: Floats) -> Floats:
        return sum_by(self.route_demand, by_route, len(self.weight))

    def utilities(self, rates: Floats) -> Floats:
        return self.per_demand(rates * self.routes.utility)

    def loads(self, rates: Floats) -> Floats:
        """The fraction of each edge that `rates` take."""
        used, rounding = np.zeros(len(self.capacity)), np.zeros(len(self.capacity))
        _add_usage(self.routes, self.count, rates, used, rounding)
        return used * self.edge_scale

    def footprints(self) -> Floats:
        """For each route, the sum of the fractions of its edges that a unit of rate takes."""
        return sum_by(self.hop_route, self.routes.usage * self.edge_scale[self.routes.edge], len(self.routes.utility))

    def ceilings(self, allowed: Flags | None = None) -> Floats:
        """An upper bound on each demand's utility over the `allowed` routes, whatever the others get."""
        if allowed is None:
            allowed = np.ones(len(self.routes.utility), np.bool_)
        ceiling = np.empty(len(self.weight))
        _find_ceilings(self.routes, self.capacity, self.volume, self.count, allowed, ceiling)
        return ceiling

    def trim(self, rates: Floats) -> Floats:
        """Scale back whatever a solver's tolerance left above a volume or a capacity."""
        rates = np.maximum(rates, 0.0)
        _fit_volumes(self.routes, self.volume, rates)
        if self.coupling is not None:
            rates = self.coupling.enforce(rates)
        loads = self.loads(rates)
        if loads.max(initial=0.0) > 1.0:
            _fit_capacities(self.routes, loads, rates)
            if self.coupling is not None:
                rates = self.coupling.enforce(rates)
        return rates

    def take(self, demands: Ints, count: Floats) -> "Graph":
        """The graph of some demands alone, without any coupling."""
        start, routes = take_ranges(self.routes.start, demands)
        hop_start, hops = take_ranges(self.routes.hop_start, routes)
        _, utility, _, edge, usage = self.routes
        taken = Routes(start, utility[routes], hop_start, edge[hops], usage[hops])
        return Graph(self.capacity, self.weight[demands], self.volume[demands], count, taken)


def usable_part(graph: Graph) -> tuple[Graph, Flags]:
    """Drop the routes that can give nothing and the hops that limit nothing. Also say which routes stay."""
    start, utility, hop_start, edge, usage = graph.routes
    limiting = (usage > 0) & np.isfinite(graph.capacity)[edge]
    keep = (utility > 0) & (graph.volume > 0)[graph.route_demand]
    keep[graph.hop_route[limiting & (graph.capacity == 0)[edge]]] = False
    if keep.all() and limiting.all():
        return graph, keep
    limiting &= keep[graph.hop_route]
    hops_per_route = np.diff(starts(limiting)[hop_start])[keep]
    routes = Routes(starts(keep)[start], utility[keep], starts(hops_per_route), edge[limiting], usage[limiting])
    coupling = graph.coupling.take(keep) if graph.coupling is not None else None
    return replace(graph, routes=routes, coupling=coupling), keep


@kernel
def _add_usage(routes: Routes, count: Floats, rates: Floats, used: Floats, rounding: Floats) -> None:
    """Kahan's summation, because the exact allocator reads a million terms' sum to twelve digits."""
    for demand in range(len(count)):
        for route in span(routes.start, demand):
            if rates[route] != 0:
                for hop in span(routes.hop_start, route):
                    edge = routes.edge[hop]
                    term = routes.usage[hop] * rates[route] * count[demand] - rounding[edge]
                    total = used[edge] + term
                    used[edge], rounding[edge] = total, (total - used[edge]) - term


@kernel
def _find_ceilings(
    routes: Routes, capacity: Floats, volume: Floats, count: Floats, allowed: Flags, ceiling: Floats
) -> None:
    for demand in range(len(count)):
        by_volume = by_edges = 0.0
        for route in span(routes.start, demand):
            if allowed[route]:
                most = np.inf
                for hop in span(routes.hop_start, route):
                    most = min(most, capacity[routes.edge[hop]] / (routes.usage[hop] * count[demand]))
                by_edges += most * routes.utility[route]
                by_volume = max(by_volume, volume[demand] * routes.utility[route])
        ceiling[demand] = min(by_volume, by_edges)


@kernel
def _fit_volumes(routes: Routes, volume: Floats, rates: Floats) -> None:
    for demand in range(len(volume)):
        total = 0.0
        for route in span(routes.start, demand):
            total += rates[route]
        if total > volume[demand]:
            for route in span(routes.start, demand):
                rates[route] = rates[route] / total * volume[demand]


@kernel
def _fit_capacities(routes: Routes, loads: Floats, rates: Floats) -> None:
    for route in range(len(rates)):
        worst = 1.0
        for hop in span(routes.hop_start, route):
            worst = max(worst, loads[routes.edge[hop]])
        rates[route] /= worst
