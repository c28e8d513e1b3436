"""Near-exact max-min fairness on large graphs, by annealed prices. Its iterations are in `allocators.market`."""

import numpy as np

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.priced.equilibrium import TOLERANCE, find_equilibrium
from soroush_sched.allocators.waterfilling.by_prices import PASSES
from soroush_sched.allocators.waterfilling.coupled import fill_plain_routes, waterfill_coupled
from soroush_sched.allocators.waterfilling.packed import can_pack, packed_rates
from soroush_sched.arrays import Floats, Ints, take_ranges
from soroush_sched.checks import check_number, check_whole

MOST_ITERATIONS = 10**12
MOST_EDGES_IN_CACHE = 8192


def priced(graph: Graph, *, iterations: int = PASSES, tolerance: float = TOLERANCE) -> Floats:
    """Each iteration is one pass over the routes. It stops early once no level, split or load is off by `tolerance`.

    Prices see space sharing. Under other affine constraints the rates are cut back, as AW's are.
    """
    check_whole("iterations", iterations, 1)
    check_number("tolerance", tolerance, 0.0)
    passes, tolerance, coupling = int(min(iterations, MOST_ITERATIONS)), float(tolerance), graph.coupling

    def share(plain: Graph) -> Floats:
        if len(plain.capacity) <= MOST_EDGES_IN_CACHE or len(plain.routes.edge) == 0:
            return find_equilibrium(plain, passes, tolerance).rates
        order = _neighbours_together(plain)
        rates = np.empty(len(plain.routes.utility))
        rates[take_ranges(plain.routes.start, order)[1]] = find_equilibrium(
            plain.take(order, plain.count[order]), passes, tolerance
        ).rates
        return rates

    if coupling is None:
        return share(graph)
    if can_pack(graph):
        return fill_plain_routes(graph, coupling, packed_rates(graph, passes, tolerance), share)
    return waterfill_coupled(graph, coupling, share)


def _neighbours_together(graph: Graph) -> Ints:
    """An order of the demands in which each has about the shape of the last, and touches the same edges."""
    start, _, hop_start, edge, _ = graph.routes
    return np.lexsort((edge.take(hop_start[start[:-1]], mode="clip"), np.diff(start)))
