"""Smaller graphs, in which routes that would move together anyway are one route."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags, Floats, Ints, starts, sum_by

ROOM_TO_RISE = 1.2  # of a demand's volume over its rate. A merged demand stops where the first of its members does


class Bundled(NamedTuple):
    graph: Graph
    rates: Floats
    members: sparse.csr_array  # the rate on each original route, for a unit of rate on each of this graph's


def bundle(graph: Graph, rates: Floats, kept: Ints, priced_edges: Flags) -> Bundled:
    """Only the `kept` routes, in bundles that keep the proportions of `rates`.

    A demand's routes become one if they differ only in free edges. Demands that are left with one route become one
    if they are at the same level, which means at the same bottleneck.
    """
    _, utility, hop_start, edge, usage = graph.routes
    hops = sparse.csr_array((usage, edge, hop_start), (len(utility), len(graph.capacity)))
    # Each priced edge counts with an irrational number of its own, so that equal sums mean equal use.
    marks = hops @ (priced_edges * np.log(np.arange(len(graph.capacity)) + np.pi) * graph.edge_scale)
    of_route, first = group_rows(graph.route_demand[kept], utility[kept], marks[kept].astype(np.float32))
    route, rate = kept[first], sum_by(of_route, rates[kept], len(first))
    demand = graph.route_demand[route]

    leader = _leaders(graph, demand, rate, utility[route])
    leads = leader == np.arange(len(leader))
    new_route = starts(leads)[leader]
    members = sparse.csr_array(
        (rates[kept] / rate[leader][of_route], (new_route[of_route], kept)), (int(leads.sum()), len(utility))
    )
    count = sum_by(new_route, graph.count[demand], members.shape[0])
    hops = members.multiply(graph.count[graph.route_demand]).tocsr() @ hops
    demands, first_route = np.unique(demand[leads], return_index=True)
    routes = Routes(
        start=np.append(first_route, len(count)),
        utility=utility[route[leads]],
        hop_start=hops.indptr.astype(np.int64),
        edge=hops.indices.astype(np.int64),
        usage=hops.data / np.repeat(count, np.diff(hops.indptr)),
    )
    smaller = Graph(graph.capacity, graph.weight[demands], graph.volume[demands], count[first_route], routes)
    return Bundled(smaller, rate[leads], members)


def _leaders(graph: Graph, demand: Ints, rate: Floats, utility: Floats) -> Ints:
    """For each route, the one that stands for it: itself, or that of the demand in its group with the least room."""
    room = graph.volume[demand] / rate
    single = np.flatnonzero((np.bincount(demand)[demand] == 1) & (room >= ROOM_TO_RISE))
    single = single[np.argsort(room[single], kind="stable")]
    level = rate * utility / graph.weight[demand]
    digits, exponent = np.frexp(level[single])
    group, first = group_rows(digits.astype(np.float32), exponent)
    leader = np.arange(len(demand))
    leader[single] = single[first[group]]
    return leader
