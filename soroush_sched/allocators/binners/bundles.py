"""Smaller graphs, in which routes that would move together anyway are one route."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags, Floats, Ints, owners, starts, sum_by, take_ranges

ROOM_TO_RISE = 1.2  # of a demand's volume over its rate. A merged demand stops where the first of its members does


class Members(NamedTuple):
    """Which original routes are in which bundle."""

    route: Ints
    bundle: Ints
    rate: Floats  # on the route, for a unit of rate on the bundle


def bundle(graph: Graph, rates: Floats, kept: Ints, priced_edges: Flags) -> tuple[Graph, Floats, Members]:
    """A graph of the `kept` routes alone, in bundles that keep the proportions of `rates`, and its own rates.

    A demand's routes become one if they differ only in free edges. Demands that are left with one route become one
    if they are at the same level, which means at the same bottleneck.
    """
    hop_start, hops = take_ranges(graph.routes.hop_start, kept)
    hop_route, edge, usage = owners(hop_start), graph.routes.edge[hops], graph.routes.usage[hops]
    demand, utility, rates = graph.route_demand[kept], graph.routes.utility[kept], rates[kept]
    # Each priced edge counts with an irrational number of its own, so that equal sums mean equal use.
    mark = priced_edges * np.log(np.arange(len(graph.capacity)) + np.pi) * graph.edge_scale
    alike, first = group_rows(demand, utility, _rounded(sum_by(hop_route, usage * mark[edge], len(kept))))
    joint_rate = sum_by(alike, rates, len(first))
    leader = _leaders(graph, demand[first], joint_rate, utility[first])
    leads = leader == np.arange(len(leader))
    bundle_of = starts(leads)[leader]
    members = Members(kept, bundle_of[alike], rates / joint_rate[leader][alike])

    count = sum_by(bundle_of, graph.count[demand[first]], int(leads.sum()))
    usage *= (members.rate * graph.count[demand] / count[members.bundle])[hop_route]
    summed = sparse.csr_array((usage, (members.bundle[hop_route], edge)), (len(count), len(graph.capacity)))
    demands, start = np.unique(demand[first[leads]], return_index=True)
    routes = Routes(
        start=np.append(start, len(count)),
        utility=utility[first[leads]],
        hop_start=summed.indptr.astype(np.int64),
        edge=summed.indices.astype(np.int64),
        usage=summed.data,
    )
    smaller = Graph(graph.capacity, graph.weight[demands], graph.volume[demands], count[start], routes)
    return smaller, joint_rate[leads], members


def _leaders(graph: Graph, demand: Ints, rate: Floats, utility: Floats) -> Ints:
    """For each route, the one that stands for it: itself, or that of the demand in its group with the least room."""
    room = graph.volume[demand] / rate
    single = np.flatnonzero((np.bincount(demand)[demand] == 1) & (room >= ROOM_TO_RISE))
    single = single[np.argsort(room[single], kind="stable")]
    level = rate * utility / graph.weight[demand]
    group, first = group_rows(_rounded(level[single]))
    leader = np.arange(len(demand))
    leader[single] = single[first[group]]
    return leader


def _rounded(values: Floats) -> Floats:
    """To seven digits, whatever their size."""
    digits, exponent = np.frexp(values)
    return np.asarray(np.ldexp(digits.astype(np.float32).astype(np.float64), exponent))
