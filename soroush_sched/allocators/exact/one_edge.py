"""The oracle for demands that all wait for the same edge, as jobs do on a cluster of one GPU type."""

import numpy as np

from soroush_sched.allocators.exact import exact_with_prices
from soroush_sched.allocators.exact.filling import Filling
from soroush_sched.allocators.exact.levels import Cut, raise_levels
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats

ROUNDING = 1e-14


def has_one_edge(graph: Graph) -> bool:
    """Every demand has one route, and it crosses only the edge that all the others cross."""
    routes = graph.routes
    if graph.coupling is not None or not len(routes.edge) == len(routes.utility) == len(graph.weight) > 0:
        return False
    one_each = np.arange(len(routes.start))
    return bool(((routes.start == one_each) & (routes.hop_start == one_each)).all() and np.ptp(routes.edge) == 0)


def fill_exactly(
    graph: Graph, filling: Filling, guesses: list[Floats], solver: str | None
) -> tuple[Floats, list[Floats]]:
    """As `exact_with_prices`, but with one edge there are no prices to search for."""
    if solver is not None or not has_one_edge(graph):
        return exact_with_prices(graph, filling, guesses, solver)
    oracle = _OneEdge(graph)
    utility = raise_levels(oracle, filling, graph.volume * graph.routes.utility)
    return np.minimum(utility / graph.routes.utility, graph.volume), oracle.proofs


class _OneEdge:
    def __init__(self, graph: Graph) -> None:
        self._is_edge = np.arange(len(graph.capacity)) == graph.routes.edge[0]
        self._cost = graph.routes.usage * graph.count / (graph.routes.utility * graph.capacity[self._is_edge])
        self.proofs: list[Floats] = []

    def cut(self, target: Floats) -> Cut | None:
        excess = float((self._cost * target).sum()) - 1
        return Cut(self._cost, excess) if excess > ROUNDING else None

    def freeze(self, target: Floats, ceiling: Floats) -> None:
        ceiling[:] = target
        self.proofs.append(self._is_edge.astype(np.float64))
