"""The Standard Workload Format of the Parallel Workloads Archive, with a processor standing for a GPU."""

import re
from collections.abc import Iterator

import numpy as np

from soroush_sched.errors import InputError
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Table, split_table
from soroush_sched.traces.rows import NEVER_STARTED, NO_DURATION, Rows, numbered_repeats

_FIELDS = (
    *("job", "arrival", "wait", "run time", "processors", "CPU time", "memory"),
    *("requested processors", "requested time", "requested memory"),
    *("status", "user", "group", "program", "queue", "partition", "preceding job", "think time"),
)
_PARTIAL_STATUSES = (2, 3, 4)
_CANCELLED = 5
_JOB_LINE = re.compile(rf"(?:^|[\r\n])[ \t]*(?:-?\d+(?:\.\d*)?[ \t]+){{{len(_FIELDS) - 1}}}-?\d")


def is_swf(sheet: Sheet) -> bool:
    """Whether the first line that is not a comment is a job."""
    comments = re.match(r"(?:\s*+[;#][^\r\n]*+)*+\s*", sheet.text)
    return bool(_JOB_LINE.match(sheet.text[comments.end() if comments else 0 :][:1000]))


def read_swf(sheet: Sheet) -> Rows:
    table = split_table(sheet, Header(_FIELDS, " ", 0), _job_lines(sheet)).named(dict.fromkeys(_FIELDS, ()))
    # A job that was swapped out has a line for each part, and one that sums them up.
    job, partial = table.numbers("job"), np.isin(table.numbers("status"), _PARTIAL_STATUSES)
    summed = partial & np.isin(job, job[~partial])
    table = table.take(~summed)
    arrival, run_time = _known(table, "arrival"), _known(table, "run time")
    asked, given = _known(table, "requested processors"), _known(table, "processors")
    workers = np.where(asked > 0, asked, given)
    user, group = _names(table, "user"), _names(table, "group")
    columns = {
        "job_id": numbered_repeats(table.text("job"))[0],
        "arrival": arrival,
        "duration": run_time,
        "workers": workers,
        "time_limit": _known(table, "requested time"),
        "recorded_start": arrival + _known(table, "wait"),
        "user": user,
        "team": np.where(group != "", group, user),
        "qos": _names(table, "queue"),
        "partition": _names(table, "partition"),
    }
    unfinished = {
        NEVER_STARTED: ~(run_time > 0) & (table.numbers("status") == _CANCELLED),
        NO_DURATION: ~(run_time > 0),
        "no processors": ~(workers > 0),
    }
    assumed = {
        "follow another job, but arrive at their recorded time whenever it ends": _known(table, "preceding job") > 0
    }
    start = re.search(r";\s*UnixStartTime:\s*(\d{1,11})\b", sheet.text)
    rows = Rows(table, columns, unfinished, {"parts of jobs": int(summed.sum())}, assumed)
    rows.clock_start = float(start[1]) if start else None
    return rows


def _job_lines(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(sheet.lines(), start=1):
        cells = line.partition(";")[0].split()
        if cells and not cells[0].startswith("#"):
            if len(cells) != len(_FIELDS):
                problem = f"a job in SWF has {len(_FIELDS)} numbers, not {len(cells)}; write -1 for an unknown one"
                raise InputError(f"{sheet.source}, line {number}: {problem}")
            yield number, cells


def _known(table: Table, name: str) -> np.ndarray:
    numbers = table.numbers(name)
    return np.where(numbers < 0, np.nan, numbers)


def _names(table: Table, name: str) -> np.ndarray:
    return table.parsed(name, lambda cell: "" if cell.startswith("-") else cell, object)
