"""Synthetic workloads: Gavel's generator, draw for draw, and the snapshot of the paper's appendix G.2."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from soroush_sched.checks import check_whole
from soroush_sched.errors import InputError
from soroush_sched.job_types.catalog import JOB_TYPES
from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.traces.trace import MAX_SECONDS, Trace, checked_jobs

MAX_JOBS = 10_000_000

# The Philly trace's job sizes: the worker count below each cumulative probability.
_WORKERS = ((0.7, 1), (0.8, 2), (0.95, 4), (1.0, 8))
_SLOS = ((0.33, 1.2), (0.67, 2.0), (1.0, 10.0))


class _Draw(NamedTuple):
    job_type: str
    workers: int
    duration: float
    priority: float
    slo: float


@dataclass(frozen=True)
class Workload:
    """Gavel's generated workload. The same seed gives the same jobs as Gavel does."""

    lam: float = 0.0  # mean seconds between arrivals; 0 for all at once
    num_jobs: int | None = None  # None for no end
    seed: int = 0
    multi_gpu: bool = False
    multi_priority: bool = False
    fixed_duration: float | None = None  # seconds alone on the reference GPU
    slos: bool = False
    initial_gpus: tuple[int, ...] = ()  # GPUs of each type to fill at time 0, in order of type name

    def __post_init__(self) -> None:
        if not isinstance(self.lam, Real) or not 0 <= self.lam <= MAX_SECONDS:
            raise InputError(f"lam is {self.lam!r}; give the mean seconds between arrivals, 0 or more")
        if self.num_jobs is not None:
            check_whole("the number of jobs", self.num_jobs, 1, MAX_JOBS)
        check_whole("the seed", self.seed, 0, 2**63)
        duration = self.fixed_duration
        if duration is not None and (not isinstance(duration, Real) or not 0 < duration <= MAX_SECONDS):
            raise InputError(f"the fixed job duration is {duration!r}; give seconds above 0")
        object.__setattr__(self, "initial_gpus", tuple(self.initial_gpus))
        for gpus in self.initial_gpus:
            check_whole("a number of GPUs to fill at the start", gpus, 0, MAX_JOBS)

    def trace(self, table: ThroughputTable, count: int | None = None) -> Trace:
        """The first `count` jobs, by default `num_jobs`. A larger count only adds jobs at the end."""
        count = self.num_jobs if count is None else count
        if count is None:
            raise InputError("this workload has no end; give a number of jobs")
        check_whole("the number of jobs", count, 0, MAX_JOBS)
        _check_covers(table)
        jobs = pd.DataFrame(list(islice(self._draws(), count)), columns=_Draw._fields)
        sizes = list(zip(jobs["job_type"].tolist(), jobs["workers"].tolist(), strict=True))
        speeds = {size: table.reference_speed(*size) for size in dict.fromkeys(sizes)}
        jobs["steps"] = jobs.pop("duration") * np.array([speeds[size] for size in sizes])
        jobs["arrival"] = list(islice(self._arrivals(), count))
        return Trace(checked_jobs(jobs, lambda row: f"generated job {row}"), source="a generated workload")

    def _draws(self) -> Iterator[_Draw]:
        rng, slo_rng = random.Random(int(self.seed) + 2), random.Random(int(self.seed) + 6)
        while True:
            # Gavel draws the size even when it then ignores it.
            size = _pick(_WORKERS, rng.random())
            workers = int(size) if self.multi_gpu else 1
            duration = self.fixed_duration or _draw_duration(rng)
            job_type = rng.choice(JOB_TYPES)
            while workers > 1 and not job_type.multi_gpu:
                job_type = rng.choice(JOB_TYPES)
            priority = 5.0 if self.multi_priority and rng.random() <= 0.2 else 1.0
            slo = _pick(_SLOS, slo_rng.random()) if self.slos else math.nan
            yield _Draw(job_type.name, workers, duration, priority, slo)

    def _arrivals(self) -> Iterator[float]:
        draws = self._draws()
        for gpus in self.initial_gpus:
            while gpus > 0:
                gpus -= next(draws).workers
                yield 0.0
        rng, time = random.Random(int(self.seed) + 3), 0.0
        while True:
            yield time
            if self.lam:
                time += rng.expovariate(1 / self.lam)


class Snapshot(NamedTuple):
    """The arguments of `share_gpus`, with GPU types in the table's order."""

    throughputs: np.ndarray
    workers: np.ndarray
    priorities: np.ndarray
    capacity: np.ndarray
    job_types: np.ndarray  # indices into JOB_TYPES


def paper_snapshot(jobs: int, seed: int = 0, table: ThroughputTable | None = None, perturb: float = 0.0) -> Snapshot:
    """Jobs that compete for a quarter as many GPUs of each type. `perturb` 0.1 moves each speed by ±10%."""
    table = modelled_table() if table is None else table
    check_whole("the number of jobs", jobs, 1, MAX_JOBS)
    check_whole("the seed", seed, 0, 2**63)
    if not 0 <= perturb < 1:
        raise InputError(f"perturb is {perturb!r}; give a fraction from 0 to below 1")
    _check_covers(table)
    rng = np.random.default_rng(seed)
    bounds, counts = (np.array(column) for column in zip(*_WORKERS, strict=True))
    size = np.searchsorted(bounds, rng.random(jobs), side="right")
    multi_gpu = np.flatnonzero([job_type.multi_gpu for job_type in JOB_TYPES])
    job_types = np.where(size == 0, rng.integers(len(JOB_TYPES), size=jobs), rng.choice(multi_gpu, jobs))
    priorities = rng.choice([1.0, 2.0, 4.0, 8.0], jobs)
    speeds = np.array([[table.speeds(job.name, count) for count in counts.tolist()] for job in JOB_TYPES])
    throughputs = speeds[job_types, size]
    if perturb:
        throughputs *= rng.uniform(1 - perturb, 1 + perturb, throughputs.shape)
    capacity = np.full(len(table.gpu_types), jobs / 4)
    return Snapshot(throughputs, counts[size].astype(float), priorities, capacity, job_types)


def _pick(choices: tuple[tuple[float, float], ...], draw: float) -> float:
    for bound, value in choices[:-1]:
        if draw < bound:
            return value
    return choices[-1][1]


def _draw_duration(rng: random.Random) -> float:
    low, high = (3, 4) if rng.random() >= 0.8 else (1.5, 3)
    return 60 * 10 ** rng.uniform(low, high)


def _check_covers(table: ThroughputTable) -> None:
    for job_type in JOB_TYPES:
        if job_type.name not in table.job_types:
            raise InputError(
                f"{table.source} lacks {job_type.name!r}, and generated workloads draw from all of Gavel's "
                "26 types; add it, or replay a trace of the types that the table has"
            )
