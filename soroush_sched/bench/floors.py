"""How fair the approximate methods are on the hard families: on average, and to the worst-off job of all."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.methods import run_method
from soroush_sched.allocators.metrics import fairness, worst_part
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.model.problem import Problem
from soroush_sched.allocators.solve import solve_graph
from soroush_sched.arrays import Floats
from soroush_sched.bench import families
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row


class Scores(NamedTuple):
    mean_fairness: float
    worst_job: float  # its part of its exact rate


ON_SERVERS = {
    "aw": Scores(0.92, 0.7),
    "gb": Scores(0.88, 0.5),
    "eb_multibin": Scores(0.93, 0.5),
    "eb": Scores(0.97, 0.8),
    "priced": Scores(0.97, 0.8),
}
ON_POOLS = {method: Scores(0.0, floors.worst_job) for method, floors in ON_SERVERS.items()}
WITH_PACKING = dict.fromkeys(ON_SERVERS, Scores(0.0, 0.5))


def quality(utility: Floats, exact_utility: Floats) -> str:
    return f"fairness {fairness(utility, exact_utility):.3f}, worst job {worst_part(utility, exact_utility):.2f}"


def scores(graphs: Iterable[Graph], methods: Iterable[str]) -> dict[str, Scores]:
    by_graph: dict[str, list[tuple[float, float]]] = {method: [] for method in methods}
    for graph in graphs:
        jobs = np.repeat(np.arange(len(graph.count)), graph.count.astype(np.int64))
        exact = graph.utilities(run_method(graph, "exact", {}))[jobs]
        for method, found in by_graph.items():
            utility = graph.utilities(solve_graph(graph, method, {}))[jobs]
            found.append((fairness(utility, exact), worst_part(utility, exact)))
    return {
        method: Scores(float(np.mean([mean for mean, _ in found])), min(worst for _, worst in found))
        for method, found in by_graph.items()
    }


def fairness_floors(inputs: Inputs) -> Iterator[Row]:
    def rows(family: str, make: Callable[[int], Graph], seeds: int, floors: Mapping[str, Scores]) -> Iterator[Row]:
        graphs = map(make, range(inputs.seed * seeds, (inputs.seed + 1) * seeds))
        for method, (mean, worst) in scores(graphs, floors).items():
            least_mean, least_worst = floors[method]
            target = f"fairness {least_mean}, " * (least_mean > 0) + f"worst job {least_worst}"
            met = mean >= least_mean and worst >= least_worst
            yield Row(f"{method}, {family}, {seeds} seeds", f"fairness {mean:.3f}, worst job {worst:.2f}", target, met)

    jobs, servers, pooled = inputs.size(400, 40), inputs.size(30, 3), inputs.size(300, 30)
    yield from rows(
        f"{jobs} jobs on {servers} unlike servers",
        lambda seed: Problem(**families.unlike_servers(jobs, servers, seed))._graph,
        inputs.size(20, 1),
        ON_SERVERS,
    )
    yield from rows(
        f"{pooled} jobs on pools short of CPUs and memory",
        lambda seed: Problem(**families.short_pools(pooled, seed))._graph,
        inputs.size(20, 1),
        ON_POOLS,
    )
    yield from rows(
        "3 to 15 packed jobs",
        lambda seed: families.few_packed_jobs(3 + seed % 13, seed),
        inputs.size(200, 1),
        WITH_PACKING,
    )
