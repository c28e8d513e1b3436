"""Jobs as Gavel's combinatorial policies see them: on GPU types, whatever pools those are made of."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from soroush_sched.arrays import Floats, starts
from soroush_sched.cluster.demands import Demands, Shares
from soroush_sched.cluster.fractions import gpu_footprints
from soroush_sched.cluster.packing import pair_gains


class TypeView:
    """Types are in the order in which rounds fill them, the fastest first."""

    def __init__(self, jobs: Demands) -> None:
        self._jobs = jobs
        self._first_pool = starts(np.bincount(jobs.pool_type))[:-1]
        self.speed: Floats = np.maximum.reduceat(jobs.throughput, self._first_pool, axis=1)
        self.capacity: Floats = np.add.reduceat(jobs.capacity, self._first_pool)
        self.can_pair = np.zeros(len(jobs.count), np.bool_) if jobs.kind is None else jobs.kind >= 0
        if jobs.pairs is not None:
            self._gains = pair_gains(jobs.pairs)[:, :, self._first_pool]

    @cached_property
    def need(self) -> Floats:
        """A fractional job needs as much of a GPU as it can keep from others."""
        jobs = self._jobs
        footprints = gpu_footprints(jobs.need[:, 0], jobs.count, jobs.capacity[:, 0])
        return jobs.need if footprints is None else np.column_stack([footprints.max(axis=1), jobs.need[:, 1:]])

    def gains(self, one: int, other: int) -> Floats:
        """On each type, the two jobs' summed speeds together as fractions of their speeds alone, or 0."""
        kind = self._jobs.kind
        if kind is None or min(kind[one], kind[other]) < 0:
            return np.zeros(len(self.capacity))
        return np.asarray(self._gains[kind[one], kind[other]] * (self.speed[one] * self.speed[other] > 0))

    def shares(self, alone: Floats, pairs: Sequence[Sequence[int]] = (), together: Floats | None = None) -> Shares:
        """Spread time on each type over the pools of that type where the job runs."""
        if together is None or not len(pairs):
            return Shares.unpaired(self._on_pools(alone, self._jobs.throughput > 0))
        members = np.sort(np.array(pairs, np.int64), axis=1)
        runs = self._jobs.throughput > 0
        return Shares(
            self._on_pools(alone, runs), members, self._on_pools(together, runs[members[:, 0]] & runs[members[:, 1]])
        )

    def _on_pools(self, by_type: Floats, runs: np.ndarray) -> Floats:
        jobs = self._jobs
        if len(jobs.pool_type) == len(self.capacity):
            return np.asarray(by_type * runs)
        size = runs * np.maximum(jobs.capacity[:, 0], 1.0)
        type_size = np.maximum(np.add.reduceat(size, self._first_pool, axis=1), 1.0)
        return np.asarray((by_type / type_size)[:, jobs.pool_type] * size)
