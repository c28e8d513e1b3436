"""What every trace reader ends with: counting the rows that are not jobs, and checking the rest."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files.table import Table
from soroush_sched.traces.trace import Trace, checked_jobs, fill_queue_placeholders

NEVER_STARTED = "never started"
STILL_RUNNING = "still running"
NO_DURATION = "no duration"

# A spreadsheet counts days from 1900; this range is 2009 to 2050.
_SPREADSHEET_DAYS = (40_000, 55_000)


def to_trace(
    table: Table,
    columns: Mapping[str, np.ndarray],
    unfinished: Mapping[str, np.ndarray],
    queue: bool,
    skipped: Mapping[str, int] | None = None,
    dated: bool = False,
) -> Trace:
    """Make jobs of `columns` and the table's `arrival`, which is a date if `dated` or if it looks like one.

    `unfinished` marks, by reason, rows whose length is unknown. They are jobs only in a `queue`.
    `skipped` counts rows that the reader has already taken out of `table`.
    """
    counts = dict(skipped or {})
    keep = np.ones(len(table), dtype=bool)
    for reason, rows in ({} if queue else unfinished).items():
        counts[reason] = int((rows & keep).sum())
        keep &= ~rows
    counts = {reason: count for reason, count in counts.items() if count}
    if not keep.any():
        reasons = "".join(f" ({count:,} {reason})" for reason, count in counts.items())
        raise InputError(f"{table.sheet.source} has no jobs to run{reasons}; give a trace that has some")
    jobs = pd.DataFrame({name: column[keep] for name, column in columns.items()}, index=range(keep.sum()))
    table = table.take(keep)
    jobs["arrival"] = _arrivals(table, dated)
    if queue:
        fill_queue_placeholders(jobs)
    return Trace(checked_jobs(jobs, table.where), counts, table.sheet.source)


def _arrivals(table: Table, dated: bool) -> np.ndarray:
    times = table.times("arrival")
    if np.isnan(times).all():
        return times
    earliest = np.nanmin(times)
    if _SPREADSHEET_DAYS[0] < earliest and np.nanmax(times) < _SPREADSHEET_DAYS[1]:
        problem = "looks like a spreadsheet's day number; if so, format the column as a date and save it again"
        table.refuse((times == earliest) & dated, "arrival", problem)
        message = f"{table.sheet.source}: arrival {earliest:g} was read as seconds, but {problem}"
        warnings.warn(message, InputWarning, stacklevel=2)
    if not (dated or table.holds_dates("arrival")):
        return times
    # Seconds since 1970 carry rounding noise below a microsecond.
    return np.round(times - earliest, 6)
