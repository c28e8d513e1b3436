"""The K shortest loop-free paths of pairs of nodes, by Yen's algorithm, counting hops."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import yen

from soroush_sched.arrays import Ints, starts, take_ranges
from soroush_sched.wan.topology import Topology

OnProgress = Callable[[int, int], None]


class Paths(NamedTuple):
    pair: Ints
    start: Ints  # pair i owns paths start[i] to start[i + 1], shortest first; none if it is disconnected
    hop_start: Ints
    link: Ints

    def of(self, pairs: Ints) -> "Paths":
        """The paths of some of the pairs, in the order given."""
        order = np.argsort(self.pair)
        start, paths = take_ranges(self.start, order[np.searchsorted(self.pair, pairs, sorter=order)])
        hop_start, hops = take_ranges(self.hop_start, paths)
        return Paths(pairs, start, hop_start, self.link[hops])

    def joined(self, other: "Paths") -> "Paths":
        return Paths(
            np.append(self.pair, other.pair),
            np.append(self.start, self.start[-1] + other.start[1:]),
            np.append(self.hop_start, self.hop_start[-1] + other.hop_start[1:]),
            np.append(self.link, other.link),
        )


def shortest_paths(topology: Topology, pairs: Ints, k: int, on_progress: OnProgress | None = None) -> Paths:
    """Where every link has a twin going back, a pair and its reverse share one search."""
    adjacency, nodes = topology.adjacency(), len(topology.names)
    symmetric = np.isin(topology.reverse(topology.link_pair), topology.link_pair).all()
    searched = np.minimum(pairs, topology.reverse(pairs)) if symmetric else pairs
    distinct, found = np.unique(searched).tolist(), {}
    for done, pair in enumerate(distinct, 1):
        found[pair] = _search(adjacency, pair // nodes, pair % nodes, k)
        if on_progress:
            on_progress(done, len(distinct))

    lengths, steps = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for pair, search in zip(pairs.tolist(), searched.tolist(), strict=True):
        walks = found[search][:, ::-1] if pair == search else found[search]
        taken = (walks[:, :-1] >= 0) & (walks[:, 1:] >= 0)
        lengths.append(taken.sum(axis=1))
        steps.append((walks[:, :-1] * nodes + walks[:, 1:])[taken])
    start = starts(np.array([len(each) for each in lengths[1:]], np.int64))
    link = np.searchsorted(topology.link_pair, np.concatenate(steps))
    return Paths(pairs, start, starts(np.concatenate(lengths)), link)


def _search(adjacency: sparse.csr_array, source: int, target: int, k: int) -> Ints:
    """A row of nodes for each path, from the target back to the source, padded with negative numbers."""
    hops, before = yen(adjacency, source, target, k, return_predecessors=True)
    rows = np.arange(len(hops))
    walks = np.full((len(hops), int(hops.max(initial=0)) + 1), target)
    for step in range(1, walks.shape[1]):
        walks[:, step] = before[rows, np.where(walks[:, step - 1] < 0, source, walks[:, step - 1])]
    return walks
