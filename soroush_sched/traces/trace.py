"""The one in-memory form of a workload, whatever file or generator it came from."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError, unknown_name

MAX_WORKERS = 1_000_000
MAX_SECONDS = 1e11
"""Past this, about 3,000 years, a time is surely in another unit, and a float loses its microseconds."""

DEFAULTS: dict[str, object] = {
    "job_id": "",  # unique text
    "arrival": 0.0,  # seconds
    "job_type": "",  # empty for a job that has only a duration
    "workers": 1.0,  # GPUs: a whole number, a fraction of one, or 0 for a CPU-only job
    "steps": math.nan,  # with a job type
    "duration": math.nan,  # seconds, without a job type
    "priority": 1.0,
    "cpus": math.nan,  # for the whole job; NaN takes the modelled default
    "memory_gib": math.nan,
    "gpu_types": "",  # allowed types in lower case, joined by "|"; empty allows all
    "team": "",
    "slo": math.nan,  # the deadline, as a multiple of the time that the job takes alone
    "nodes": 1,  # equal parts of a CPU-only job, each of which must fit on one server
    "gpus_per_node": math.nan,  # the job needs workers / gpus_per_node servers; NaN lets it be split any way
    "time_limit": math.nan,  # the most seconds that the job asked to run for
    "recorded_start": math.nan,  # when it really started, on the clock of `arrival`
    "user": "",
    "partition": "",  # allowed partitions, joined by "|"; empty allows all
    "constraint": "",  # features that its servers must have, as in a100&nvlink|h100
    "qos": "",
}


@dataclass(frozen=True)
class Trace:
    """Jobs in order of arrival, with every column of `DEFAULTS`, and the rows left out, by reason."""

    jobs: pd.DataFrame
    skipped: dict[str, int] = field(default_factory=dict)
    source: str = "a table"

    def fingerprint(self) -> str:
        """A hash of the jobs, the same wherever they came from."""
        digest = hashlib.sha256()
        for name, default in DEFAULTS.items():
            if isinstance(default, str):
                digest.update(repr(self.jobs[name].tolist()).encode())
            else:
                # NaN has many bit patterns, and no column holds a negative number.
                digest.update(self.jobs[name].fillna(-1).to_numpy("<f8").tobytes())
        return digest.hexdigest()


def as_trace(table: pd.DataFrame | Trace, queue: bool = False) -> Trace:
    """Check a table that has our CSV's columns, fill in the defaults, and sort it by arrival.

    The jobs of a `queue` need no arrival or length.
    """
    if isinstance(table, Trace):
        return table
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"a trace is a DataFrame or a Trace, not {type(table).__name__}; read a file first")
    if table.columns.has_duplicates:
        raise InputError(f"the table has two columns named {table.columns[table.columns.duplicated()][0]!r}")
    for name in table.columns.difference(list(DEFAULTS), sort=False):
        problem = unknown_name("column", name, [known for known in DEFAULTS if known not in table])
        if "did you mean" in problem:
            raise InputError(f"the table has an {problem} Rename or drop it.")
    if queue:
        table = table.copy() if "arrival" in table else table.assign(arrival=0.0)
        fill_queue_placeholders(table)
    if "arrival" not in table:
        raise InputError("the table has no 'arrival' column; add one, in seconds")
    return Trace(checked_jobs(table, lambda row: f"row {table.index[row]} of the table"))


def fill_queue_placeholders(jobs: pd.DataFrame) -> None:
    """Shares do not depend on when a job came or how long it is, so any valid value will do."""
    jobs["arrival"] = jobs["arrival"].fillna(0.0)
    known = jobs.reindex(columns=["steps", "duration"]).apply(pd.to_numeric, errors="coerce").astype(float)
    no_length = known["steps"].isna() & (known["duration"].fillna(0) == 0)
    # One step, rather than one second, keeps a typed job's speeds those of its type.
    typed = (jobs["job_type"].fillna("") != "") & (jobs.get("workers", 1) != 0) if "job_type" in jobs else False
    jobs["steps"] = known["steps"].mask(no_length & typed, 1.0)
    jobs["duration"] = known["duration"].mask(no_length, 1.0)


def checked_jobs(table: pd.DataFrame, where: Callable[[int], str]) -> pd.DataFrame:
    """The one validation of jobs. `where` names the place of a row, by position, in an error."""
    columns = {name: _column(table, name, where) for name in DEFAULTS}
    if "job_id" not in table:
        columns["job_id"] = np.arange(len(table)).astype(str).astype(object)
    for name, bad, problem in _faults(columns):
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{where(row)}: {name} {_shown(columns[name][row])}; {problem}")
    columns["duration"] = np.where(np.isnan(columns["steps"]), columns["duration"], np.nan)
    columns["nodes"] = columns["nodes"].astype(np.int64)
    allowed = {cell: _allowed_types(cell) for cell in set(columns["gpu_types"])}
    columns["gpu_types"] = np.array([allowed[cell] for cell in columns["gpu_types"]], dtype=object)
    order = np.argsort(columns["arrival"], kind="stable")
    return pd.DataFrame({name: column[order] for name, column in columns.items()})


def _column(table: pd.DataFrame, name: str, where: Callable[[int], str]) -> np.ndarray:
    default = DEFAULTS[name]
    if name not in table:
        return np.full(len(table), default, dtype=object if isinstance(default, str) else float)
    if isinstance(default, str):
        return table[name].astype(object).where(table[name].notna(), "").astype(str).to_numpy(object)
    numbers = _numbers(table[name], where)
    # A blank in these two is more likely a mistake than a wish for the default.
    return numbers if name in ("arrival", "workers") else np.where(np.isnan(numbers), default, numbers)  # type: ignore[call-overload]


def _numbers(column: pd.Series, where: Callable[[int], str]) -> np.ndarray:
    if column.dtype.kind == "M" and column.name == "arrival":
        column = column - column.min()
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    unreadable = np.isnan(numbers) & column.notna().to_numpy()
    if unreadable.any():
        row = int(unreadable.argmax())
        raise InputError(f"{where(row)}: {column.name} is {column.iloc[row]!r}; give a number")
    return numbers + 0.0  # turns -0.0 into 0.0


def _faults(jobs: dict[str, np.ndarray]) -> list[tuple[str, np.ndarray, str]]:
    """For each rule: the column to quote, the rows that break it, and the remedy."""
    arrival, workers, steps, nodes = jobs["arrival"], jobs["workers"], jobs["steps"], jobs["nodes"]
    duration, has_steps = jobs["duration"], ~np.isnan(steps)
    whole_or_part = (workers >= 0) & (workers <= MAX_WORKERS) & ((workers < 1) | (workers == np.floor(workers)))
    return [
        ("job_id", jobs["job_id"] == "", "give every job an id, or leave the column out"),
        ("job_id", pd.Index(jobs["job_id"]).duplicated(), "an earlier job has that id, so give it another"),
        ("arrival", ~((arrival >= 0) & (arrival <= MAX_SECONDS)), f"give seconds from 0 to {MAX_SECONDS:g}"),
        (
            "workers",
            ~whole_or_part,
            f"give whole GPUs up to {MAX_WORKERS:,}, a fraction of one, or 0 for none",
        ),
        ("steps", ~has_steps & np.isnan(duration), "give a job_type with steps, or a duration"),
        (
            "job_type",
            has_steps & (jobs["job_type"] == ""),
            "name the type that does the steps, or give a duration",
        ),
        (
            "workers",
            has_steps & (workers == 0),
            "steps run on GPUs, so give a CPU-only job a duration instead",
        ),
        (
            "duration",
            ~has_steps & ((duration <= 0) | (duration > MAX_SECONDS)),
            f"give seconds above 0, up to {MAX_SECONDS:g}",
        ),
        *[
            (name, (jobs[name] <= 0) | np.isinf(jobs[name]), "give a finite number above 0")
            for name in ("steps", "priority", "slo")
        ],
        *[
            (name, (jobs[name] < 0) | np.isinf(jobs[name]), "give a finite number, 0 or more")
            for name in ("cpus", "memory_gib")
        ],
        (
            "nodes",
            (nodes < 1) | (nodes > MAX_WORKERS) | (nodes != np.floor(nodes)),
            "give a whole number from 1",
        ),
    ]


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "is missing" if math.isnan(value) else f"is {value:.12g}"
    return f"is {value!r}" if value else "is missing"


def _allowed_types(cell: str) -> str:
    names = cell.lower().replace(",", "|").replace(";", "|").split("|")
    return "|".join(sorted({name.strip() for name in names} - {""}))
