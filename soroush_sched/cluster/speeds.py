"""How fast any job runs on the GPU types of one cluster."""

from collections.abc import Iterable, Mapping

import numpy as np

from soroush_sched.arrays import Floats
from soroush_sched.cluster.servers import NO_GPU
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.job_types.throughputs import ThroughputTable


class Speeds:
    """A job type's speeds come from the table. `relative` speeds cover jobs and GPU types that it lacks."""

    def __init__(self, table: ThroughputTable, gpu_types: Iterable[str], relative: Mapping[str, float]) -> None:
        self.table, self._relative = table, relative
        names = list(dict.fromkeys(gpu_types))
        for name in relative:
            if name not in names:
                raise InputError(f"speeds: {unknown_name('GPU type', name, names)}")
        # The order in which rounds fill them: servers without GPUs, then the fastest GPUs first.
        self.gpu_types = tuple(sorted(names, key=lambda name: (name != NO_GPU, -self._typical_speed(name))))
        self._untyped = np.array([relative.get(name, 1.0) * (name != NO_GPU) for name in self.gpu_types])
        self._in_table = np.array([name in table.gpu_types for name in self.gpu_types])
        self._column = [table.gpu_types.index(name) for name in self.gpu_types if name in table.gpu_types]

    def alone(self, job_type: str, workers: float, spanning: bool = False) -> Floats:
        """Steps per second on each type. A job without a type does one step a second at relative speed 1."""
        if not job_type:
            return self._untyped if workers > 0 else np.ones(len(self.gpu_types))
        listed = self.table.speeds(job_type, int(np.ceil(workers)), spanning)
        for name in self.gpu_types:
            if name != NO_GPU and name not in self.table.gpu_types and name not in self._relative:
                raise InputError(
                    f"{self.table.source} has no speeds on the cluster's {name!r} GPUs, only on "
                    f"{', '.join(self.table.gpu_types)}; add a column with --throughputs, or give its speed "
                    f"relative to {self.table.reference_gpu}, as in --speeds {name}=2"
                )
        reference = listed[self.table.gpu_types.index(self.table.reference_gpu)] or listed.max()
        return self._on_cluster(listed, self._untyped * reference)

    def beside(self, job_type: str, other_type: str, workers: int) -> Floats:
        return self._on_cluster(self.table.pair_speeds(job_type, other_type, workers), np.zeros(len(self.gpu_types)))

    def _on_cluster(self, listed: Floats, others: Floats) -> Floats:
        others[self._in_table] = listed[self._column]
        return others

    def _typical_speed(self, gpu_type: str) -> float:
        table = self.table
        if gpu_type in self._relative or gpu_type not in table.gpu_types:
            return self._relative.get(gpu_type, 1.0)
        rows = np.array([table.speeds(job_type, 1) for job_type in table.job_types])
        typical = (rows / np.maximum(rows.max(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        reference = typical[table.gpu_types.index(table.reference_gpu)]
        return float(typical[table.gpu_types.index(gpu_type)] / (reference or 1.0))
