"""Our own CSV, and any other CSV whose columns are mapped onto ours."""

import warnings
from collections.abc import Mapping

import numpy as np

from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.files.names import unescape
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NEVER_STARTED, NO_DURATION, STILL_RUNNING, to_trace
from soroush_sched.traces.trace import DEFAULTS, Trace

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


def read_plain(table: Table, queue: bool) -> Trace:
    table = table.named(COLUMNS)
    _check_columns(table, queue)
    table.warn_of_other_columns(COLUMNS)
    return _read(table, queue)


def read_mapped(table: Table, mapping: Mapping[str, str], queue: bool) -> Trace:
    """`mapping` gives the file's header for some of our columns; a blank one leaves that column out."""
    headers = [unescape(name) for name in table.header.names]
    for theirs in filter(None, mapping.values()):
        if not table.header.has(theirs):
            raise InputError(f"{table.header_place}: {unknown_name('column', theirs, headers)}")
    mapped = table.named({theirs: () for theirs in mapping.values() if theirs}).positions
    unmapped = table.named({name: others for name, others in COLUMNS.items() if name not in mapping}).positions
    positions = {name: at for name, at in unmapped.items() if at not in mapped.values()}
    table = table.at(positions | {ours: mapped[theirs] for ours, theirs in mapping.items() if theirs})
    _check_columns(table, queue)
    return _read(table, queue)


def _check_columns(table: Table, queue: bool) -> None:
    remedy = "rename one, or map it with --columns"
    if not queue and "arrival" not in table:
        raise InputError(f"{table.header_place}: no 'arrival' column; {remedy} arrival=YOUR_COLUMN")
    if not queue and not ("steps" in table or "duration" in table or ("start" in table and "end" in table)):
        raise InputError(f"{table.header_place}: no 'steps' or 'duration' column; {remedy} duration=YOUR_COLUMN")
    if "workers" not in table:
        message = f"has no 'workers' column, so every job takes one GPU; {remedy} workers=YOUR_COLUMN"
        warnings.warn(f"{table.sheet.source} {message}", InputWarning, stacklevel=2)


def _read(table: Table, queue: bool) -> Trace:
    columns = {
        name: table.text(name) if isinstance(default, str) else table.numbers(name)
        for name, default in DEFAULTS.items()
        if name in table and name not in ("arrival", "duration")
    }
    no_steps = np.isnan(table.numbers("steps"))
    unfinished = {}
    if "duration" in table:
        columns["duration"] = table.seconds("duration")
    elif "start" in table and "end" in table:
        start, end = table.times("start"), table.times("end")
        table.refuse(end < start, "end", "is before the start; correct one of them")
        columns["duration"] = np.round(end - start, 6)
        unfinished = {NEVER_STARTED: no_steps & np.isnan(start), STILL_RUNNING: no_steps & np.isnan(end)}
    if "duration" in columns:
        unfinished[NO_DURATION] = no_steps & (np.nan_to_num(columns["duration"]) == 0)
    return to_trace(table, columns, unfinished, queue)
