"""Jobs that a log gives by their times of arrival, start and end, any of which may be missing."""

import numpy as np

from soroush_sched.files.table import Table
from soroush_sched.traces.rows import BEGAN_BEFORE, NEVER_STARTED, NO_DURATION, STILL_RUNNING, Rows

DAY = 86_400
# Seconds since 1970 reach this in 1990, and no log's own clock runs for twenty years.
_SURELY_A_DATE = 20 * 365 * DAY


def between_times(table: Table, columns: dict[str, np.ndarray], start_name: str, end_name: str) -> Rows:
    """Add the arrival, the duration and the recorded start to `columns`."""
    arrival = columns["arrival"] if "arrival" in columns else table.times("arrival")
    start = columns.pop("start") if "start" in columns else table.times(start_name)
    end = columns.pop("end") if "end" in columns else table.times(end_name)
    start, end = without_zero_dates(start, arrival), without_zero_dates(end, arrival)
    end[(end <= 0) & (start > end)] = np.nan
    table.refuse(end < start, end_name, "is before the start; correct one of them")
    timed = np.isnan(columns["steps"]) if "steps" in columns else np.ones(len(table), dtype=bool)
    began_before = timed & np.isnan(arrival) & np.isnan(start) & ("arrival" in table)
    # Such a job shows only by what it holds, without which the row is not one at all.
    began_before &= ~np.isnan(columns.get("workers", 1.0))
    first, last = _span(arrival, start, end)
    seen_from, seen_until = np.where(began_before, first, start), np.where(np.isnan(end), last, end)
    columns["arrival"] = np.where(began_before, first, arrival)
    columns["duration"] = np.round(seen_until - seen_from, 6)
    unfinished = {
        BEGAN_BEFORE: began_before,
        NEVER_STARTED: timed & np.isnan(start),
        STILL_RUNNING: timed & np.isnan(end),
        NO_DURATION: timed & (columns["duration"] == 0),
    }
    rows = Rows(table, columns, unfinished, finished=~np.isnan(end))
    record_starts(rows, seen_from)
    return rows


def record_starts(rows: Rows, start: np.ndarray) -> None:
    """Keep the starts, unless the file has its own `recorded_start` or they are on another clock."""
    arrival = rows.columns["arrival"]
    if "recorded_start" in rows.columns or np.isnan(arrival).all() or np.isnan(start).all():
        return
    if _are_dates(arrival) != _are_dates(start):
        rows.assumed["have a start on another clock than their arrival, so it is not kept"] = ~np.isnan(start)
        return
    rows.assumed["started before they arrived, as when the clocks go back, so their wait is 0"] = start < arrival
    rows.columns["recorded_start"] = np.where(start < arrival, arrival, start)


def without_zero_dates(times: np.ndarray, arrival: np.ndarray) -> np.ndarray:
    """Databases store "not yet" as 0 or -1, which among dates is the first day of 1970 in some time zone."""
    unset = (np.abs(times) < DAY) & _are_dates(times) | (times <= 0) & _are_dates(arrival)
    return np.where(unset, np.nan, times)


def _are_dates(*columns: np.ndarray) -> bool:
    return any((times > _SURELY_A_DATE).any() for times in columns)


def _span(*columns: np.ndarray) -> tuple[float, float]:
    """When the log began and ended. A clock of its own begins at 0."""
    first = min(np.fmin.reduce(times, initial=np.inf) for times in columns)
    last = max(np.fmax.reduce(times, initial=0.0) for times in columns)
    return first if _are_dates(*columns) else 0.0, last
