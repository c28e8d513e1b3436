"""Lexicographic max-min fairness (equation 1), by prices where edges are few and by a sparse LP elsewhere."""

import numpy as np

from soroush_sched.allocators.adaptive import estimate_utilities
from soroush_sched.allocators.filling import Filling, WeightedFilling
from soroush_sched.allocators.graph import Floats, Graph
from soroush_sched.allocators.levels import raise_levels
from soroush_sched.allocators.prices import PriceOracle
from soroush_sched.errors import SolverError

MOST_PRICED_EDGES = 256
SAMPLE_STRIDE = 6


def exact(graph: Graph, *, solver: str | None = None) -> Floats:
    """Naming a solver chooses the LP."""
    return exact_with_prices(graph, solver=solver)[0]


def exact_with_prices(
    graph: Graph,
    filling: Filling | None = None,
    guesses: list[Floats] | None = None,
    solver: str | None = None,
) -> tuple[Floats, list[Floats]]:
    """The rates, and the prices that settled each level, which are good `guesses` for a similar graph."""
    filling = filling or WeightedFilling(graph.weight)
    if solver is None and graph.coupling is None and len(graph.capacity) <= MOST_PRICED_EDGES:
        try:
            oracle = by_prices(graph, filling, guesses)
            return graph.trim(oracle.rates), oracle.proofs
        except SolverError:
            pass  # its own check failed, so the answer comes from the LP
    return by_lp(graph, filling, solver), []


def by_prices(graph: Graph, filling: Filling, guesses: list[Floats] | None = None) -> PriceOracle:
    oracle = PriceOracle(graph, guesses or _sample_prices(graph))
    raise_levels(oracle, filling, graph.ceilings())
    return oracle


def by_lp(graph: Graph, filling: Filling, solver: str | None = None) -> Floats:
    from soroush_sched.allocators.lp_oracle import LpOracle

    oracle = LpOracle(graph, estimate_utilities(graph), solver)
    raise_levels(oracle, filling, graph.ceilings())
    return oracle.rates


def _sample_prices(graph: Graph) -> list[Floats]:
    """Prices depend on the mix of demands and hardly on their number, so a sample finds them nearly."""
    if len(graph.weight) <= max(400, 8 * len(graph.capacity)):
        return []
    chosen = np.arange(0, len(graph.weight), SAMPLE_STRIDE)
    sample = graph.take(chosen, graph.count[chosen] * graph.count.sum() / graph.count[chosen].sum())
    try:
        return by_prices(sample, WeightedFilling(sample.weight)).proofs
    except SolverError:
        return []
