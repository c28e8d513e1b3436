"""How fast each job type runs on each GPU type: alone, across servers, and sharing GPUs."""

import hashlib
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from soroush_sched.errors import InputError, unknown_name

Speeds = Mapping[tuple[str, int], ArrayLike]
"""Steps per second on each GPU type, by job type and workers. 0 is "cannot run", NaN "not measured"."""


class ThroughputTable:
    """Steps per second of a whole job. Lookups return read-only arrays in the order of `gpu_types`."""

    # The headers of a file that were not taken for GPU types, and a way to read it again with some that are.
    _other_headers: Collection[str] = ()
    _read_with_gpus: "Callable[[Collection[str]], ThroughputTable] | None" = None

    def __init__(
        self,
        gpu_types: Sequence[str],
        alone: Speeds,
        spanning: Speeds | None = None,
        pairs: Mapping[tuple[str, str, int], ArrayLike] | None = None,
        source: str = "a table",
        modelled: bool = False,
    ) -> None:
        self.gpu_types = tuple(name.strip().lower() for name in gpu_types)
        self.source = source
        self.modelled = modelled
        if not self.gpu_types or not alone:
            raise InputError(f"{source} has no throughputs; give at least one job type and one GPU type")
        if len(set(self.gpu_types)) < len(self.gpu_types):
            raise InputError(f"{source} names a GPU type twice, in {', '.join(gpu_types)}; keep one")
        self._alone = self._checked(alone)
        self._spanning = self._checked(spanning or {})
        self._pairs = self._checked(pairs or {}, unmeasured=0.0)
        self._no_speeds = _read_only(np.zeros(len(self.gpu_types)))
        self._worker_counts: dict[str, list[int]] = {}
        for job_type, workers in self._alone:
            self._worker_counts.setdefault(job_type, []).append(workers)
        self._looked_up: dict[tuple[str, float, bool], np.ndarray] = {}
        self.job_types = tuple(self._worker_counts)
        self.has_pairs = bool(np.any(list(self._pairs.values())))
        self.reference_gpu = (
            "v100" if "v100" in self.gpu_types else fastest_gpu(self.gpu_types, list(self._alone.values()))
        )

    def __repr__(self) -> str:
        return f"<ThroughputTable of {len(self.job_types)} job types on {', '.join(self.gpu_types)}>"

    def speeds(self, job_type: str, workers: int, spanning: bool = False) -> np.ndarray:
        """The speed on each GPU type, 0 where the job cannot run. `spanning` is across servers."""
        key = (job_type, workers, spanning)
        if key not in self._looked_up:
            self._looked_up[key] = _read_only(self._estimate(job_type, max(workers, 1), spanning))
        return self._looked_up[key]

    def reference_speed(self, job_type: str, workers: int) -> float:
        """The speed that turns a duration into steps: on `reference_gpu`, or else the best there is."""
        speeds = self.speeds(job_type, workers)
        if not speeds.any():
            raise InputError(f"{self.source}: {job_type!r} runs nowhere on {workers:g} workers; give it a speed")
        return float(speeds[self.gpu_types.index(self.reference_gpu)] or speeds.max())

    def is_extrapolated(self, job_type: str, workers: int) -> bool:
        """Whether the speed on some GPU type comes from other worker counts."""
        estimated = self.speeds(job_type, workers) > 0
        listed = self._alone.get((job_type, max(workers, 1)))
        return listed is None or bool(np.isnan(listed[estimated]).any())

    def pair_speeds(self, job_type: str, other_type: str, workers: int) -> np.ndarray:
        """The speed of `job_type` while it shares its GPUs with `other_type`; 0 where it cannot."""
        return self._pairs.get((job_type, other_type, workers), self._no_speeds)

    def _for_cluster(self, gpu_types: Iterable[str]) -> "ThroughputTable":
        """A column with a name such as `power` holds speeds after all, if the cluster has GPUs of that name."""
        named = {name for name in gpu_types if name in self._other_headers}
        return self._read_with_gpus(named) if self._read_with_gpus and not named <= set(self.gpu_types) else self

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.gpu_types).encode())
        for part in (self._alone, self._spanning, self._pairs):
            digest.update(repr(sorted((key, speeds.tolist()) for key, speeds in part.items())).encode())
        return digest.hexdigest()

    def _checked(self, speeds: Mapping, unmeasured: float = math.nan) -> dict[tuple, np.ndarray]:
        try:
            rows = np.array(list(speeds.values()), dtype=float).reshape(len(speeds), len(self.gpu_types))
        except (TypeError, ValueError):
            raise InputError(f"{self.source}: give one number for each GPU type in every entry") from None
        for key, bad in zip(speeds, ((rows < 0) | np.isinf(rows)).any(axis=1), strict=True):
            if bad or key[-1] < 1:
                raise InputError(f"{self.source}: {key} needs 1 or more workers and finite speeds of 0 or more")
        return dict(zip(speeds, _read_only(np.where(np.isnan(rows), unmeasured, rows)), strict=True))

    def _estimate(self, job_type: str, workers: int, spanning: bool) -> np.ndarray:
        if job_type not in self._worker_counts:
            raise InputError(f"{self.source}: {unknown_name('job type', job_type, self.job_types)}")
        counts = sorted(self._worker_counts[job_type])
        rows = np.array([self._alone[job_type, count] for count in counts])
        if spanning:
            across = np.array([self._spanning.get((job_type, count), self._alone[job_type, count]) for count in counts])
            rows = np.where(np.isnan(across), rows, across)
        return np.array([_speed_at(workers, np.array(counts), column) for column in rows.T])


def fastest_gpu(gpu_types: Sequence[str], speeds: ArrayLike) -> str:
    # Each row is scaled to its best, so that job types with short steps do not decide alone.
    rows = np.nan_to_num(np.asarray(speeds, dtype=float))
    best = rows.max(axis=1, keepdims=True)
    return gpu_types[int((rows / np.where(best > 0, best, 1)).sum(axis=0).argmax())]


def _speed_at(workers: int, counts: np.ndarray, speeds: np.ndarray) -> float:
    """Interpolate between listed worker counts; outside them, keep the nearest speed per worker."""
    measured = ~np.isnan(speeds)
    counts, speeds = counts[measured], speeds[measured]
    if len(counts) == 0:
        return 0.0
    if counts[0] <= workers <= counts[-1]:
        # Nothing is known about the range between a count that runs and one that does not.
        runs = np.interp(workers, counts, speeds > 0) == 1
        return float(np.interp(workers, counts, speeds)) if runs else 0.0
    nearest = 0 if workers < counts[0] else -1
    return float(speeds[nearest] * workers / counts[nearest])


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
