"""One allocation at a time. Times are warm, and include checking and grouping the input."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from soroush_sched.allocators.model.problem import Problem
from soroush_sched.allocators.solve import solve
from soroush_sched.bench.floors import quality
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, faster, missing, peak_mib, under, warm_seconds
from soroush_sched.cluster.demands import RESOURCES
from soroush_sched.cluster.share import share_gpus
from soroush_sched.errors import SolverError
from soroush_sched.experiments.allocate import allocate
from soroush_sched.job_types.catalog import JOB_TYPES
from soroush_sched.policies.registry import make_policy
from soroush_sched.simulator.simulate import make_scenario
from soroush_sched.traces.generator import Snapshot, paper_snapshot

GROUPED_TARGETS = {"aw": 100, "exact": 20, "eb": 10, "gb": 8, "aw_paper": 100, "eb_paper": 8, "gb_paper": 8}
DISTINCT_TARGETS = {"aw": 25, "exact": 20, "aw_paper": 25}


def paper_scenario(inputs: Inputs, perturb: float = 0.0) -> Iterator[Row]:
    from soroush_sched.bench.yardsticks import PlainLp

    jobs = paper_snapshot(inputs.size(8192, 128), inputs.seed, inputs.table(), perturb)
    label = f"{len(jobs.workers):,} {'distinct ' * bool(perturb)}jobs"
    exact = share_gpus(*jobs[:4]).throughput
    yardstick = warm_seconds(lambda: PlainLp(jobs).gavel_max_min())
    yield Row(f"yardstick, {label}", quality(PlainLp(jobs).gavel_max_min(), exact), seconds=yardstick)

    targets = DISTINCT_TARGETS if perturb else GROUPED_TARGETS
    for method in GROUPED_TARGETS:
        work = partial(share_gpus, *jobs[:4], method)
        seconds, note = warm_seconds(work, repeats=21, budget=3), f", {quality(work().throughput, exact)}"
        if method in targets:
            yield faster(f"{method}, {label}", seconds, yardstick, "the yardstick", targets[method], note)
        else:
            yield faster(f"{method}, {label}", seconds, _plain_lp_seconds(jobs, method), "its plain LP", 1, note)
    for method in ("priced", "eb_multibin_paper"):
        work = partial(share_gpus, *jobs[:4], method)
        yield Row(f"{method}, {label}", quality(work().throughput, exact), seconds=warm_seconds(work))


def _plain_lp_seconds(jobs: Snapshot, method: str) -> float:
    """By the faster of the two solvers that can take an LP of this size."""
    from soroush_sched.bench.yardsticks import PLAIN_LPS, PlainLp

    def solve_by(solver: str) -> None:
        PLAIN_LPS[method](PlainLp(jobs), solver)

    times = [warm_seconds(partial(solve_by, "CLARABEL"), repeats=3)]
    with suppress(SolverError):
        times.append(warm_seconds(partial(solve_by, "ECOS"), repeats=3))
    return min(times)


def distinct_jobs(inputs: Inputs) -> Iterator[Row]:
    return paper_scenario(inputs, perturb=0.1)


def million_jobs(inputs: Inputs) -> Iterator[Row]:
    count = inputs.size(1_000_000, 4000)

    def seconds(jobs: int, perturb: float) -> float:
        return warm_seconds(partial(share_gpus, *paper_snapshot(jobs, inputs.seed, inputs.table(), perturb)[:4]))

    yield under(f"exact, {count:,} jobs of 26 types", seconds(count, 0.0), 0.5)
    tenth, whole = seconds(count // 10, 0.1), seconds(count, 0.1)
    yield under(f"exact, {count:,} distinct jobs", whole, 5, peak_mib(), 1024)
    yield Row("the same, against a tenth as many", f"{whole / tenth:.1f}× the time", "at most 14×", whole <= 14 * tenth)


def many_servers(inputs: Inputs) -> Iterator[Row]:
    count = inputs.size(8192, 100)
    for label, gpus in (("crowded", count / 4), ("as many GPUs as in the paper", 3 * count / 4)):
        arguments = _server_problem(inputs, count, gpus)
        seconds = warm_seconds(lambda given=arguments: solve(Problem(*given)), repeats=3)  # type: ignore[misc]
        yield under(f"exact, {count:,} distinct jobs, 30 kinds of server, {label}", seconds, 2)


def _server_problem(inputs: Inputs, count: int, gpus: float, kinds: int = 30) -> tuple[Any, Any, Any]:
    """Each kind is a known GPU, made faster or slower, with its own CPUs and memory for each GPU."""
    rng, jobs = np.random.default_rng(inputs.seed), paper_snapshot(count, inputs.seed, inputs.table())
    speeds = jobs.throughputs[:, rng.integers(jobs.throughputs.shape[1], size=kinds)] * rng.uniform(0.7, 1.5, kinds)
    speeds *= rng.uniform(0.9, 1.1, speeds.shape)
    needs = jobs.workers[:, None] * rng.uniform((1, 2, 8), (1, 12, 64), (count, 3))
    capacity = gpus / kinds * rng.uniform((1, 4, 20), (1, 12, 64), (kinds, 3))
    paths = {f"s{kind}": [f"s{kind}/{resource}" for resource in RESOURCES] for kind in range(kinds)}
    edges = [edge for path in paths.values() for edge in path]
    weights = jobs.priorities * speeds.mean(axis=1) / jobs.workers
    demands = [
        {
            "volume": 1,
            "weight": weight,
            "paths": dict(zip(paths, speed, strict=True)),
            "usage": dict(zip(edges, need * kinds, strict=True)),
        }
        for weight, speed, need in zip(weights.tolist(), speeds.tolist(), needs.tolist(), strict=True)
    ]
    return dict(zip(edges, capacity.ravel().tolist(), strict=True)), paths, demands


def packed_jobs(inputs: Inputs) -> Iterator[Row]:
    table = inputs.table()
    jobs = paper_snapshot(inputs.size(2048, 32), inputs.seed, table)
    names = [JOB_TYPES[job_type].name for job_type in jobs.job_types]
    queue = pd.DataFrame(
        {"arrival": 0, "job_type": names, "steps": 1, "workers": jobs.workers, "priority": jobs.priorities}
    )
    cluster = dict(zip(table.gpu_types, jobs.capacity.astype(int).tolist(), strict=True))
    scenario = make_scenario(queue, cluster, table, None, {})
    now = scenario.snapshot(scenario.classes.demands(packed=True), np.arange(len(queue)), np.ones(len(queue)), 0.0)

    def throughputs(policy: str) -> np.ndarray:
        return make_policy(policy, scenario.settings.policy_options()).shares(now).throughputs(now.demands)

    exact = throughputs("soroush_exact_packed")
    for policy in (
        "soroush_exact_packed",
        "soroush_eb_packed",
        "soroush_gb_packed",
        "soroush_aw_packed",
        "soroush_exact",
    ):
        measured = f"{quality(throughputs(policy), exact)} against exact packing"
        yield Row(f"{policy}, {len(queue):,} jobs", measured, seconds=warm_seconds(partial(throughputs, policy)))


def alibaba_pods(inputs: Inputs) -> Iterator[Row]:
    work = "allocate, all of Alibaba's pods on its servers, from the files"
    if inputs.reference is None:
        yield missing(work)
        return
    folder = inputs.reference / "data/alibaba"
    files = folder / "openb_pod_list_gpuspec33.csv", folder / "openb_node_list_gpu_node.csv"
    yield under(work, warm_seconds(partial(allocate, *files), repeats=inputs.size(5, 1)), 2)
