"""Identical demands get identical rates, so each class of them is solved once. Classes are found by hashing."""

import numpy as np
from numpy.typing import NDArray

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats, Ints, sum_by, take_ranges
from soroush_sched.jit import helper, kernel

Words = NDArray[np.uint64]

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF_WORD = np.uint64(32)


def group_rows(*columns: NDArray[np.generic]) -> tuple[Ints, Ints]:
    """Number the distinct rows in order of appearance. Returns each row's class and each class's first row."""
    table = np.column_stack(columns).astype(np.float64, copy=False)
    rows, width = table.shape
    return _group_ranges(np.arange(rows + 1) * width, table.ravel())


def group_demands(graph: Graph) -> tuple[Graph, Ints]:
    """The graph with one demand per class, and for each original route its route in that graph."""
    routes = graph.routes
    if graph.coupling is not None:  # its rows tell otherwise identical demands apart
        return graph, np.arange(len(routes.utility))
    hops, _ = _group_ranges(2 * routes.hop_start, np.column_stack([routes.edge, routes.usage]).ravel())
    route_lists, _ = _group_ranges(2 * routes.start, np.column_stack([hops, routes.utility]).ravel())
    label, first = group_rows(route_lists, graph.weight, graph.volume)
    if len(first) == len(label):
        return graph, np.arange(len(routes.utility))
    classes = graph.take(first, sum_by(label, graph.count, len(first)))
    return classes, take_ranges(classes.routes.start, label)[1]


def _group_ranges(start: Ints, values: Floats) -> tuple[Ints, Ints]:
    rows = len(start) - 1
    label, first = np.empty(rows, np.int64), np.empty(rows, np.int64)
    slots = np.zeros(1 << (2 * rows).bit_length(), np.int32)
    classes = _label_ranges(start, values.view(np.uint64), slots, label, first)
    return label, first[:classes]


@helper
def _same_range(start: Ints, words: Words, one: int, other: int) -> bool:
    length = start[one + 1] - start[one]
    if length != start[other + 1] - start[other]:
        return False
    offset = 0
    while offset < length and words[start[one] + offset] == words[start[other] + offset]:
        offset += 1
    return bool(offset == length)


@kernel
def _label_ranges(start: Ints, words: Words, slots: NDArray[np.int32], label: Ints, first: Ints) -> int:
    """Open addressing: a slot holds a class number plus one, or 0 while it is empty."""
    classes, mask = 0, len(slots) - 1
    for row in range(len(label)):
        digest = np.uint64(0)
        for position in range(start[row], start[row + 1]):
            digest = (digest ^ words[position]) * _MULTIPLIER
            digest ^= digest >> _HALF_WORD
        slot = np.int64((digest * _MULTIPLIER) >> _HALF_WORD) & mask
        while slots[slot] and not _same_range(start, words, row, first[slots[slot] - 1]):
            slot = (slot + 1) & mask
        if not slots[slot]:
            first[classes] = row
            classes += 1
            slots[slot] = classes
        label[row] = slots[slot] - 1
    return classes
