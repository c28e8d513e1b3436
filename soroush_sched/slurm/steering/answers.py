"""What squeue and sacct print, as a table. One user's odd job must not stop the steering of all."""

import re
import time
from collections.abc import Callable, Collection

from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Table, split_table
from soroush_sched.traces.slurm_resources import REQUESTS
from soroush_sched.traces.trace import MAX_SECONDS, MAX_WORKERS

UNREADABLE = "unreadable-constraint"
_JOB_ID = re.compile(r"\d+([_+]\d+|_\[[\d,:%.-]+\]?)?")
_TIMES, _TRES = ("Eligible", "Start", "End"), ("ReqTRES", "AllocTRES")
_GRES = (*REQUESTS, "CpusPerTres")
_NO_TIME, _SMALLEST_REQUEST = "Unknown", "cpu=1,mem=1M,node=1"
_LAST_YEAR = time.gmtime(MAX_SECONDS).tm_year - 1

Row = list[str]


def job_table(
    text: str, mark: str, program: str, columns: tuple[str, ...], only: Collection[str] | None = None
) -> Table:
    """The first column is the job's id. `only` leaves out all but those jobs and the other tasks of their arrays."""
    rows = table_rows(text, mark, len(columns))
    if only is not None:
        families = {job_id.partition("_")[0] for job_id in only}
        rows = [row for row in rows if row[0].partition("_")[0] in families]
    at = {name: position for position, name in enumerate(columns)}
    for row in _failing(rows, [at["Constraints"]], _is_constraint):
        row[at["Constraints"]] = UNREADABLE
    for name in _TIMES:
        for row in _failing(rows, [at[name]], _is_within_time):
            row[at[name]] = _NO_TIME
    if "Timelimit" in at:
        for row in _failing(rows, [at["Timelimit"]], _is_time_limit):
            row[at["Timelimit"]] = ""
    _set_aside_impossible_requests(rows, at)
    table = split_table(Sheet(program, program), Header(columns, "", 1), iter(enumerate(rows, start=2)))
    return table.named(dict.fromkeys(columns, ()))


def table_rows(text: str, mark: str, width: int) -> list[Row]:
    """Without the header. Every cell ends in `mark`."""
    *lines, rest = text.split(mark + "\n")
    # A comment that begins with a line break looks like the end of its row.
    rows: list[Row] = []
    for line in lines:
        if rows and len(rows[-1]) < width:
            rows[-1] += line.split(mark)
        else:
            rows.append(line.split(mark))
    if rest or not rows or rows[0][0].upper() != "JOBID" or any(len(row) != width for row in rows):
        raise ValueError(f"it is not a whole table of {width} columns")
    for row in rows[1:]:
        if not _JOB_ID.fullmatch(row[0]):
            raise ValueError(f"{row[0][:80]!r} is not a job's id")
    return rows[1:]


def _set_aside_impossible_requests(rows: list[Row], at: dict[str, int]) -> None:
    """Slurm queues some jobs that no cluster could run. What a job was really given must still make sense."""
    tres, gres = ([at[name] for name in names if name in at] for names in (_TRES, _GRES))

    def is_possible(*cells: str) -> bool:
        try:
            totals = [slurm_text.parse_tres(cell) for cell in cells[: len(tres)]]
            each = [slurm_text.gres_total(slurm_text.parse_gres(cell)) for cell in cells[len(tres) :]]
        except ValueError:
            return False
        nodes = max(total.get("node", 1.0) for total in totals)
        shared = [slurm_text.tres_total(total, name) for total in totals for name in ("gpu", "shard", "mps")]
        return max(nodes, *shared, *(nodes * gpus for gpus in each)) <= MAX_WORKERS

    for row in _failing(rows, tres + gres, is_possible):
        if slurm_text.is_unset(row[at["NodeList"]]):
            notice("the queue", f"what job {row[0].partition('_')[0]} asks for makes no sense, so it is not steered")
            row[at["Eligible"]] = _NO_TIME
            for position in (*tres, *gres):
                row[position] = _SMALLEST_REQUEST if position in tres else ""


def _failing(rows: list[Row], positions: list[int], check: Callable[..., bool]) -> list[Row]:
    """Each distinct set of cells is checked once."""
    cells = list(zip(*([row[position] for row in rows] for position in positions), strict=True))
    bad = {each for each in set(cells) if not check(*each)}
    return [row for row, each in zip(rows, cells, strict=True) if each in bad] if bad else []


def _is_constraint(cell: str) -> bool:
    try:
        slurm_text.parse_constraint(cell)
    except ValueError:
        return False
    return True


def _is_time_limit(cell: str) -> bool:
    try:
        return 0 < slurm_text.parse_duration(cell) <= MAX_SECONDS
    except ValueError:
        return False


def _is_within_time(cell: str) -> bool:
    """A user can put off a job for thousands of years. Text that is no time at all is left for the reader to refuse."""
    year = re.match(r"(\d{4,})-", cell)
    return year is None or int(year[1]) <= _LAST_YEAR
