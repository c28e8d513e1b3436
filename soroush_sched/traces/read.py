"""Read a trace of any format, recognised from its content."""

import re
from itertools import chain
from pathlib import Path

from soroush_sched.cluster.servers import Cluster
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.files.aligned import SPACES
from soroush_sched.files.mapping import ColumnsLike, parse_columns
from soroush_sched.files.names import fold
from soroush_sched.files.sheet import Header, Sheet, Spelling
from soroush_sched.files.table import split_table
from soroush_sched.files.text import parse_json
from soroush_sched.files.unread import refuse_unread_format
from soroush_sched.traces import alibaba, batsim, gavel, helios, pbs, philly, plain, sacct, slurm_json, squeue, swf
from soroush_sched.traces.rows import Options, Rows
from soroush_sched.traces.slurm_table import slurm_table
from soroush_sched.traces.trace import Trace

_WITH_HEADER = {
    "csv": plain.read_plain,
    "philly": philly.read_philly,
    "alibaba": alibaba.read_alibaba,
    "helios": helios.read_helios,
    "acme": helios.read_helios,
    "sacct": sacct.read_sacct,
    "squeue": squeue.read_squeue,
}
_WITHOUT_HEADER = {"gavel": gavel.read_gavel, "shockwave": gavel.read_gavel, "swf": swf.read_swf, "pbs": pbs.read_pbs}
_FROM_SLURM = ("sacct", "squeue")
FORMATS = (*_WITH_HEADER, *_WITHOUT_HEADER, "batsim")
_KNOWN_COLUMNS = (
    *chain.from_iterable(chain(each.COLUMNS, *each.COLUMNS.values()) for each in (plain, sacct, squeue)),
    *philly.SIGNATURE,
    *alibaba.SIGNATURE,
    *helios.SIGNATURE,
)
# JSON below a comment or a shell's prompt is still JSON, whose lines must not pass for the rows of a table.
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])|(?:[^\r\n]*+[\r\n]++){1,5}?[\[\s]*+\{\s*"\w+"\s*:')
_UNRECOGNISED = (
    "not a known trace format. For a CSV, map its columns, as in --columns "
    "arrival=submit,duration=secs,workers=gpus; for a file without a header, such as sacct's, "
    "list them, as in --columns JobID,Submit,Elapsed,AllocTRES; Gavel's has 7 or 10 columns between tabs"
)


def read_trace(
    path: str | Path,
    format: str | None = None,
    columns: ColumnsLike | None = None,
    *,
    queue: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    clip: bool = False,
    skip_finished: bool = False,
    cluster: Cluster | None = None,
) -> Trace:
    """Read the jobs in a file, and count its other rows by reason.

    `columns` maps our columns to those of any CSV (`arrival=submit,duration=secs`), or lists the
    columns of a file that has no header, or names a file that does either. With `queue`, the rows are
    today's jobs: they need no arrival or length, and those that have not finished count too.
    `encoding`, `decimal` and `date_order` (`dmy` or `mdy`) settle what the content leaves ambiguous.

    `clip` keeps the part within the log of jobs that began before it or outlasted it. `skip_finished`
    leaves the jobs that have ended out of a queue. `cluster` says what part of a GPU a Slurm shard is.
    """
    options = Options(queue, clip, skip_finished, cluster)
    format = _checked_format(format)
    given = None if columns is None else parse_columns(columns, plain.COLUMNS, "--columns")
    sheet = Sheet.open(path, Spelling(encoding, decimal, date_order))
    return _read_rows(sheet, format, given, options).to_trace(options)


def _read_rows(sheet: Sheet, format: str | None, given: dict[str, str] | list[str] | None, options: Options) -> Rows:
    refuse_unread_format(sheet)
    if format is None and pbs.is_pbs(sheet):
        format = "pbs"
    if isinstance(given, dict):
        if format not in (None, "csv"):
            raise InputError(f"a column mapping reads a plain CSV, not {format}; leave out --format or --columns")
        return plain.read_mapped(sheet, given, options)
    if format in _WITHOUT_HEADER:
        if given:
            raise InputError(f"the {format} format has fixed columns; leave out --columns")
        return _WITHOUT_HEADER[format](sheet)
    if format == "batsim" or (not given and _JSON.match(sheet.text)):
        return _read_json(sheet, options)
    found = sheet.assume_header(given) if given else sheet.find_header(_KNOWN_COLUMNS)
    if format is None and not given:
        if swf.is_swf(sheet):
            return swf.read_swf(sheet)
        if not _is_convincing(found) and gavel.find_layout(sheet):
            return gavel.read_gavel(sheet)
    if found is None:
        raise InputError(f"{sheet.source}, line 1: {_UNRECOGNISED}")
    format = format or _recognise(found)
    table = slurm_table(sheet, found) if format in _FROM_SLURM else split_table(sheet, found)
    return _WITH_HEADER[format](table, options)


def _read_json(sheet: Sheet, options: Options) -> Rows:
    document = parse_json(sheet.whole_text(), sheet.source)
    if batsim.is_batsim(document):
        return batsim.read_batsim(sheet, document)
    if philly.is_job_log(document):
        return philly.read_job_log(sheet, document)
    if slurm_json.is_slurms(document):
        return sacct.read_sacct(slurm_json.json_table(sheet, document), options)
    raise InputError(f"{sheet.source}: this JSON has no jobs from sacct, squeue, Philly or Batsim; give others as CSV")


def _checked_format(format: str | None) -> str | None:
    name = "sacct" if format == "slurm" else format and format.lower()
    if name is not None and name not in FORMATS:
        raise InputError(unknown_name("trace format", format, FORMATS))
    return name


def _is_convincing(header: Header | None) -> bool:
    """One known name could be a job's cell, such as the steps flag `--steps`."""
    return header is not None and len({fold(name) for name in _KNOWN_COLUMNS} & set(map(fold, header.names))) > 2


def _recognise(header: Header) -> str:
    if header.has("arrival"):
        return "csv"
    if header.has(*alibaba.SIGNATURE):
        return "alibaba"
    if header.has(*philly.SIGNATURE):
        return "philly"
    if header.has(*helios.SIGNATURE):
        return "helios"
    if any(map(header.has, sacct.TELLTALES)) or header.has("JobID", "Submit", "Elapsed"):
        return "sacct"
    if squeue.is_squeue(header):
        return "squeue"
    return "sacct" if header.delimiter == SPACES and "JobID" in header.names else "csv"
