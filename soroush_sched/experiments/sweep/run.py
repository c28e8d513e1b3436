"""Run whatever part of a sweep is not saved yet."""

import math
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from soroush_sched.cluster.spec import read_cluster
from soroush_sched.errors import InputError
from soroush_sched.experiments.compare import DEFAULT_POLICIES
from soroush_sched.experiments.sweep import grid
from soroush_sched.experiments.sweep.folder import Sweep, read_record, save_outcome, save_tables, start_folder
from soroush_sched.experiments.sweep.table import DONE, OVERLOADED, PENDING, TIMED_OUT
from soroush_sched.parallel.executor import check_execution, run_tasks
from soroush_sched.simulator.simulate import (
    DEFAULT_CLUSTER,
    ClusterLike,
    EventsLike,
    PolicyLike,
    ThroughputsLike,
    WorkloadLike,
)
from soroush_sched.traces.generator import Workload
from soroush_sched.traces.read import read_trace
from soroush_sched.traces.trace import Trace, as_trace


def sweep(
    workloads: Iterable[WorkloadLike] | WorkloadLike,
    clusters: Iterable[ClusterLike] | ClusterLike = DEFAULT_CLUSTER,
    policies: Sequence[PolicyLike] = DEFAULT_POLICIES,
    *,
    seeds: Iterable[int] = grid.DEFAULT_SEEDS,
    out: str | Path | None = None,
    throughputs: ThroughputsLike = None,
    events: EventsLike = None,
    processes: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    on_progress: Callable[[Counter[str]], None] | None = None,
    **options: Any,
) -> Sweep:
    """Every policy on every workload, cluster and seed. The options are those of `simulate`.

    Each seed replaces a `Workload`'s own. Runs that `out` already holds are not repeated; without it they last
    as long as the returned object. `on_progress` gets the number of runs by status.
    """
    if "seed" in options:
        raise InputError("a sweep has several seeds; give seeds=[...]")
    check_execution(processes, scheduler, timeout)
    clusters, workloads, seeds, policies = map(_listed, (clusters, workloads, seeds, policies))
    grid.check_size(clusters=clusters, workloads=workloads, seeds=seeds, policies=policies)
    points = _points(clusters, [_read(workload, position) for position, workload in enumerate(workloads, 1)], seeds)
    runs = grid.plan_runs(grid.make_scenarios(points, throughputs, events, options), policies)
    if out is not None:
        return complete(runs, Path(out), processes, scheduler, timeout, on_progress)
    scratch = tempfile.mkdtemp(prefix="soroush-sweep-")
    try:
        finished = complete(runs, Path(scratch), processes, scheduler, timeout, on_progress)
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    weakref.finalize(finished, shutil.rmtree, scratch, ignore_errors=True)
    return finished


def complete(
    runs: Sequence[grid.Run],
    folder: Path,
    processes: int | None,
    scheduler: str | None,
    timeout: float | None,
    on_progress: Callable[[Counter[str]], None] | None,
) -> Sweep:
    records = {run.key: read_record(folder, run.key) for run in runs}
    statuses = {key: record["status"] if _settled(record, timeout) else PENDING for key, record in records.items()}
    # Two names for the same content are one run. The heaviest go first, so that no long run is left for last.
    waiting = {run.key: run for run in runs if statuses[run.key] == PENDING}
    tasks = sorted(
        waiting.values(), key=lambda run: (-(run.labels["jobs_per_hour"] or 0), -(run.labels["num_jobs"] or 0))
    )
    outcomes = run_tasks(grid.simulate_run, tasks, processes=processes, scheduler=scheduler, timeout=timeout)
    start_folder(folder, [run.labels | {"key": run.key} for run in runs], any(run.modelled for run in runs))
    report = on_progress or (lambda _: None)
    report(Counter(statuses.values()))
    with closing(outcomes):
        for position, outcome in outcomes:
            key = tasks[position].key
            save_outcome(folder, key, outcome, timeout)
            statuses[key] = read_record(folder, key)["status"]
            report(Counter(statuses.values()))
    finished = Sweep(folder)
    save_tables(finished)
    return finished


def _settled(record: Mapping[str, Any], timeout: float | None) -> bool:
    """An overload would only happen again, and so would a timeout that is no longer. A failure may not."""
    if record["status"] == TIMED_OUT:
        return bool((timeout or math.inf) <= record["timeout"])
    return record["status"] in (DONE, OVERLOADED)


def _points(clusters: list[ClusterLike], workloads: list[Trace | Workload], seeds: list[int]) -> Iterator[grid.Point]:
    for given in clusters:
        cluster = read_cluster(given)
        name = str(given) if isinstance(given, str | Path) else grid.name_cluster(map(vars, cluster.servers))
        for workload, seed in product(workloads, seeds):
            seeded = replace(workload, seed=seed) if isinstance(workload, Workload) else workload
            yield grid.Point(name, cluster, seeded, {"seed": seed})


def _listed(values: Any) -> list[Any]:
    single = isinstance(values, str | Mapping | pd.DataFrame) or not isinstance(values, Iterable)
    return [values] if single else list(values)


def _read(workload: WorkloadLike, position: int) -> Trace | Workload:
    if isinstance(workload, pd.DataFrame):  # it has no file name to tell it from the others
        return replace(as_trace(workload), source=f"table {position}")
    if isinstance(workload, str | Path):
        return read_trace(workload)
    return workload if isinstance(workload, Workload) else as_trace(workload)
