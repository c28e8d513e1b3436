"""How fast any job runs on the GPU types of one cluster."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from soroush_sched.arrays import Floats
from soroush_sched.cluster.servers import NO_GPU, Server
from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.files.names import fold
from soroush_sched.job_types.gpus import KNOWN_GPUS, Gpu, recognise
from soroush_sched.job_types.modelled import modelled_table, typical_speed
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.job_types.units import whole_words

NOTABLE_RATIO = 1.1
"""GPUs that are closer than this differ by less than the error of their typical speeds."""


class Speeds:
    """A job type's speeds come from the table. `relative` speeds cover jobs and GPU types that it lacks.

    A GPU type with neither is looked up by the GPU that its name means. `typical` speeds are for jobs that have only
    a duration. Without `job_types`, all the jobs are of that sort, and nothing is looked up.
    """

    def __init__(
        self,
        table: ThroughputTable,
        gpu_types: Iterable[str],
        relative: Mapping[str, float],
        typical: Mapping[str, float] | None = None,
        job_types: bool = True,
    ) -> None:
        names = list(dict.fromkeys(gpu_types))
        for name in relative:
            if name not in names and not (typical and name == _anchor(relative)):
                raise InputError(f"speeds: {unknown_name('GPU type', name, names)}")
        table = table._for_cluster(names)
        unlisted = [name for name in names if job_types and name not in (NO_GPU, *table.gpu_types, *relative)]
        if table.modelled and (recognised := tuple(filter(recognise, unlisted))):
            table = modelled_table(recognised)
        self.table, self._relative, self.are_typical = table, relative, bool(typical)
        self._column_of = {name: table.gpu_types.index(name) for name in names if name in table.gpu_types}
        for name in unlisted:
            if (column := _column_for(name, table)) is not None:
                self._column_of[name] = column
        if job_types and not table.modelled:
            _tell_of_doubtful_references(table, set(self._column_of.values()))
        untyped = {**(typical or {}), **relative}
        # The order in which rounds fill them: servers without GPUs, then the fastest GPUs first.
        stated = relative if job_types else untyped
        pace = {name: stated.get(name) or self._mean_speed(name) for name in names}
        self.gpu_types = tuple(sorted(names, key=lambda name: (name != NO_GPU, -pace[name])))
        self._untyped = np.array([untyped.get(name, 1.0) * (name != NO_GPU) for name in self.gpu_types])
        self._in_table = np.array([name in self._column_of for name in self.gpu_types])
        self._column = [self._column_of[name] for name in self.gpu_types if name in self._column_of]
        self._told_of_no_pairs = False

    def alone(self, job_type: str, workers: float, spanning: bool = False) -> Floats:
        """Steps per second on each type. A job without a type does one step a second at relative speed 1."""
        if not job_type:
            return self._untyped if workers > 0 else np.ones(len(self.gpu_types))
        listed = self.table.speeds(job_type, int(np.ceil(workers)), spanning)
        for name in self.gpu_types:
            if name != NO_GPU and name not in self._column_of and name not in self._relative:
                raise InputError(_no_speeds_on(name, self.table))
        reference = listed[self.table.gpu_types.index(self.table.reference_gpu)]
        if not reference and listed.any() and self._untyped[~self._in_table].any():
            _warn(
                f"{self.table.source} has no speed for {job_type!r} on {self.table.reference_gpu!r}, so for it "
                f"--speeds is relative to {self.table.gpu_types[listed.argmax()]!r}"
            )
        return self._on_cluster(listed, self._untyped * (reference or listed.max()))

    def beside(self, job_type: str, other_type: str, workers: int) -> Floats:
        if not self.table.has_pairs and not self._told_of_no_pairs:
            self._told_of_no_pairs = True
            _warn(f"{self.table.source} has no speeds for pairs of jobs, so a policy that shares GPUs will pair none")
        return self._on_cluster(self.table.pair_speeds(job_type, other_type, workers), np.zeros(len(self.gpu_types)))

    def _on_cluster(self, listed: Floats, others: Floats) -> Floats:
        others[self._in_table] = listed[self._column]
        return others

    def _mean_speed(self, gpu_type: str) -> float:
        """Over the table's job types, relative to its reference GPU."""
        if gpu_type not in self._column_of:
            return 1.0
        table = self.table
        rows = np.array([table.speeds(job_type, 1) for job_type in table.job_types])
        means = (rows / np.maximum(rows.max(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        return float(means[self._column_of[gpu_type]] / (means[table.gpu_types.index(table.reference_gpu)] or 1.0))


def typical_speeds(servers: Iterable[Server], given: Mapping[str, float]) -> dict[str, float]:
    """Modelled relative speeds of the GPU types that `given` leaves out, for jobs that have only a duration.

    They are scaled to agree with the first known GPU in `given`, which the cluster need not have. Without one, the
    commonest GPU has speed 1, since that is where most logged durations were measured.
    """
    counts = _gpu_counts(servers)
    known = {name: gpu for name in counts if (gpu := recognise(name))}
    for name in counts:
        if name not in known and name not in given:
            raise InputError(
                f"there is no typical speed for the cluster's {name!r} GPUs, only for {', '.join(KNOWN_GPUS)}; "
                f"give it one, as in --speeds {name}=0.5"
            )
    wanted = [name for name in known if name not in given]
    if not wanted:
        return {}
    anchor = _anchor(given) or max(known, key=counts.__getitem__)
    scale = given.get(anchor, 1.0) / typical_speed(recognise(anchor) or known[anchor])
    for name in wanted:
        _tell_of_guess(name, known[name])
    speeds = {name: typical_speed(known[name]) * scale for name in wanted}
    listed = ",".join(f"{name}={speed:.2g}" for name, speed in (speeds | dict(given)).items())
    _warn(f"jobs that have only a duration take it at speed 1, and run at the modelled typical speeds {listed}")
    return speeds


def _anchor(given: Mapping[str, float]) -> str | None:
    return next((name for name, speed in given.items() if speed > 0 and recognise(name)), None)


def mixes_known_speeds(servers: Iterable[Server]) -> bool:
    """Whether some of the GPUs are known to be notably faster than others, so that typical speeds would matter."""
    speeds = [typical_speed(gpu) for name in _gpu_counts(servers) if (gpu := recognise(name))]
    return bool(speeds) and max(speeds) > NOTABLE_RATIO * min(speeds)


def unknown_among_several(servers: Iterable[Server]) -> tuple[str, ...]:
    """The GPU types that have no typical speed, if the cluster has any other to differ from."""
    names = _gpu_counts(servers)
    return tuple(name for name in names if len(names) > 1 and not recognise(name))


def _gpu_counts(servers: Iterable[Server]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for server in servers:
        counts[server.gpu_type] += server.gpus
    return +counts


def _column_for(name: str, table: ThroughputTable) -> int | None:
    """The column for the GPU that `name` means: of the same form, or else the only one of its model."""
    gpu = recognise(name)
    if gpu is None:
        spelt_alike = [column for column, heading in enumerate(table.gpu_types) if fold(heading) == fold(name)]
        return spelt_alike[0] if len(spelt_alike) == 1 else None
    if name in table.gpu_types:
        _tell_of_guess(name, gpu)
        return table.gpu_types.index(name)
    listed = {column: recognise(heading) for column, heading in enumerate(table.gpu_types)}
    same_model = {column: other for column, other in listed.items() if other and other.model == gpu.model}
    same_form = [
        column for column, other in same_model.items() if (other.factor, other.guess) == (gpu.factor, gpu.guess)
    ]
    if len(same_form) == 1:
        return same_form[0]
    if len(same_model) != 1:
        return None
    [(column, other)] = same_model.items()
    if gpu.guess or other.guess:  # such as a slice, which is far slower than the whole
        return None
    _warn(
        f"{table.source} has no speeds on {name!r}; those on {table.gpu_types[column]!r}, another form of it, are used"
    )
    return column


def _no_speeds_on(name: str, table: ThroughputTable) -> str:
    listed = ", ".join(KNOWN_GPUS if table.modelled else table.gpu_types)
    problem = f"{table.source} has no speeds on the cluster's {name!r} GPUs, only on {listed}"
    add = (
        f"add a column with --throughputs, or give its speed relative to {table.reference_gpu}, as in --speeds {name}=2"
    )
    if table.modelled:
        return f"{problem}; {add}"
    rename = f"name it {name!r}, with any unit but steps per second in brackets, as in '{name} (ms/step)'"
    # A guess at a relative speed must not replace a measurement that is there under another name.
    if alike := [repr(heading) for heading in table.gpu_types if whole_words(re.escape(name)).search(heading)]:
        return f"{problem}; if {' or '.join(alike)} has its speeds, {rename}; otherwise add a column"
    return f"{problem}; if one of those is that GPU, {rename}; otherwise {add}"


def _tell_of_doubtful_references(table: ThroughputTable, on_cluster: set[int]) -> None:
    """Name each column that other speeds are relative to, unless it is a GPU of the cluster or one that we know."""
    reference = table.gpu_types.index(table.reference_gpu)
    rows = (table.speeds(job_type, 1) for job_type in table.job_types)
    # A job type with no speed on the reference GPU goes by its best.
    columns = {reference, *(int(row.argmax()) for row in rows if row.any() and not row[reference])}
    for name in (table.gpu_types[column] for column in sorted(columns - on_cluster)):
        if not (gpu := recognise(name)) or gpu.guess:
            _warn(
                f"{table.source}: {name!r} is taken for the fastest GPU type, so --speeds and the lengths of jobs "
                "are relative to it; if it is not a GPU type, remove its column"
            )


def _tell_of_guess(name: str, gpu: Gpu) -> None:
    if gpu.guess:
        _warn(
            f"GPU type {name!r} is taken for the {gpu.model.upper()}, {gpu.guess}; --speeds can give it another speed"
        )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
