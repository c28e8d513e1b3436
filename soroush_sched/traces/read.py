"""Read a trace of any format, recognised from its content."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

from soroush_sched.cluster.servers import Cluster
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.files.names import fold
from soroush_sched.files.sheet import Header, Sheet, Spelling
from soroush_sched.files.table import split_table
from soroush_sched.files.text import read_text
from soroush_sched.traces import alibaba, gavel, philly, plain, sacct
from soroush_sched.traces.rows import Options, Rows
from soroush_sched.traces.trace import Trace

_WITH_HEADER = {
    "csv": plain.read_plain,
    "philly": philly.read_philly,
    "alibaba": alibaba.read_alibaba,
    "sacct": sacct.read_sacct,
}
_WITHOUT_HEADER = ("gavel", "shockwave")
FORMATS = (*_WITH_HEADER, *_WITHOUT_HEADER)
_KNOWN_COLUMNS = (
    *chain(plain.COLUMNS, *plain.COLUMNS.values()),
    *chain(sacct.COLUMNS, *sacct.COLUMNS.values()),
    *philly.SIGNATURE,
    *alibaba.SIGNATURE,
)


def read_trace(
    path: str | Path,
    format: str | None = None,
    columns: str | Path | Mapping[str, str] | Sequence[str] | None = None,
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
    given = None if columns is None else _parse_columns(columns)
    sheet = Sheet.open(path, Spelling(encoding, decimal, date_order))
    return _read_rows(sheet, format, given, options).to_trace(options)


def _read_rows(sheet: Sheet, format: str | None, given: dict[str, str] | list[str] | None, options: Options) -> Rows:
    if isinstance(given, dict):
        if format not in (None, "csv"):
            raise InputError(f"a column mapping reads a plain CSV; leave out --format {format}")
        header = sheet.find_header([*given.values(), *plain.COLUMNS]) or sheet.first_row()
        return plain.read_mapped(split_table(sheet, header), given, options)
    if format in _WITHOUT_HEADER:
        if given:
            raise InputError(f"the {format} format has fixed columns; leave out --columns")
        return gavel.read_gavel(sheet)
    found = sheet.assume_header(given) if given else sheet.find_header(_KNOWN_COLUMNS)
    if format is None and not given and not _is_convincing(found) and gavel.find_layout(sheet):
        return gavel.read_gavel(sheet)
    if found is None:
        raise InputError(f"{sheet.source}, line 1: {_why_unrecognised(sheet)}")
    return _WITH_HEADER[format or _recognise(found)](split_table(sheet, found), options)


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
    if any(map(header.has, sacct.TELLTALES)) or header.has("JobID", "Submit", "Elapsed"):
        return "sacct"
    return "csv"


def _why_unrecognised(sheet: Sheet) -> str:
    opening = sheet.text[:4096]
    if re.search(r"^-{4,} -{4,}", opening, re.MULTILINE):
        return "the columns are aligned with spaces, which cuts values short; run sacct with --parsable2"
    if re.match(r"\s*[\[{]", opening):
        return "this is JSON; export the jobs as CSV, or from Slurm with sacct --parsable2"
    return (
        "not a known trace format. For a CSV, map its columns, as in --columns "
        "arrival=submit,duration=secs,workers=gpus; for a file without a header, such as sacct's, "
        "list them, as in --columns JobID,Submit,Elapsed,AllocTRES; Gavel's has 7 or 10 columns between tabs"
    )


def _parse_columns(columns: str | Path | Mapping[str, str] | Sequence[str]) -> dict[str, str] | list[str]:
    if isinstance(columns, Mapping):
        return _checked_mapping(list(columns.items()))
    if not isinstance(columns, str | Path):
        return list(columns)
    inline = isinstance(columns, str) and re.search("[,=]", columns) and not os.path.isfile(columns)
    text = str(columns) if inline else read_text(columns)
    items = [item.strip() for item in re.split(r"[,\r\n]" if "=" in text else r"[,|\t\r\n]", text) if item.strip()]
    if not any("=" in item for item in items):
        # sacct's --format allows a width after each name, as in JobName%30.
        return [item.partition("%")[0] for item in items]
    for item in items:
        if "=" not in item:
            raise InputError(f"--columns has {item!r} among mappings; write each as ours=theirs")
    return _checked_mapping([item.partition("=")[::2] for item in items])


def _checked_mapping(pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    ours = {fold(alias): name for name, others in plain.COLUMNS.items() for alias in (name, *others)}
    mapping: dict[str, str] = {}
    for name, theirs in pairs:
        if fold(name) not in ours:
            raise InputError(f"--columns takes ours=theirs: {unknown_name('column', name, plain.COLUMNS)}")
        if ours[fold(name)] in mapping:
            raise InputError(f"--columns maps {name!r} twice; keep one")
        mapping[ours[fold(name)]] = theirs.strip()
    return mapping
