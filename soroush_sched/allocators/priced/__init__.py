"""Near-exact max-min fairness on large graphs, by annealed prices."""

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.priced.equilibrium import PASSES, TOLERANCE, find_equilibrium
from soroush_sched.allocators.waterfilling.coupled import waterfill_coupled
from soroush_sched.arrays import Floats
from soroush_sched.checks import check_number, check_whole


def priced(graph: Graph, *, iterations: int = PASSES, tolerance: float = TOLERANCE) -> Floats:
    """Each iteration is one pass over the routes. It stops early once no level, split or load is off by `tolerance`."""
    check_whole("iterations", iterations, 1)
    check_number("tolerance", tolerance, 0.0)

    def share(plain: Graph) -> Floats:
        return find_equilibrium(plain, int(iterations), float(tolerance)).rates

    return share(graph) if graph.coupling is None else waterfill_coupled(graph, graph.coupling, share)
