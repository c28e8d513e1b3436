"""Lexicographic max-min fairness (equation 1), by prices where edges are few and by a sparse LP elsewhere."""

from contextlib import nullcontext

import numpy as np

from soroush_sched.allocators.exact.filling import Filling, WeightedFilling
from soroush_sched.allocators.exact.levels import settle_levels
from soroush_sched.allocators.exact.parts import most_edges_in_a_part
from soroush_sched.allocators.exact.progress import LEAST_ROUTES, Progress, reporting
from soroush_sched.allocators.exact.search import SAMPLE_STRIDE, by_prices, may_come_apart
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.adaptive import estimate_utilities
from soroush_sched.arrays import Floats
from soroush_sched.errors import SolverError

__all__ = ["SAMPLE_STRIDE", "by_lp", "by_prices", "exact", "exact_with_prices"]

MOST_PRICED_EDGES = 2048
MOST_PRICED_SERVER_EDGES = 6144  # routes of a few hops keep the basis sparse, so prices win for longer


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
    filling, progress = filling or WeightedFilling(graph.weight), Progress(len(graph.weight))
    with reporting(progress) if len(graph.routes.utility) >= LEAST_ROUTES else nullcontext():
        progress.slow_path = _why_not_prices(graph, filling, solver)
        if not progress.slow_path:
            try:
                oracle = by_prices(graph, filling, guesses, progress)
                return graph.trim(oracle.rates), oracle.proofs
            except SolverError as error:  # its own check failed, so the answer comes from the LP
                progress.slow_path = str(error)
        rates = by_lp(graph, filling, solver, progress)
    if solver is not None and solver.upper() != "HIGHS":
        # Away from a vertex, a light demand's dual cannot be told from noise, and the LP would not notice.
        got, right = graph.utilities(rates), graph.utilities(exact_with_prices(graph, filling, guesses)[0])
        if not np.allclose(got, right, rtol=0.01, atol=1e-9 * graph.ceilings()):
            raise SolverError(f"{solver} is too imprecise for weights so far apart; use HIGHS, or name no solver")
    return rates, []


def _why_not_prices(graph: Graph, filling: Filling, solver: str | None) -> str:
    if solver is not None:
        return "a solver was named"
    if graph.coupling is not None:
        return "the problem has affine constraints"
    short_routes = len(graph.routes.edge) <= 3 * len(graph.routes.utility)
    edges, most = len(graph.capacity), MOST_PRICED_SERVER_EDGES if short_routes else MOST_PRICED_EDGES
    if edges > most and isinstance(filling, WeightedFilling) and may_come_apart(graph):
        edges = most_edges_in_a_part(graph)
    return f"{edges:,} connected resources are too many for prices" if edges > most else ""


def by_lp(graph: Graph, filling: Filling, solver: str | None = None, progress: Progress | None = None) -> Floats:
    from soroush_sched.allocators.exact.lp_oracle import LpOracle

    oracle, ceiling = LpOracle(graph, estimate_utilities(graph), solver), graph.ceilings()
    progress = progress or Progress(len(ceiling))
    progress.settled = 0
    for level in settle_levels(oracle, filling, ceiling):
        progress.settled = int(np.count_nonzero(filling.targets(level, ceiling) >= ceiling))
    return oracle.rates
