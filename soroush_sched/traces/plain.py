"""Our own CSV, and any other CSV whose columns are mapped onto ours."""

import warnings
from collections.abc import Mapping

import numpy as np

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files.mapping import COUNTS, GIBIBYTES, SECONDS, Units, mapped_table
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Sheet
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NO_DURATION, Options, Rows
from soroush_sched.traces.spans import between_times, record_starts, without_zero_dates
from soroush_sched.traces.trace import DEFAULTS, LATER, LENGTHS_OF_TIME, leave_out_or_raise

COLUMNS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(DEFAULTS, ()),
    "job_id": ("id",),
    "arrival": ("arrival_time",),
    "workers": ("gpus", "num_gpus", "scale_factor"),
    "steps": ("total_steps", "num_steps"),
    "gpu_types": ("gpu_type",),
    "start": ("start_time",),
    "end": ("end_time",),
}
_TIMES = ("arrival", "recorded_start", "start", "end")
_UNITS: dict[str, Units] = {
    **{name: {} for name, default in DEFAULTS.items() if not isinstance(default, str)},
    **dict.fromkeys((*_TIMES, *LENGTHS_OF_TIME), SECONDS),
    "workers": COUNTS,
    "cpus": COUNTS,
    "memory_gib": GIBIBYTES,
}
# Other schedulers have columns by these names that mean something else.
_FALSE_FRIENDS = {
    "priority": "each job's weight in the fair share, not a place in the queue",
    "slo": "a deadline, as a multiple of the job's time alone",
    "steps": "the training steps to do",
    "nodes": "the parts of a CPU-only job",
    "time_limit": "seconds",
}


def read_plain(table: Table, options: Options) -> Rows:
    table = table.named(COLUMNS)
    _check_columns(table, options.queue)
    table.warn_of_other_columns(COLUMNS)
    return _read(table, list(LATER))


def read_mapped(sheet: Sheet, mapping: Mapping[str, str], options: Options) -> Rows:
    table = mapped_table(sheet, mapping, COLUMNS, _UNITS)
    _check_columns(table, options.queue)
    for name, meaning in _FALSE_FRIENDS.items():
        if name in table and name not in mapping:
            theirs = table.heading(name)
            remedy = f"add {name}= to --columns to leave it out, or {name}={theirs} to confirm it"
            notice(sheet.source, f"the column {theirs!r} was read as {meaning}; {remedy}")
    rows = _read(table, [name for name in LATER if name not in mapping])
    rows.name_jobs("job_id")
    if "workers" in table:
        # Other schedulers' logs leave the GPUs of a CPU-only job blank.
        blank = np.isnan(rows.columns["workers"])
        rows.columns["workers"][blank] = 0
        theirs = mapping.get("workers", table.heading("workers"))
        rows.assumed[f"have a blank in {theirs}, so they take no GPUs"] = blank
        rows.round_up_workers()
    return rows


def _check_columns(table: Table, queue: bool) -> None:
    remedy = "rename one, or map it with --columns"
    if not queue and "arrival" not in table:
        raise InputError(f"{table.header_place}: no 'arrival' column; {remedy} arrival=YOUR_COLUMN")
    if not queue and not ("steps" in table or "duration" in table or ("start" in table and "end" in table)):
        raise InputError(f"{table.header_place}: no 'steps' or 'duration' column; {remedy} duration=YOUR_COLUMN")
    if "workers" not in table:
        message = f"has no 'workers' column, so every job takes one GPU; {remedy} workers=YOUR_COLUMN"
        warnings.warn(f"{table.sheet.source} {message}", InputWarning, stacklevel=2)


def _read(table: Table, optional: list[str]) -> Rows:
    columns = {}
    for name in (name for name in DEFAULTS if name in table or name == "arrival"):
        try:
            columns[name] = _column(table, name)
        except InputError as error:
            leave_out_or_raise(name, error, optional)
    if "start" in table and "end" in table and "duration" not in table:
        rows = between_times(table, columns, "start", "end")
        # Starts that do not fit the arrivals are in another unit, and so are the durations that come from them.
        rows.optional = [name for name in optional if name in table]
        return rows
    rows = Rows(table, columns, optional=optional)
    if "duration" in table:
        no_steps = np.isnan(table.numbers("steps"))
        rows.unfinished[NO_DURATION] = no_steps & (np.nan_to_num(columns["duration"]) == 0)
    if "start" in table:
        try:
            record_starts(rows, without_zero_dates(table.times("start"), columns["arrival"]))
        except InputError as error:  # the jobs are whole without it
            warnings.warn(f"the starts are not kept: {error}", InputWarning, stacklevel=2)
    return rows


def _column(table: Table, name: str) -> np.ndarray:
    if name in _TIMES:
        return table.times(name)
    if name in LENGTHS_OF_TIME:
        return table.seconds(name)
    if name in ("gpu_types", "partition", "constraint"):
        return table.labels(name)
    return table.text(name) if isinstance(DEFAULTS[name], str) else table.numbers(name)
