"""Nodes, and one directed link for each ordered pair of neighbours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from soroush_sched.arrays import Floats, Ints, sum_by

DEFAULT_CAPACITY = 1000.0


@dataclass(frozen=True, eq=False)
class Topology:
    """An ordered pair of nodes is numbered `source * nodes + target`, and the links are in that order."""

    names: Sequence[str]
    link_pair: Ints
    capacity: Floats
    node_of: Mapping[str, int]  # by name, and by id where that is no other node's name

    @classmethod
    def from_links(
        cls, names: Sequence[str], tail: Ints, head: Ints, capacity: Floats, ids: Sequence[str] = ()
    ) -> Self:
        """Parallel links add up. A loop, or a link of no capacity, can carry nothing and is left out."""
        useful = (tail != head) & (capacity > 0)
        link_pair, link = np.unique((tail * len(names) + head)[useful], return_inverse=True)
        node_of = {name: node for labels in (ids, names) for node, name in enumerate(labels)}
        return cls(names, link_pair, sum_by(link, capacity[useful], len(link_pair)), node_of)

    def ends(self, pairs: Ints) -> tuple[Ints, Ints]:
        return pairs // len(self.names), pairs % len(self.names)

    def reverse(self, pairs: Ints) -> Ints:
        source, target = self.ends(pairs)
        return target * len(self.names) + source

    def adjacency(self) -> sparse.csr_array:
        # scipy's graph routines take 32-bit indices only.
        tail, head = (nodes.astype(np.int32) for nodes in self.ends(self.link_pair))
        return sparse.csr_array((np.ones(len(tail)), (tail, head)), (len(self.names),) * 2)
