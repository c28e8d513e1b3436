"""A binary heap of jobs in an array that the caller owns, since compiled code cannot allocate."""

from typing import NamedTuple

import numpy as np

from soroush_sched.jit import helper, routine
from soroush_sched.simulator.state import Records, record

ITEM = record(floats="key tie", ints="job gpu_type")
"""The least key comes first, then the least tie, and then the earliest job."""


class Item(NamedTuple):
    key: float
    tie: float
    job: int
    gpu_type: int


class Heap(NamedTuple):
    items: Records
    state: Records  # holds the length


def empty_heap(capacity: int) -> Heap:
    return Heap(np.empty(capacity, ITEM), np.zeros(1, record(ints="length"))[0])


@helper
def _precedes(key: float, tie: float, job: int, other: Records) -> bool:
    if key != other.key:
        return bool(key < other.key)
    return bool(tie < other.tie if tie != other.tie else job < other.job)


@helper
def _write(item: Records, key: float, tie: float, job: int, gpu_type: int) -> None:
    item.key, item.tie, item.job, item.gpu_type = key, tie, job, gpu_type


@routine
def push_onto(items: Records, size: int, item: Item) -> None:
    """The heap is the first `size` items, and then one more."""
    position = size
    while position > 0:
        parent = items[(position - 1) // 2]
        if not _precedes(item.key, item.tie, item.job, parent):
            break
        _write(items[position], parent.key, parent.tie, parent.job, parent.gpu_type)
        position = (position - 1) // 2
    _write(items[position], item.key, item.tie, item.job, item.gpu_type)


@routine
def pop_from(items: Records, size: int) -> Item:
    """The heap is the first `size` items, and then one fewer."""
    first = Item(items[0].key, items[0].tie, items[0].job, items[0].gpu_type)
    size -= 1
    last, position, child = items[size], 0, 1
    while child < size:
        if child + 1 < size:
            right = items[child + 1]
            child += _precedes(right.key, right.tie, right.job, items[child])
        rising = items[child]
        if _precedes(last.key, last.tie, last.job, rising):
            break
        _write(items[position], rising.key, rising.tie, rising.job, rising.gpu_type)
        position, child = child, 2 * child + 1
    _write(items[position], last.key, last.tie, last.job, last.gpu_type)
    return first


@helper
def push(heap: Heap, item: Item) -> None:
    push_onto(heap.items, heap.state.length, item)
    heap.state.length += 1


@helper
def pop(heap: Heap) -> Item:
    heap.state.length -= 1
    return pop_from(heap.items, heap.state.length + 1)
