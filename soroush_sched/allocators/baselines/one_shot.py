"""The one-shot optimum (equation 2): sort the levels inside the LP, and weigh the i-th smallest by ε^i.

A comparator is relaxed to `low <= both inputs` and `low + high = their sum`. The weights fall with the rank,
so the optimum makes every `low` the true minimum. A class of identical demands takes one wire, since how many
demands hold a level does not change which allocation is max-min fair.
"""

import math
from collections.abc import Iterator

import numpy as np

from soroush_sched.allocators.baselines.precision import precision_of
from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.lp.program import Program
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.adaptive import estimate_utilities
from soroush_sched.arrays import Floats, Ints
from soroush_sched.checks import check_number
from soroush_sched.errors import InputError

LARGEST_DEFAULT_EPSILON = 0.1


def one_shot(graph: Graph, *, epsilon: float | None = None, solver: str | None = None) -> Floats:
    """Exact if ε is small enough (theorem 1), so by default it is the smallest that the solver can bear."""
    program = FeasibleProgram(graph, estimate_utilities(graph), solver)
    unit_level = (program.unit / graph.weight)[program.has_routes]
    weights = _rank_weights(len(unit_level), epsilon, precision_of(program).least_weight)
    wires = program.add_columns(len(unit_level))
    program.add_terms(program.add_demand_rows(program.has_routes, 0.0, 0.0), wires, -unit_level.min() / unit_level)
    for first, second in sorting_network(len(wires)):
        wires[first], wires[second] = _add_comparators(program, wires[first], wires[second])
    program.objective[wires] = weights
    return program.rates(program.solve().values)


def sorting_network(wires: int) -> Iterator[tuple[Ints, Ints]]:
    """Batcher's odd-even merge sort, as layers of comparators. Each puts the smaller value on its first wire."""
    for merge in range((wires - 1).bit_length()):
        for gap in 2 ** np.arange(merge, -1, -1):
            first = np.arange(wires - gap)
            same_merge = first >> (merge + 1) == (first + gap) >> (merge + 1)
            first = first[same_merge & (first // gap % 2 == (gap < 2**merge))]
            yield first, first + gap


def _add_comparators(program: Program, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    low, high = program.add_columns(len(first)), program.add_columns(len(first))
    sums = program.add_rows(len(first), 0.0, 0.0)
    for given, result in ((first, low), (second, high)):
        program.add_terms(sums, given, 1.0)
        program.add_terms(sums, result, -1.0)
        above_low = program.add_rows(len(first), lower=0.0)
        program.add_terms(above_low, given, 1.0)
        program.add_terms(above_low, low, -1.0)
    return low, high


def _rank_weights(ranks: int, epsilon: float | None, precision: float) -> Floats:
    if epsilon is None:
        epsilon = min(precision ** (1 / max(ranks - 1, 2)), LARGEST_DEFAULT_EPSILON)
    check_number("epsilon", epsilon, 0.0, 1.0, strict=True)
    most_ranks = 1 + math.floor(math.log(precision) / math.log(epsilon) + 1e-9)
    if ranks > most_ranks:
        raise InputError(
            f"one_shot would weigh the last of {ranks:,} distinct demands by {epsilon:g}^{ranks - 1}, which "
            f"underflows the solver's precision of {precision:g}; it can rank {most_ranks:,} at most, so use `exact`"
        )
    return np.asarray(epsilon ** np.arange(ranks) / math.sqrt(precision))
