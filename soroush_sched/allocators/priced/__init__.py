"""Near-exact max-min fairness on large graphs, by annealed prices. Its iterations are in `allocators.market`."""

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.priced.equilibrium import TOLERANCE, find_equilibrium
from soroush_sched.allocators.waterfilling.by_prices import PASSES
from soroush_sched.allocators.waterfilling.coupled import fill_plain_routes, waterfill_coupled
from soroush_sched.allocators.waterfilling.packed import can_pack, packed_rates
from soroush_sched.arrays import Floats
from soroush_sched.checks import check_number, check_whole

MOST_ITERATIONS = 10**12


def priced(graph: Graph, *, iterations: int = PASSES, tolerance: float = TOLERANCE) -> Floats:
    """Each iteration is one pass over the routes. It stops early once no level, split or load is off by `tolerance`.

    Prices see space sharing. Under other affine constraints the rates are cut back, as AW's are.
    """
    check_whole("iterations", iterations, 1)
    check_number("tolerance", tolerance, 0.0)
    passes, tolerance, coupling = int(min(iterations, MOST_ITERATIONS)), float(tolerance), graph.coupling

    def share(plain: Graph) -> Floats:
        return find_equilibrium(plain, passes, tolerance).rates

    if coupling is None:
        return share(graph)
    if can_pack(graph):
        return fill_plain_routes(graph, coupling, packed_rates(graph, passes, tolerance), share)
    return waterfill_coupled(graph, coupling, share)
