"""Jobs as demands on pools of servers: how fast each runs where, and what it holds while it does."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from soroush_sched.arrays import Floats, Ints

RESOURCES = ("gpu", "cpu", "memory")
Weighting = Literal["throughput", "drf"]


@dataclass(frozen=True)
class PairSpeeds:
    """Speeds of jobs that share GPUs. A kind is a job type at one number of workers."""

    alone: Floats  # (kinds, pools)
    beside: Floats  # (kinds, other kinds, pools); 0 where the two cannot share


@dataclass(frozen=True)
class Demands:
    """A row for each job, or for each class of `count` identical jobs. Resources are in `RESOURCES` order."""

    throughput: Floats  # (rows, pools); 0 where it cannot run
    need: Floats  # (rows, resources), for the whole job
    priority: Floats
    count: Floats
    capacity: Floats  # (pools, resources)
    pool_type: Ints  # pools of one GPU type are adjacent
    # (rows, pools): for a job too large for any one pool of a type, the part of it that each holds. Else 1.
    spread: Floats | None = None
    kind: Ints | None = None  # into `pairs`, or -1 for a job that shares with none
    pairs: PairSpeeds | None = None
    # (rows, pools): the speeds before the job's own choice of GPU types or partitions, if it may have made one.
    unrestricted: Floats | None = None

    @classmethod
    def on_gpus(cls, throughput: Floats, workers: Floats, priority: Floats, gpus: Floats) -> Self:
        """One pool for each GPU type, with no limit on CPUs or memory."""
        count, pool_type = np.ones(len(workers)), np.arange(len(gpus))
        return cls(throughput, workers[:, None], priority, count, gpus[:, None], pool_type)

    def take(self, rows: Ints, count: Floats | None = None) -> Self:
        return replace(
            self,
            throughput=self.throughput[rows],
            need=self.need[rows],
            priority=self.priority[rows],
            count=np.ones(len(rows)) if count is None else count,
            spread=None if self.spread is None else self.spread[rows],
            kind=None if self.kind is None else self.kind[rows],
            unrestricted=None if self.unrestricted is None else self.unrestricted[rows],
        )

    def with_speeds(self, speed: Floats | float) -> Self:
        """As a policy sees them that takes all GPUs for alike: each job has one speed wherever it can run."""
        column = np.reshape(speed, (-1, 1))
        unrestricted = None if self.unrestricted is None else (self.unrestricted > 0) * column
        return replace(self, throughput=(self.throughput > 0) * column, unrestricted=unrestricted)

    def fair_units(self, weighting: Weighting = "throughput") -> Floats:
        """Each job's weight at priority 1: its speed on an average GPU, over the GPUs that it counts as.

        As in Gavel, the average is over all GPUs, and a job counts as its workers. With `drf`, and for a
        CPU-only job, it is over the servers where the job can run, and the job counts as the same part of
        the GPUs as it holds of its dominant resource.

        A job's own choice of GPU types or servers does not change its weight, as in task share fairness (Wang,
        Li, Liang and Li). Otherwise a GPU would cost a job that names its type many times what it costs others.
        """
        speeds = self.throughput if self.unrestricted is None else self.unrestricted
        gpus, workers = self.capacity[:, 0], self.need[:, 0]
        speed = speeds @ gpus / max(gpus.sum(), 1e-300)
        by_dominance = (workers == 0) | (weighting == "drf")
        if by_dominance.any():
            total = np.maximum(self.capacity.sum(axis=0), 1e-300)
            dominant = (self.need / total).max(axis=1) * max(gpus.sum(), 1.0)
            size = (speeds > 0) * np.where(workers[:, None] > 0, gpus, 1.0)
            usable_speed = (speeds * size).sum(axis=1) / np.maximum(size.sum(axis=1), 1e-300)
            speed, workers = np.where(by_dominance, (usable_speed, dominant), (speed, workers))
        # A job that can run nowhere, or needs nothing that is limited, gets the same at any weight.
        return np.divide(speed, workers, out=np.ones(len(speed)), where=(speed > 0) & (workers > 0))


@dataclass(frozen=True)
class Shares:
    """Fractions of time on each pool: for each job alone, and for pairs of jobs that share their GPUs."""

    alone: Floats  # (jobs, pools)
    pairs: Ints  # (pairs, 2), each with the earlier job first
    together: Floats  # (pairs, pools)

    @classmethod
    def unpaired(cls, alone: Floats) -> Self:
        return cls(alone, np.empty((0, 2), np.int64), np.empty((0, alone.shape[1])))

    def throughputs(self, jobs: Demands) -> Floats:
        """Each job's mean steps per second. `jobs` has a row for each job."""
        total = np.asarray((self.alone * jobs.throughput).sum(axis=1))
        if jobs.pairs is not None and jobs.kind is not None:
            for own, other in (self.pairs.T, self.pairs.T[::-1]):
                speed = jobs.pairs.beside[jobs.kind[own], jobs.kind[other]]
                np.add.at(total, own, (self.together * speed).sum(axis=1))
        return total
