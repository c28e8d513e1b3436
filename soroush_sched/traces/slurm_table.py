"""The text of `sacct` or `squeue` as a table, whatever its cells hold and however it is laid out."""

import re
from collections.abc import Callable

from soroush_sched.files import aligned, slurm_text
from soroush_sched.files.names import fold
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Table, split_table
from soroush_sched.files.unquoted import BLANK, TEXT, Field, Mender


def _like(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern).fullmatch


def _is_tres(cell: str) -> bool:
    """A name comes once in a list, which shows where the next list begins if commas are the delimiter too."""
    names = [part.partition("=")[0] for part in cell.split(",")]
    return bool(re.fullmatch(r"(?:[\w/:.-]+=[\w.]+(?:,(?!$)|$))*|N/A", cell)) and len(set(names)) == len(names)


def _is_constraint(cell: str) -> bool:
    try:
        slurm_text.parse_constraint(cell)
    except ValueError:
        return False
    return "\n" not in cell and "=" not in cell


_DATE = r"(?=.*\d[-:./]\d|\d{9})[^\n=]{5,40}"
_KINDS = {
    "JobID JobIDRaw": Field(_like(r"\d[\d+]*(?:_(?:\d+|\[[\d,:%.-]+\]?))?(?:\.[\w.+-]+)?"), may_hold_delimiter=True),
    "Submit SubmitTime": Field(_like(_DATE)),
    "Eligible Start End EligibleTime StartTime EndTime": Field(_like(f"{_DATE}|Unknown|None|NONE|N/A|")),
    "Elapsed ElapsedRaw Time": Field(_like(r"\d[\d:.-]*|INVALID")),
    "Suspended Timelimit TimelimitRaw": Field(_like(r"[\d:.-]*|UNLIMITED|Partition_Limit|INVALID|NOT_SET")),
    "State ST": Field(_like(r"[A-Z_]+(?: by \d+)?\+?"), may_hold_delimiter=True),
    "NCPUS AllocCPUS ReqCPUS NNodes AllocNodes ReqNodes CPUS Nodes Priority": Field(_like(r"[\d.-]*[KM]?")),
    "NumTasks Tasks NTasksPerNode SocketsPerNode": Field(_like(r"\d*[KM]?|\*|N/A")),
    "User Account QOS Group Cluster": Field(_like(r"[^\n|=]*")),
    "AllocTRES ReqTRES TresAlloc": Field(_is_tres, may_hold_delimiter=True),
    "Partition NodeList Flags AllocGRES ReqGRES GRES TresPerNode TresPerJob TresPerSocket TresPerTask": Field(
        _like(r"(?:[^\s|,]+(?:,[^\s|,]+)*)?|None assigned"), may_hold_delimiter=True
    ),
    "Constraints Features": Field(_is_constraint, may_hold_delimiter=True),
    "Reason NodeList(Reason)": Field(_like(r"[^\n|]*"), may_hold_delimiter=True),
    "JobName Name Comment AdminComment SystemComment Extra SubmitLine Command WorkDir Container "
    "StdIn StdOut StdErr WCKey": TEXT,
}
_FIELDS = {fold(name): field for names, field in _KINDS.items() for name in names.split()}
_OTHER = Field(_like(r"[^\n]*"))


def slurm_table(sheet: Sheet, header: Header) -> Table:
    sheet = sheet.uncoloured()
    fields = [_FIELDS.get(fold(name), _OTHER) if name.strip() else BLANK for name in header.names]
    return split_table(sheet, header, Mender(sheet, header, fields).rows())


def refuse_marked_cuts(table: Table) -> None:
    """In columns of a fixed width, sacct ends a value that it cut short in a plus sign."""
    if table.header.delimiter != aligned.SPACES:
        return
    # Enough of a state always shows.
    for name in (name for name in table.positions if name != "State"):
        problem = f"is cut short; run sacct with --parsable2, or give a width, as in {table.heading(name)}%100"
        table.refuse(table.parsed(name, lambda cell: cell.endswith("+"), bool), name, problem)
