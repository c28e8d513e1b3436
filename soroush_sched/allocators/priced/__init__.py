"""Near-exact max-min fairness on large graphs, by annealed prices. Its iterations are in `allocators.market`."""

from functools import partial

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
MUCH_BETTER, NO_WORSE = 1.05, 0.99  # as ratios of levels


def priced(graph: Graph, *, iterations: int = PASSES, tolerance: float = TOLERANCE) -> Floats:
    """Each iteration is one pass over the routes. It stops early once no level, split or load is off by `tolerance`.

    Prices see space sharing. Under other affine constraints the rates are cut back, as AW's are.
    """
    check_whole("iterations", iterations, 1)
    check_number("tolerance", tolerance, 0.0)
    passes, tolerance, coupling = int(min(iterations, MOST_ITERATIONS)), float(tolerance), graph.coupling
    share = partial(_share, passes=passes, tolerance=tolerance)
    if coupling is None:
        return share(graph)
    if can_pack(graph):
        return fill_plain_routes(graph, coupling, packed_rates(graph, passes, tolerance), share)
    return waterfill_coupled(graph, coupling, share)


def _share(graph: Graph, passes: int, tolerance: float) -> Floats:
    """Steep prices sometimes swing without settling, so a long run gives way to the default one if that is fairer."""
    rates = _equilibrium_rates(graph, passes, tolerance)
    if passes <= PASSES:
        return rates
    default_rates = _equilibrium_rates(graph, PASSES, tolerance)
    levels, default_levels = (np.sort(graph.utilities(each) / graph.weight) for each in (rates, default_rates))
    # Fairer means much better for some demand, and no worse for those below it.
    much_better = np.flatnonzero(default_levels > MUCH_BETTER * levels)
    is_fairer = len(much_better) > 0 and (default_levels >= NO_WORSE * levels)[: much_better[0]].all()
    return default_rates if is_fairer else rates


def _equilibrium_rates(graph: Graph, passes: int, tolerance: float) -> Floats:
    if len(graph.capacity) <= MOST_EDGES_IN_CACHE or len(graph.routes.edge) == 0:
        return find_equilibrium(graph, passes, tolerance).rates
    order = _neighbours_together(graph)
    reordered, rates = graph.take(order, graph.count[order]), np.empty(len(graph.routes.utility))
    rates[take_ranges(graph.routes.start, order)[1]] = find_equilibrium(reordered, passes, tolerance).rates
    return rates


def _neighbours_together(graph: Graph) -> Ints:
    """An order of the demands in which each has about the shape of the last, and touches the same edges."""
    start, _, hop_start, edge, _ = graph.routes
    return np.lexsort((edge.take(hop_start[start[:-1]], mode="clip"), np.diff(start)))
