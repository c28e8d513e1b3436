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
_JOB_LINE = re.compile(rf"(?:-?\d+(?:\.\d*)?[ \t]+){{{len(_FIELDS) - 1}}}-?\d")
# A wide CSV of numbers may open with the same four fields, but it names GPUs or our own columns, or no processors.
_HEADER = re.compile(
    r"(?!.*(?:gpu|workers|duration|steps))(?=[^,]*$|.*proc)\W*\w*(?:job|id).*(?:sub|arriv).*wait.*run", re.IGNORECASE
)
_EXTRA = "extra fields"


def is_swf(sheet: Sheet) -> bool:
    """Whether the first line that is not a comment is a job, or a row of SWF's headings above one."""
    comments = re.match(r"(?:\s*+[;#][^\r\n]*+)*+\s*", sheet.text)
    first, second, *_ = *re.split(r"\s*[\r\n]\s*", sheet.text[comments.end() if comments else 0 :][:4000]), ""
    has_header = _HEADER.match(first) or sheet.source.lower().endswith((".swf", ".swf.gz"))
    return bool(_JOB_LINE.match(first) or (has_header and _JOB_LINE.match(" ".join(_cells(second)))))


def read_swf(sheet: Sheet) -> Rows:
    names = (*_FIELDS, _EXTRA)
    table = split_table(sheet, Header(names, " ", 0), _job_lines(sheet)).named(dict.fromkeys(names, ()))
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
        "follow another job, but arrive at their recorded time whenever it ends": _known(table, "preceding job") > 0,
        f"have more than SWF's {len(_FIELDS)} fields, and the rest are not used": table.text(_EXTRA) != "",
    }
    start = re.search(r";\s*UnixStartTime:\s*(\d{1,11})\b", sheet.text)
    rows = Rows(table, columns, unfinished, {"parts of jobs": int(summed.sum())}, assumed)
    rows.clock_start = float(start[1]) if start else None
    return rows


def _job_lines(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """Each job's fields, and whether it has more, as the logs of some sites do."""
    is_first = True
    for number, line in enumerate(sheet.lines(), start=1):
        cells = _cells(line)
        if not cells or cells[0].startswith("#"):
            continue
        is_header = not cells[0].isdecimal() and (_HEADER.match(line) or (is_first and not re.search(r"\b\d", line)))
        is_first = False
        if is_header:
            continue
        if len(cells) < len(_FIELDS):
            problem = f"a job in SWF has {len(_FIELDS)} numbers, not {len(cells)}; write -1 for an unknown one"
            raise InputError(f"{sheet.source}, line {number}: {problem}")
        yield number, [*cells[: len(_FIELDS)], "yes" if len(cells) > len(_FIELDS) else ""]


def _cells(line: str) -> list[str]:
    """A spreadsheet may have put commas between the fields."""
    text = line.partition(";")[0]
    words = text.split()
    return words if len(words) >= len(_FIELDS) or "," not in text else re.findall(r"[^\s,]+", text)


def _known(table: Table, name: str) -> np.ndarray:
    numbers = table.numbers(name)
    return np.where(numbers < 0, np.nan, numbers)


def _names(table: Table, name: str) -> np.ndarray:
    return table.parsed(name, lambda cell: "" if cell.startswith("-") else cell, object)
