"""POP (Narayanan et al.; appendix G.3): deal the demands into parts, and solve each on its share of every edge."""

import heapq
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from soroush_sched.allocators.methods import check_options
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.model.problem import Problem
from soroush_sched.allocators.solve import Allocation, solve_graph
from soroush_sched.arrays import Floats, Ints, owners, starts, sum_by, take_ranges
from soroush_sched.checks import check_number, check_whole
from soroush_sched.errors import InputError
from soroush_sched.parallel.executor import run_tasks

MOST_PARTS = 4096


def solve_pop(
    problem: Problem,
    parts: int,
    method: str = "exact",
    *,
    split: float = 0.75,
    seed: int = 0,
    processes: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Allocation:
    """Like `solve`, but fair only within each of `parts` random parts, which run side by side.

    Client splitting cuts the largest demands into pieces, until there are `split` more pieces per demand.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve_pop takes a Problem, not a {type(problem).__name__}; see Problem and read_problem")
    check_whole("the number of parts", parts, 1, MOST_PARTS)
    check_number("split", split, 0.0, MOST_PARTS)
    check_whole("seed", seed, 0)
    check_options(method, [name for name, value in options.items() if value is not None])
    graph = problem._graph
    if graph.coupling is not None:
        raise InputError("POP cannot keep constraints between demands in different parts; solve the problem whole")

    pieces = _split_clients(graph, parts, split)
    members = _deal(pieces, parts, np.random.default_rng(seed))
    tasks = [(_part(graph, demands, pieces[demands], parts), method, options) for demands in members]
    rates_of_part = {}
    with closing(run_tasks(_solve_part, tasks, processes=processes, scheduler=scheduler)) as outcomes:
        for part, outcome in outcomes:
            if outcome.error is not None:
                raise outcome.error
            rates_of_part[part] = outcome.value
    rates = np.zeros(len(graph.routes.utility))
    for part, demands in enumerate(members):  # in a fixed order, so that the sums round alike in every run
        rates[take_ranges(graph.routes.start, demands)[1]] += rates_of_part[part]
    return Allocation(problem, graph.trim(rates))


def _split_clients(graph: Graph, parts: int, split: float) -> Ints:
    """Into how many equal pieces each demand is cut: none if it has no route, and one per part at most."""
    size = _sizes(graph).tolist()
    pieces = (np.diff(graph.routes.start) > 0).astype(np.int64)
    largest = [(-size[demand], demand) for demand in np.flatnonzero(pieces).tolist()]
    heapq.heapify(largest)
    for _ in range(int(min(split, parts - 1) * len(largest))):
        _, demand = heapq.heappop(largest)
        pieces[demand] += 1
        if pieces[demand] < parts:
            heapq.heappush(largest, (-size[demand] / pieces[demand], demand))
    return pieces


def _sizes(graph: Graph) -> Floats:
    """The part of an edge that each demand could fill, which does not depend on anyone's units."""
    routes = graph.routes
    hop_load = routes.usage * graph.edge_scale[routes.edge]
    mean_load = sum_by(graph.hop_route, hop_load, len(routes.utility)) / np.maximum(np.diff(routes.hop_start), 1)
    return graph.ceilings() * graph.per_demand(mean_load / routes.utility) / np.maximum(np.diff(routes.start), 1)


def _deal(pieces: Ints, parts: int, random: np.random.Generator) -> list[Ints]:
    """The demands of each part. Dealt like cards, the pieces of one demand land in different parts."""
    order = random.permutation(len(pieces))
    deck = order[owners(starts(pieces[order]))]
    return [np.sort(deck[part::parts]) for part in range(min(parts, len(deck)))]


def _part(graph: Graph, demands: Ints, pieces: Ints, parts: int) -> Graph:
    """A piece has its share of the weight too, or a split demand would be paid once for each piece."""
    part = graph.take(demands, graph.count[demands])
    return replace(part, capacity=graph.capacity / parts, weight=part.weight / pieces, volume=part.volume / pieces)


def _solve_part(task: tuple[Graph, str, Mapping[str, Any]]) -> Floats:
    return solve_graph(*task)
