"""Demands that share no edge cannot affect one another, so each connected part of a market is a problem of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.exact.market import Market
from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.arrays import Flags, Ints, starts, take_ranges


class Part(NamedTuple):
    graph: Graph
    market: Market
    # Their numbers in the whole:
    demands: Ints
    routes: Ints
    edges: Ints


def _label_parts(graph: Graph, joining: Flags) -> tuple[Ints, Ints]:
    """Number the parts that the `joining` routes hold together. Returns each demand's part, and each edge's."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    hops, demands = np.flatnonzero(joining[graph.hop_route]), len(graph.weight)
    ends = graph.route_demand[graph.hop_route[hops]], demands + graph.routes.edge[hops]
    links = coo_array((np.ones(len(hops), np.bool_), ends), (demands + len(graph.capacity),) * 2)
    label = connected_components(links, directed=False)[1]
    return label[:demands], label[demands:]


def most_edges_in_a_part(graph: Graph) -> int:
    edge_part = _label_parts(graph, np.ones(len(graph.routes.utility), np.bool_))[1]
    return int(np.bincount(edge_part).max())


def unsettled_parts(graph: Graph, market: Market, members: Ints) -> Iterator[Part]:
    """Copies of the parts in which some member is not frozen, with only the routes that are still allowed."""
    label = _label_parts(graph, market.allowed & ~market.demands["done"][graph.route_demand])[0][members]
    order = np.argsort(label, kind="stable")
    for demands in np.split(members[order], np.flatnonzero(np.diff(label[order])) + 1):
        if not market.demands["frozen"][demands].all():
            yield _take_part(graph, market, demands)


def _take_part(graph: Graph, market: Market, demands: Ints) -> Part:
    whole = graph.routes
    start, routes = take_ranges(whole.start, demands)
    allowed = market.allowed[routes]
    start, routes = starts(allowed)[start], routes[allowed]
    hop_start, hops = take_ranges(whole.hop_start, routes)
    edges, edge = np.unique(whole.edge[hops], return_inverse=True)
    own = Routes(start, whole.utility[routes], hop_start, edge, whole.usage[hops])
    records = market.demands[demands]
    records["slow"] = records["fast"] = 0  # the routes have new numbers
    return Part(
        Graph(graph.capacity[edges], graph.weight[demands], graph.volume[demands], graph.count[demands], own),
        Market(own, records, market.edges[edges], market.allowed[routes], market.rates[routes], market.route_cost),
        demands,
        routes,
        edges,
    )
