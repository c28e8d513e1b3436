"""Our own CSV, and any other CSV whose columns are mapped onto ours."""

import warnings
from collections.abc import Mapping

import numpy as np

from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.files.names import unescape
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NO_DURATION, Options, Rows
from soroush_sched.traces.spans import between_times
from soroush_sched.traces.trace import DEFAULTS, LENGTHS_OF_TIME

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


def read_plain(table: Table, options: Options) -> Rows:
    table = table.named(COLUMNS)
    _check_columns(table, options.queue)
    table.warn_of_other_columns(COLUMNS)
    return _read(table)


def read_mapped(table: Table, mapping: Mapping[str, str], options: Options) -> Rows:
    """`mapping` gives the file's header for some of our columns; a blank one leaves that column out."""
    headers = [unescape(name) for name in table.header.names]
    for theirs in filter(None, mapping.values()):
        if not table.header.has(theirs):
            raise InputError(f"{table.header_place}: {unknown_name('column', theirs, headers)}")
    mapped = table.named({theirs: () for theirs in mapping.values() if theirs}).positions
    unmapped = table.named({name: others for name, others in COLUMNS.items() if name not in mapping}).positions
    positions = {name: at for name, at in unmapped.items() if at not in mapped.values()}
    table = table.at(positions | {ours: mapped[theirs] for ours, theirs in mapping.items() if theirs})
    _check_columns(table, options.queue)
    return _read(table)


def _check_columns(table: Table, queue: bool) -> None:
    remedy = "rename one, or map it with --columns"
    if not queue and "arrival" not in table:
        raise InputError(f"{table.header_place}: no 'arrival' column; {remedy} arrival=YOUR_COLUMN")
    if not queue and not ("steps" in table or "duration" in table or ("start" in table and "end" in table)):
        raise InputError(f"{table.header_place}: no 'steps' or 'duration' column; {remedy} duration=YOUR_COLUMN")
    if "workers" not in table:
        message = f"has no 'workers' column, so every job takes one GPU; {remedy} workers=YOUR_COLUMN"
        warnings.warn(f"{table.sheet.source} {message}", InputWarning, stacklevel=2)


def _read(table: Table) -> Rows:
    columns = {name: _column(table, name) for name in DEFAULTS if name in table}
    if "start" in table and "end" in table and "duration" not in table:
        return between_times(table, columns, "start", "end")
    columns["arrival"] = table.times("arrival")
    if "duration" not in table:
        return Rows(table, columns)
    no_steps = np.isnan(table.numbers("steps"))
    return Rows(table, columns, {NO_DURATION: no_steps & (np.nan_to_num(columns["duration"]) == 0)})


def _column(table: Table, name: str) -> np.ndarray:
    if name in ("arrival", "recorded_start"):
        return table.times(name)
    if name in LENGTHS_OF_TIME:
        return table.seconds(name)
    if name in ("gpu_types", "partition", "constraint"):
        return table.labels(name)
    return table.text(name) if isinstance(DEFAULTS[name], str) else table.numbers(name)
