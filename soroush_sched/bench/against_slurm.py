"""Fair shares without preemption against the model of Slurm, and the speed of that model."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, missing, warm_seconds
from soroush_sched.errors import InputWarning
from soroush_sched.simulator.simulate import WorkloadLike, simulate
from soroush_sched.traces.generator import Workload
from soroush_sched.traces.read import read_trace

TEAM_PARTS = {"a": 0.35, "b": 0.25, "c": 0.15, "d": 0.12, "e": 0.08, "f": 0.05}
"""Of the jobs. The teams have equal shares."""
NEAR_FULL_LAM = 1500.0
PHILLY, PHILLY_CLUSTER = "data/philly/philly.csv", "v100=768"
SLURM_SETTINGS: dict[str, dict[str, Any]] = {
    "no time limits": {},
    "limits of a day": {"DefaultTime": "1-0"},
    "a short memory": {"PriorityDecayHalfLife": "6:00:00"},
    "small jobs first": {"PriorityWeightJobSize": 100_000, "PriorityFavorSmall": "yes"},
}
"""Slurm is judged by whichever gives it the least mean JCT. All bill GPUs and fill the fastest first."""
KTH_WAITS = {"easy": 6834.6, "fcfs": 353_776.4}


def batch_against_slurm(inputs: Inputs) -> Iterator[Row]:
    jobs, window = inputs.size(6000, 60), (inputs.size(2000, 0), inputs.size(4000, 20))
    table = inputs.table()
    generated = Workload(NEAR_FULL_LAM, jobs, inputs.seed, multi_gpu=True).trace(table).jobs
    teams = np.random.default_rng(inputs.seed).choice(list(TEAM_PARTS), jobs, p=list(TEAM_PARTS.values()))
    work = "soroush_exact@batch against slurm, six teams of Gavel's jobs"
    yield _race(work, generated.assign(team=teams), "36:36:36", 0.2, throughputs=table, window=window)
    work = f"soroush_exact@batch against slurm, Philly's teams on {PHILLY_CLUSTER}"
    if inputs.reference is None:
        yield missing(work)
    elif not inputs.quick:
        yield _race(work, read_trace(inputs.reference / PHILLY), PHILLY_CLUSTER, None)


def _race(work: str, workload: WorkloadLike, cluster: str, target: float | None, **options: Any) -> Row:
    ours = _summary(workload, cluster, "soroush_exact@batch", **options)
    rivals = {
        name: _summary(workload, cluster, "slurm", slurm=words, **options) for name, words in SLURM_SETTINGS.items()
    }
    name, slurm = min(rivals.items(), key=lambda rival: rival[1]["avg_jct"])
    change = ours["avg_jct"] / slurm["avg_jct"] - 1
    measured = (
        f"mean JCT {change:+.0%}, received fairness {ours['received_fairness']:.3f} against "
        f"{slurm['received_fairness']:.3f}, worst job {ours['worst_received']:.2g} against "
        f"{slurm['worst_received']:.2g}; Slurm with {name}"
    )
    if target is None:
        return Row(work, measured)
    met = change <= -target and ours["received_fairness"] > slurm["received_fairness"]
    return Row(work, measured, f"{-target:+.0%}, and fairer", met)


def slurm_speed(inputs: Inputs) -> Iterator[Row]:
    work = f"simulate slurm, Philly on {PHILLY_CLUSTER}"
    if inputs.reference is None:
        yield missing(work)
        return
    jobs = read_trace(inputs.reference / PHILLY).jobs.head(inputs.size(10**6, 100))
    rounds = warm_seconds(partial(_summary, jobs, PHILLY_CLUSTER, "soroush_exact"), repeats=1)
    for name in ("no time limits", "limits of a day"):
        seconds = warm_seconds(partial(_summary, jobs, PHILLY_CLUSTER, "slurm", slurm=SLURM_SETTINGS[name]), repeats=1)
        measured = f"{seconds / rounds:.2f}× the time of soroush_exact in rounds"
        yield Row(f"{work}, {name}", measured, "at most 5×", seconds <= 5 * rounds, seconds)


def kth_log(inputs: Inputs) -> Iterator[Row]:
    for policy, right in KTH_WAITS.items():
        work = f"mean wait of {policy} on the KTH SP2 log"
        if inputs.reference is None:
            yield missing(work)
        elif not inputs.quick:
            wait = _summary(inputs.reference / "data/swf/KTH-SP2.swf", "sp2=100", policy)["avg_wait"]
            yield Row(work, f"{wait:,.1f} s", f"{right:,.1f} s ± 1%", abs(wait / right - 1) <= 0.01)


def _summary(workload: WorkloadLike, cluster: str, policy: str, **options: Any) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return simulate(workload, cluster, policy, **options).summary
