"""Lexicographic max-min fairness (equation 1), by prices where edges are few and by a sparse LP elsewhere."""

import numpy as np

from soroush_sched.allocators.exact.filling import Filling, WeightedFilling
from soroush_sched.allocators.exact.levels import raise_levels
from soroush_sched.allocators.exact.prices import PriceOracle
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.adaptive import estimate_utilities
from soroush_sched.arrays import Floats
from soroush_sched.errors import SolverError

MOST_PRICED_EDGES = 256
MOST_PRICED_SERVER_EDGES = 1536  # routes of a few hops keep the basis sparse, so prices win for longer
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
    if solver is None and graph.coupling is None and _has_few_edges(graph):
        try:
            oracle = by_prices(graph, filling, guesses)
            return graph.trim(oracle.rates), oracle.proofs
        except SolverError:
            pass  # its own check failed, so the answer comes from the LP
    rates = by_lp(graph, filling, solver)
    if solver is not None and solver.upper() != "HIGHS":
        # Away from a vertex, a light demand's dual cannot be told from noise, and the LP would not notice.
        got, right = graph.utilities(rates), graph.utilities(exact_with_prices(graph, filling, guesses)[0])
        if not np.allclose(got, right, rtol=0.01, atol=1e-9 * graph.ceilings()):
            raise SolverError(f"{solver} is too imprecise for weights so far apart; use HIGHS, or name no solver")
    return rates, []


def _has_few_edges(graph: Graph) -> bool:
    short_routes = len(graph.routes.edge) <= 3 * len(graph.routes.utility)
    return len(graph.capacity) <= (MOST_PRICED_SERVER_EDGES if short_routes else MOST_PRICED_EDGES)


def by_prices(graph: Graph, filling: Filling, guesses: list[Floats] | None = None) -> PriceOracle:
    oracle = PriceOracle(graph, guesses or _sample_prices(graph))
    raise_levels(oracle, filling, graph.ceilings())
    return oracle


def by_lp(graph: Graph, filling: Filling, solver: str | None = None) -> Floats:
    from soroush_sched.allocators.exact.lp_oracle import LpOracle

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
