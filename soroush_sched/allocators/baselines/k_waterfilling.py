"""Jose et al.'s k-waterfilling with k = 1, extended to several paths and bounded volumes (§4.1).

Each route is a flow of its own with its demand's whole weight, and a volume is an edge that only that
demand's routes cross. The result is fair between routes, so a demand with more paths gets more.

k only decides how many bottlenecks are fixed side by side in one round. Every k ends at the same rates, and
on one core fixing them one after another is no more work.
"""

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.single_path import Waterfiller
from soroush_sched.arrays import Floats


def k_waterfilling(graph: Graph) -> Floats:
    return Waterfiller(graph).fill(graph.weight[graph.route_demand] / graph.routes.utility)
