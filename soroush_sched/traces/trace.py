"""The one in-memory form of a workload, whatever file or generator it came from."""

import hashlib
import math
import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.files.names import unknown_column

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
    "recorded_nodes": "",  # where it really ran, as in gpu[01-02]
}
VERSION_1 = tuple(DEFAULTS)[: tuple(DEFAULTS).index("gpus_per_node")]
"""The columns of the first version of our CSV."""
LATER = tuple(DEFAULTS)[len(VERSION_1) :]
"""A table of version 1 may have columns by these names that mean something else, and it stays valid."""
LENGTHS_OF_TIME = ("duration", "time_limit")


@dataclass(frozen=True)
class Trace:
    """Jobs in order of arrival, with every column of `DEFAULTS`, and the rows left out, by reason."""

    jobs: pd.DataFrame
    skipped: dict[str, int] = field(default_factory=dict)
    source: str = "a table"
    skipped_gpu_hours: dict[str, float] = field(default_factory=dict)  # for the reasons where it is known
    time_zero: datetime | None = None  # where the file has dates; UTC unless they name a zone
    marked: dict[str, frozenset[str]] = field(default_factory=dict)  # ids, by what else a log says; skipped rows too

    def fingerprint(self) -> str:
        """A hash of the jobs, the same wherever they came from."""
        digest = hashlib.sha256()
        for name, default in DEFAULTS.items():
            if name not in VERSION_1:
                # Saved results know a trace by its hash, which a column that it does not use must not change.
                if not differs_from_default(self.jobs[name]).any():
                    continue
                digest.update(name.encode())
            if isinstance(default, str):
                digest.update(repr(self.jobs[name].tolist()).encode())
            else:
                # NaN has many bit patterns, and no column holds a negative number.
                digest.update(self.jobs[name].fillna(-1).to_numpy("<f8").tobytes())
        return digest.hexdigest()


def differs_from_default(column: pd.Series) -> pd.Series:
    return column.notna() & (column != DEFAULTS[str(column.name)])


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
    _tell_of_other_columns(table)
    if queue:
        table = table.copy() if "arrival" in table else table.assign(arrival=0.0)
        fill_queue_placeholders(table)
    if "arrival" not in table:
        raise InputError("the table has no 'arrival' column; add one, in seconds")
    table, time_zero = _without_dates(table)
    return Trace(checked_jobs(table, lambda row: f"row {table.index[row]} of the table", LATER), time_zero=time_zero)


def _tell_of_other_columns(table: pd.DataFrame) -> None:
    """Refuse a likely misspelling, and name the other columns that are not used."""
    absent = [known for known in DEFAULTS if known not in table]
    unused = []
    for name in map(str, table.columns.difference(list(DEFAULTS), sort=False)):
        if "did you mean" not in unknown_name("column", name, absent):
            unused.append(name)
            continue
        problem = f"the table has an {unknown_column('column', name, absent)}"
        problem += "" if problem.endswith("?") else "."
        if "did you mean" in unknown_name("column", name, [known for known in absent if known in VERSION_1]):
            raise InputError(f"{problem} Rename or drop it.")
        # A table that is valid in version 1 stays valid.
        warnings.warn(f"{problem} It is not used.", InputWarning, stacklevel=3)
    if unused:
        warnings.warn(f"the table: columns not used: {', '.join(unused[:20])}", InputWarning, stacklevel=3)


def _without_dates(table: pd.DataFrame) -> tuple[pd.DataFrame, datetime | None]:
    """Dates count from the earliest arrival."""
    dated = [name for name in ("arrival", "recorded_start") if name in table and table[name].dtype.kind == "M"]
    if not dated:
        return table, None
    if "recorded_start" in table and table["recorded_start"].notna().any() and len(dated) == 1:
        raise InputError("the table has dates in only one of arrival and recorded_start; put both on one clock")
    moments = {name: pd.to_datetime(table[name], utc=True) for name in dated}
    zero = moments[dated[0]].min()
    seconds = {name: column - zero for name, column in moments.items()}
    return table.assign(**seconds), None if pd.isna(zero) else zero.floor("us").to_pydatetime()


def fill_queue_placeholders(jobs: pd.DataFrame) -> None:
    """Shares do not depend on when a job came or how long it is, so any valid value will do."""
    jobs["arrival"] = jobs["arrival"].fillna(0.0)
    known = jobs.reindex(columns=["steps", "duration"]).apply(pd.to_numeric, errors="coerce").astype(float)
    no_length = known["steps"].isna() & (known["duration"].fillna(0) == 0)
    # One step, rather than one second, keeps a typed job's speeds those of its type.
    typed = (jobs["job_type"].fillna("") != "") & (jobs.get("workers", 1) != 0) if "job_type" in jobs else False
    jobs["steps"] = known["steps"].mask(no_length & typed, 1.0)
    jobs["duration"] = known["duration"].mask(no_length, 1.0)


def checked_jobs(table: pd.DataFrame, where: Callable[[int], str], optional: Collection[str] = ()) -> pd.DataFrame:
    """The one validation of jobs. `where` names the place of a row, by position, in an error.

    An `optional` column that has a fault is left out, with a warning.
    """
    columns: dict[str, np.ndarray] = {}

    def refuse(name: str, error: InputError) -> None:
        leave_out_or_raise(name, error, optional)
        columns[name] = _column(table[[]], name, where)

    for name in DEFAULTS:
        try:
            columns[name] = _column(table, name, where)
        except InputError as error:
            refuse(name, error)
    if "job_id" not in table:
        columns["job_id"] = np.arange(len(table)).astype(str).astype(object)
    for name, bad, problem in _faults(columns):
        if bad.any():
            row = int(bad.argmax())
            refuse(name, InputError(f"{where(row)}: {name} {_shown(columns[name][row])}; {problem}"))
    columns["duration"] = np.where(np.isnan(columns["steps"]), columns["duration"], np.nan)
    columns["nodes"] = columns["nodes"].astype(np.int64)
    columns["gpus_per_node"][columns["workers"] < 1] = np.nan
    columns["time_limit"][np.isinf(columns["time_limit"]) | (columns["time_limit"] == 0)] = np.nan
    columns["gpu_types"] = _tidied(columns["gpu_types"], lambda cell: _choices(cell.lower()))
    columns["partition"] = _tidied(columns["partition"], _choices)
    columns["constraint"] = _tidied(columns["constraint"], _features)
    order = np.argsort(columns["arrival"], kind="stable")
    return pd.DataFrame({name: columns.pop(name)[order] for name in DEFAULTS}, copy=False)


def leave_out_or_raise(name: str, error: InputError, optional: Collection[str]) -> None:
    if name not in optional:
        raise error
    warnings.warn(f"the column {name} is not used: {error}", InputWarning, stacklevel=3)


def _column(table: pd.DataFrame, name: str, where: Callable[[int], str]) -> np.ndarray:
    default = DEFAULTS[name]
    if name not in table:
        return np.full(len(table), default, dtype=object if isinstance(default, str) else float)
    if isinstance(default, str):
        if isinstance(table[name].dtype, pd.StringDtype):
            return table[name].to_numpy(object, na_value="")
        return table[name].astype(object).where(table[name].notna(), "").astype(str).to_numpy(object)
    numbers = _numbers(table[name], where)
    # A blank in these two is more likely a mistake than a wish for the default.
    return numbers if name in ("arrival", "workers") else np.where(np.isnan(numbers), default, numbers)  # type: ignore[call-overload]


def _numbers(column: pd.Series, where: Callable[[int], str]) -> np.ndarray:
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
    per_node = jobs["gpus_per_node"]
    with np.errstate(divide="ignore", invalid="ignore"):
        divides = (per_node == workers) | ((per_node >= 1) & (per_node % 1 == 0) & (workers % per_node == 0))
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
        (
            "gpus_per_node",
            ~np.isnan(per_node) & ~divides,
            "give a whole number that divides the job's workers, or leave it blank",
        ),
        ("time_limit", jobs["time_limit"] < 0, "give seconds above 0, or leave it blank"),
        (
            "recorded_start",
            (jobs["recorded_start"] < arrival) | (jobs["recorded_start"] > MAX_SECONDS),
            "give seconds on the clock of the arrival, and not before it",
        ),
        (
            "constraint",
            _tidied(jobs["constraint"], lambda cell: bool(re.search(r"[()\[\]*]", cell))).astype(bool),
            "write choices of features without brackets or counts, as in a100&nvlink|h100",
        ),
    ]


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "is missing" if math.isnan(value) else f"is {value:.12g}"
    return f"is {value!r}" if value else "is missing"


def _tidied(cells: np.ndarray, tidy: Callable[[str], object]) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return np.array([tidy(cell) for cell in distinct], dtype=object)[codes]


def _choices(cell: str) -> str:
    return _joined("|", re.split("[|,;]", cell))


def _features(cell: str) -> str:
    return _joined("|", [_joined("&", re.split("[&,]", choice)) for choice in cell.split("|")])


def _joined(separator: str, names: list[str]) -> str:
    return separator.join(sorted({name.strip() for name in names} - {""}))
