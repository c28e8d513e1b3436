"""Leases and batch: what they win against rounds, what they cost to simulate, and the yardstick that rates them."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from soroush_sched.arrays import Floats
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, missing, warm_seconds
from soroush_sched.cluster.share import share_gpus
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.simulator.metrics.jobs import received_fairness
from soroush_sched.simulator.result import Result
from soroush_sched.simulator.simulate import simulate
from soroush_sched.traces.generator import Workload
from soroush_sched.traces.read import read_trace

RESUME_SECONDS = 30
LOADS = {"--lam 680": (680, False), "--lam 1500 -m": (1500, True)}
PHILLY_GPUS = 768
_FIGURES = ["avg_jct", "preemptions_per_job", "received_fairness", "worst_received"]
_FREE_ROUNDS, _GAVEL, _LEASES = (
    ("soroush_exact", 0),
    ("max_min_fairness_perf", 0),
    ("soroush_exact@leases", RESUME_SECONDS),
)
_RUNS = (
    _GAVEL,
    _FREE_ROUNDS,
    ("soroush_exact", RESUME_SECONDS),
    ("max_min_fairness_perf@leases", RESUME_SECONDS),
    _LEASES,
    ("soroush_exact@batch", RESUME_SECONDS),
)


def leases_against_rounds(inputs: Inputs) -> Iterator[Row]:
    seeds = range(inputs.seed, inputs.seed + inputs.size(5, 1))
    for label, (lam, multi_gpu) in LOADS.items():
        means = {}
        for policy, overhead in _RUNS:
            runs = [_generated(inputs, Workload(lam, None, seed, multi_gpu), policy, overhead) for seed in seeds]
            summaries = pd.DataFrame([run.summary for run in runs])[_FIGURES]
            means[policy, overhead] = mean = summaries.mean()
            yield Row(
                f"{policy}, {overhead} s a resume, {label}",
                f"JCT {mean.avg_jct / 3600:.1f} h, {mean.preemptions_per_job:.1f} preemptions a job, "
                f"received fairness {mean.received_fairness:.3f}, worst job {summaries.worst_received.min():.2f}",
            )
        ours, rounds = means[_LEASES], means[_FREE_ROUNDS]
        longer, fairer = ours.avg_jct / rounds.avg_jct - 1, ours.received_fairness - rounds.received_fairness
        part = ours.preemptions_per_job / max(means[_GAVEL].preemptions_per_job, 1e-9)
        yield Row(f"leases' JCT against free rounds, {label}", f"{longer:+.1%}", "at most +2%", bool(longer <= 0.02))
        yield Row(f"leases' preemptions against Gavel's, {label}", f"{part:.1%}", "at most 10%", bool(part <= 0.1))
        yield Row(
            f"leases' fairness against free rounds, {label}", f"{fairer:+.3f}", "at least -0.01", bool(fairer >= -0.01)
        )


def _generated(inputs: Inputs, workload: Workload, policy: str, overhead: float) -> Result:
    options: dict[str, Any] = {
        "window": (0, 5) if inputs.quick else (4000, 5000),
        "preemption_overhead": overhead,
        "timeline_rows": 0,
    }
    if inputs.quick:
        workload = Workload(workload.lam, 5, workload.seed, workload.multi_gpu, fixed_duration=3600)
    # Batch leaves jobs on slow GPUs, so near full load its queue can be long.
    return simulate(workload, "36:36:36", policy, throughputs=inputs.table(), max_backlog=100, **options)


def philly_speed(inputs: Inputs) -> Iterator[Row]:
    if inputs.reference is None:
        yield missing("leases and batch on Philly")
        return
    jobs = read_trace(inputs.reference / "data/philly/philly.csv").jobs.head(inputs.size(10**9, 15))
    tenfold = pd.concat([jobs.drop(columns="job_id")] * 10, ignore_index=True)
    tenfold["arrival"] += np.random.default_rng(inputs.seed).uniform(0, 3600, len(tenfold))

    def seconds(table: pd.DataFrame, gpus: int, mechanism: str) -> float:
        return float(simulate(table, f"v100={gpus}", mechanism=mechanism).summary["wall_seconds"])

    rounds = warm_seconds(partial(simulate, jobs, f"v100={PHILLY_GPUS}"), repeats=1)
    yield Row(f"rounds, Philly on v100={PHILLY_GPUS}", f"{rounds:.3g} s", seconds=rounds)
    for mechanism in ("leases", "batch"):
        own = warm_seconds(partial(simulate, jobs, f"v100={PHILLY_GPUS}", mechanism=mechanism), repeats=1)
        yield Row(
            f"{mechanism}, the same", f"{own / rounds:.2f}× the time of rounds", "at most 4×", own <= 4 * rounds, own
        )
        small, large = seconds(jobs, PHILLY_GPUS, mechanism), seconds(tenfold, 10 * PHILLY_GPUS, mechanism)
        work = f"{mechanism}, ten times the jobs and GPUs"
        yield Row(work, f"{large / small:.1f}× the time", "at most 14×", large <= 14 * small, large)


def sampled_entitlement(inputs: Inputs) -> Iterator[Row]:
    """`received_fairness` against calculations that take every interval, and share none of its code."""
    table = inputs.table()
    for lam, multi_gpu in LOADS.values():
        for policy in ("soroush_exact@leases", "fifo_perf"):
            result = _generated(inputs, Workload(lam * 1.2, None, inputs.seed, multi_gpu), policy, 0)
            yield _agreement(f"{policy}, --lam {lam * 1.2:g}{' -m' * multi_gpu}", result, _by_share_gpus(result, table))
    if inputs.reference is None:
        yield missing("received fairness on Philly")
        return
    jobs = read_trace(inputs.reference / "data/philly/philly.csv").jobs.head(inputs.size(10**9, 15))
    for mechanism in ("leases", "batch"):
        result = simulate(jobs, f"v100={PHILLY_GPUS}", mechanism=mechanism)
        yield _agreement(f"{mechanism}, Philly's teams", result, _by_waterfilling_teams(result.jobs, PHILLY_GPUS))


def _agreement(label: str, result: Result, entitled: Floats) -> Row:
    measured = result.jobs["measured"]
    full = received_fairness(result.jobs["steps"][measured] / entitled[measured])
    sampled = result.summary["received_fairness"]
    return Row(
        f"received fairness, {label}", f"{sampled:.4f}; in full {full:.4f}", "within 0.01", abs(sampled - full) <= 0.01
    )


def _by_share_gpus(result: Result, table: ThroughputTable) -> Floats:
    jobs = result.jobs
    arrival, finish = jobs["arrival"].to_numpy(), jobs["finish"].fillna(np.inf).to_numpy()
    speeds = np.array([table.speeds(*size) for size in zip(jobs["job_type"], jobs["workers"].astype(int), strict=True)])
    workers, entitled = jobs["workers"].to_numpy(), np.zeros(len(jobs))
    times = np.unique(np.concatenate([arrival, finish]))
    first, last = arrival[jobs["measured"]].min(), finish[jobs["measured"]].max()
    for start, end in pairwise(times[(times >= first) & (times <= last)]):
        here = np.flatnonzero((arrival <= start) & (finish >= end))
        entitled[here] += share_gpus(speeds[here], workers[here], np.ones(len(here)), [36] * 3).throughput * (
            end - start
        )
    return entitled


def _by_waterfilling_teams(jobs: pd.DataFrame, gpus: int) -> Floats:
    """Where all GPUs are alike, teams get equal numbers of them, and so do a team's jobs, up to what each wants."""
    times = np.unique(jobs[["arrival", "finish"]])
    first, last = (np.searchsorted(times, jobs[column]) for column in ("arrival", "finish"))
    team, workers = pd.factorize(jobs["team"])[0], jobs["workers"].to_numpy()

    def present(chosen: np.ndarray, amount: Floats) -> Floats:
        arrive, leave = (np.bincount(when[chosen], amount[chosen], len(times)) for when in (first, last))
        return np.cumsum(arrive - leave)[:-1]

    wanted = np.sort(np.column_stack([present(team == each, workers) for each in range(team.max() + 1)]))
    per_team, entitled = _level(wanted, np.ones(wanted.shape), np.full(len(wanted), gpus)), np.zeros(len(jobs))
    for each in range(team.max() + 1):
        sizes = np.unique(workers[team == each])
        counts = np.column_stack([present((team == each) & (workers == size), np.ones(len(jobs))) for size in sizes])
        per_job = _level(np.broadcast_to(sizes, counts.shape), counts, per_team)
        for size in sizes:
            total = np.append(0.0, np.cumsum(np.minimum(per_job / size, 1.0) * np.diff(times)))
            own = (team == each) & (workers == size)
            entitled[own] = total[last[own]] - total[first[own]]
    return entitled


def _level(wanted: Floats, counts: Floats, budget: Floats) -> Floats:
    """For each row, the water level at which `counts` demands of each rising size use up the budget."""
    below = np.cumsum(wanted * counts, axis=1) - wanted * counts
    from_here_up = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1]
    levels = np.divide(budget[:, None] - below, from_here_up, out=np.zeros(counts.shape), where=from_here_up > 0)
    return np.asarray(levels.max(axis=1))
