"""A table of jobs, reduced once to its distinct classes and fitted to a cluster."""

import warnings
from functools import cached_property

import numpy as np
import pandas as pd

from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.cluster.demands import Demands, PairSpeeds
from soroush_sched.cluster.pools import Pools
from soroush_sched.cluster.speeds import Speeds
from soroush_sched.errors import InputWarning, unknown_name
from soroush_sched.job_types.catalog import default_needs

NO_ALLOWED_TYPE = "allowed on none of the cluster's GPU types"
NO_ADMITTING_SERVER = "kept off every server by its partition or constraint"
NO_THROUGHPUT = "without throughput on any of the cluster's GPU types"
TOO_LARGE = "larger than the servers of any one GPU type"


class JobClasses:
    """Jobs are alike when they differ only in arrival, length and deadline.

    Classes are numbered in order of appearance, so more jobs at the end of the table renumber nothing.
    """

    def __init__(self, jobs: pd.DataFrame, speeds: Speeds, pools: Pools, spanning: bool = False) -> None:
        self._speeds, self._pools, self._spanning = speeds, pools, spanning
        has_steps = jobs["steps"].notna().to_numpy()
        texts = [
            pd.factorize(jobs[column])[0] for column in ("job_type", "gpu_types", "team", "partition", "constraint")
        ]
        numbers = (
            jobs[["workers", "priority", "cpus", "memory_gib", "nodes", "gpus_per_node"]].fillna(-1).to_numpy(float)
        )
        self.of_job, first = group_rows(has_steps, numbers, *texts)
        self.steps: Floats = np.where(has_steps, jobs["steps"], jobs["duration"])
        rows = jobs.iloc[first]

        self.counts_steps: Flags = has_steps[first]
        self.priority: Floats = rows["priority"].to_numpy(float, copy=True)
        self.team, self.team_names = pd.factorize(rows["team"])
        workers = rows["workers"].to_numpy(float)
        per_node = rows["gpus_per_node"].to_numpy(float)
        self.apart: Flags = (workers >= 1) & (per_node >= 1)  # each part takes a server of its own
        gpu_parts = np.ceil(workers / np.where(self.apart, per_node, 1.0))
        self.parts: Ints = np.where(workers > 0, gpu_parts, rows["nodes"]).astype(np.int64)
        defaults = [default_needs(*job) for job in zip(rows["job_type"].tolist(), workers.tolist(), strict=True)]
        given = rows[["cpus", "memory_gib"]].to_numpy(float)
        self.has_modelled_needs: Flags = np.isnan(given).any(axis=1)
        self.need: Floats = np.column_stack([workers, np.where(np.isnan(given), np.reshape(defaults, (-1, 2)), given)])

        sizes = list(zip(np.where(self.counts_steps, rows["job_type"], "").tolist(), workers.tolist(), strict=True))
        number = {size: position for position, size in enumerate(dict.fromkeys(sizes))}
        self._sizes, self._size = list(number), np.array([number[size] for size in sizes], np.int64)
        self._allowed_names = [set(text.split("|")) - {""} for text in rows["gpu_types"].tolist()]
        allowed = [[not names or name in names for name in pools.gpu_types] for names in self._allowed_names]
        self._allowed = np.array(allowed, np.bool_).reshape(len(first), len(pools.gpu_types))
        requests = list(zip(rows["partition"].tolist(), rows["constraint"].tolist(), strict=True))
        admitting = {request: pools.admitting(*request) for request in set(requests)}
        self.admitted: Flags = np.array([admitting[request] for request in requests], np.bool_).reshape(
            len(first), len(pools.names)
        )
        self._unrestricted_speed = self._speed_by_size(False)[self._size]
        self.speed = self._unrestricted_speed * self._allowed
        self._unrestricted_spanning = self._speed_by_size(True)[self._size] if spanning else self._unrestricted_speed
        self.spanning_speed = self._unrestricted_spanning * self._allowed
        self._logged_speed = self._speed_when_logged() if speeds.are_typical else np.ones(len(first))
        self.steps = self.steps * self._logged_speed[self.of_job]

    def _speed_when_logged(self) -> Floats:
        """A job that is kept off some GPU types did not run there. Its duration is for the commonest that it allows."""
        pools = self._pools
        gpus = pools.capacity()[:, 0]
        usable = pools.per_type(gpus * self.admitted) * self._allowed
        restricted = (usable > 0).sum(axis=1) < (pools.per_type(gpus[None]) > 0).sum()
        commonest = self._unrestricted_speed[np.arange(len(usable)), usable.argmax(axis=1)]
        return np.where(restricted & usable.any(axis=1) & ~self.counts_steps, commonest, 1.0)

    @cached_property
    def seconds_alone(self) -> Floats:
        """Each job's duration: the trace's own, or its steps at the table's reference speed."""
        table = self._speeds.table
        speed = [table.reference_speed(name, int(np.ceil(workers))) if name else 1.0 for name, workers in self._sizes]
        return np.asarray(self.steps / (np.array(speed)[self._size] * self._logged_speed)[self.of_job])

    @cached_property
    def pairing(self) -> tuple[Ints, PairSpeeds]:
        """Each class's kind, or -1 if it shares GPUs with nothing, and the kinds' speeds by GPU type."""
        shares = np.array([bool(name) and workers >= 1 for name, workers in self._sizes], np.bool_)
        kinds = [size for size, can_share in zip(self._sizes, shares, strict=True) if can_share]
        beside = np.zeros((len(kinds), len(kinds), len(self._pools.gpu_types)))
        for own, (name, workers) in enumerate(kinds):
            for other, (other_name, other_workers) in enumerate(kinds):
                if workers == other_workers:
                    beside[own, other] = self._speeds.beside(name, other_name, int(workers))
        kind = np.where(shares, np.cumsum(shares) - 1, -1)[self._size]
        return kind, PairSpeeds(self._speed_by_size(False)[shares], beside)

    def demands(self, up: Flags | None = None, packed: bool = False) -> Demands:
        """The classes on the servers that are `up`. A class has throughput only where its gang fits."""
        pools, parts = self._pools, self.parts[:, None]
        room, per_server = pools.room(self.need / parts, self.apart, up)
        speed = np.where(
            per_server >= parts,
            self._unrestricted_speed[:, pools.pool_type],
            self._unrestricted_spanning[:, pools.pool_type],
        )
        fits, spread = self._fit(room * self.admitted)
        kind, pairs = None, None
        if packed:
            kind, by_type = self.pairing
            pairs = PairSpeeds(by_type.alone[:, pools.pool_type], by_type.beside[:, :, pools.pool_type])
        return Demands(
            throughput=speed * fits * self._allowed[:, pools.pool_type],
            need=self.need,
            priority=self.priority,
            count=np.ones(len(parts)),
            capacity=pools.capacity(up),
            pool_type=pools.pool_type,
            spread=spread,
            kind=kind,
            pairs=pairs,
            unrestricted=speed * (fits if self.admitted.all() else self._fit(room)[0]),
        )

    def _fit(self, room: Floats) -> tuple[Flags, Floats | None]:
        """The pools that each class can use, given their room for its parts, and its `Demands.spread`."""
        pools, parts = self._pools, self.parts[:, None]
        type_room = pools.per_type(room)[:, pools.pool_type]
        fits = room >= parts
        wide = (pools.per_type(fits.astype(np.float64))[:, pools.pool_type] == 0) & (type_room >= parts) & (room > 0)
        return fits | wide, np.where(wide, room / np.maximum(type_room, 1), 1.0) if wide.any() else None

    def obstacles(self) -> np.ndarray:
        """For each job, why it can never run on the whole cluster, or an empty string."""
        conditions = [
            ~self._allowed.any(axis=1),
            ~(self._allowed[:, self._pools.pool_type] & self.admitted).any(axis=1),
            ~self.speed.any(axis=1),
            ~self.demands().throughput.any(axis=1),
        ]
        return np.select(conditions, [NO_ALLOWED_TYPE, NO_ADMITTING_SERVER, NO_THROUGHPUT, TOO_LARGE], "")[self.of_job]

    def describe(self, job: int) -> str:
        own = self.of_job[job]
        gpus, cpus, memory = self.need[own]
        text = f"{gpus:g} GPU{'s' * bool(gpus != 1)}"
        if np.isfinite(self._pools.size[:, 1:]).any():
            text += f", {cpus:g} CPUs and {memory:g} GiB" + " (modelled)" * bool(self.has_modelled_needs[own])
        return text + (f" on {'|'.join(sorted(self._allowed_names[own]))}" if self._allowed_names[own] else "")

    def warn_of_assumptions(self) -> None:
        table, jobs = self._speeds.table, np.bincount(self.of_job, minlength=len(self.parts))
        guessed = [bool(name) and table.is_extrapolated(name, int(np.ceil(workers))) for name, workers in self._sizes]
        if count := int(jobs @ np.array(guessed, np.bool_)[self._size]):
            problem = f"{count:,} jobs have a worker count that {table.source} lacks on some of its GPU types"
            _warn(f"{problem}; there, their speeds are extrapolated")
        if np.isfinite(self._pools.size[:, 1:]).any() and (count := int(jobs @ self.has_modelled_needs)):
            _warn(f"{count:,} jobs do not state their CPUs or memory; they get modelled defaults")
        if absent := sorted(set().union(*self._allowed_names) - set(self._pools.gpu_types)):
            first = unknown_name("GPU type", absent[0], self._pools.gpu_types)
            _warn(f"some jobs allow GPU types that the cluster lacks ({', '.join(absent[:8])}): {first}")

    def _speed_by_size(self, spanning: bool) -> Floats:
        rows = [self._speeds.alone(name, workers, spanning) for name, workers in self._sizes]
        return np.reshape(rows, (len(rows), len(self._pools.gpu_types))).astype(np.float64)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
