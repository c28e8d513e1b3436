"""The traces that have no header: Gavel's 7 and 10 columns, and Shockwave's 12."""

import re

from soroush_sched.errors import InputError
from soroush_sched.files.numbers import decimal_marks
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import split_table
from soroush_sched.traces.rows import Rows

_TO_WORKERS = ("job_type", "command", "directory", "steps_flag", "needs_data", "steps", "workers")
_LAYOUTS = {
    7: ("job_type", "command", "steps_flag", "needs_data", "steps", "arrival", "workers"),
    10: (*_TO_WORKERS, "priority", "slo", "arrival"),
    12: (*_TO_WORKERS, "mode", "priority", "slo", "duration", "arrival"),
}


def find_layout(sheet: Sheet) -> Header | None:
    """The columns of the first line that reads as a job, or None if the file is of another kind."""
    for line in sheet.opening:
        cells = _filled(line)
        names = _LAYOUTS.get(len(cells))
        if names and _is_job(dict(zip(names, cells, strict=True))):
            return Header(names, line.delimiter, 0)
    return None


def read_gavel(sheet: Sheet) -> Rows:
    layout = find_layout(sheet)
    if layout is None:
        raise InputError(
            f"{sheet.source}, line 1: not a job in Gavel's or Shockwave's format; "
            "give 7, 10 or 12 columns with tabs between them, or leave out --format"
        )
    table = split_table(sheet, layout).named(dict.fromkeys(layout.names, ()))
    # Above the first row that has a number there can only be titles, which are counted in case one was a job.
    titles = next(row for row in range(len(table)) if any(decimal_marks(cell.strip()) for cell in table.row(row)))
    table = table.take(slice(titles, None))
    problem = f"is blank; give each row all {len(layout.names)} columns"
    table.refuse(table.text(layout.names[-1]) == "", layout.names[-1], problem)
    columns = {name: table.numbers(name) for name in ("steps", "workers", "priority", "slo")}
    columns["arrival"] = table.times("arrival")
    columns["slo"][columns["slo"] < 0] = float("nan")
    columns["job_type"] = table.text("job_type")
    rows = Rows(table, columns, taken_out={"titles": titles})
    assumption = "change their batch size as they train, but keep their first one here, which misstates their GPU time"
    rows.assumed[assumption] = table.parsed("mode", lambda mode: mode.lower() not in ("", "static"), bool)
    return rows


def _filled(line: Header) -> list[str]:
    cells = [cell.strip() for cell in line.names]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_job(row: dict[str, str]) -> bool:
    return (
        bool(re.fullmatch(r"[01]([.,]0*)?", row["needs_data"]))
        and not any(decimal_marks(row[name]) for name in ("job_type", "command", "steps_flag"))
        and any(decimal_marks(row[name]) for name in ("steps", "arrival"))
    )
