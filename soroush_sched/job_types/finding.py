"""Finds the throughput table in a text file, and the text around it that may state its unit."""

import re
from dataclasses import replace
from itertools import chain

import numpy as np

from soroush_sched.errors import InputError
from soroush_sched.files.column import to_columns
from soroush_sched.files.names import fold
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Table, split_table
from soroush_sched.job_types.cells import cells_of
from soroush_sched.job_types.gpus import looks_like_gpu
from soroush_sched.job_types.markdown import MarkdownTable, markdown_tables
from soroush_sched.job_types.units import stated_units, without_unit

_ALIASES = {
    "job_type": "model model_name workload job job_name benchmark network net task application app name",
    "workers": "gpus num_gpus scale_factor n_gpus ngpu num_gpu gpu_count number_of_gpus no_of_gpus total_gpus "
    "num_workers n_workers world_size replicas num_replicas devices num_devices n_devices cards",
    "gpu_type": "gpu gpu_model gpu_name accelerator accelerator_type device device_type device_name hardware hw card "
    "worker_type",
}
COLUMNS = {name: tuple(others.split()) for name, others in _ALIASES.items()}
_FOLDED = {name: {fold(each) for each in (name, *others)} for name, others in COLUMNS.items()}


def find_table(sheet: Sheet) -> tuple[Table, str]:
    if tables := markdown_tables(sheet):
        chosen = _of_throughputs(tables, sheet.source)
        table, title = chosen.table(sheet), chosen.prose
    else:
        table = split_table(sheet, _header(sheet))
        title = title_of(table)
    if not len(table):
        raise InputError(f"{sheet.source} has no throughputs; give at least one job type and one GPU type")
    table, notes = _without_unit_rows(table)
    if "workers" not in _keys_in(table.header) and _FOLDED["workers"].intersection(map(fold, cells_of(table, 0))):
        table = _transposed(table)
    return table.named(COLUMNS), "\n".join([title, *notes])


def title_of(table: Table) -> str:
    """The lines above the header, and the comments."""
    lines = enumerate(table.sheet.lines(), start=1)
    kept = [line for at, line in lines if at < table.header.line or (at > table.header.line and line.startswith("#"))]
    return "\n".join(re.sub(r'[\t;"]', ",", line).strip("#, \r\n") for line in kept)


def _header(sheet: Sheet) -> Header:
    known = sheet.find_header([*chain(*_FOLDED.values()), "global_batch_size"])
    if known and _keys_in(known) >= {"job_type", "workers"}:
        return known
    # With few names to go by, a title could pass for the header. But only a header has rows of figures under it.
    figures = [
        line for line in sheet.opening if any(re.fullmatch(r"[\d.,]+.{0,9}", cell.strip()) for cell in line.names[1:])
    ]
    widths = {(line.delimiter, len(line.names)): line.line for line in figures if line.delimiter in ",;\t|"}
    fitting = [
        line
        for line in sheet.opening
        if line.line < widths.get((line.delimiter, len(line.names)), 0) and "".join(line.names[1:]).strip()
    ]
    named = max((line for line in fitting if _keys_in(line)), key=lambda line: len(_keys_in(line)), default=None)
    header = named or (known if known and known.has("global_batch_size") else next(iter(fitting), known))
    if header is None or (header in figures and not named and header != known):
        raise InputError(f"{sheet.source}, line 1: found no header; add a row such as job_type,workers,v100,a100")
    return header


def _keys_in(header: Header) -> set[str]:
    return {key for key, names in _FOLDED.items() if names.intersection(map(fold, header.names))}


def _of_throughputs(tables: list[MarkdownTable], source: str) -> MarkdownTable:
    """The one table that names job types and GPUs, where others may list the models or the hardware."""

    def likeness(table: MarkdownTable) -> int:
        keys = _keys_in(table.header)
        names_gpus = "gpu_type" in keys or any(map(looks_like_gpu, table.header.names))
        has_figures = any(re.fullmatch(r"[\d.,]+", cell) for _, row in table.rows for cell in row)
        return ("job_type" in keys and names_gpus) + names_gpus + has_figures

    most = max(map(likeness, tables))
    best = [table for table in tables if likeness(table) == most]
    if len(best) > 1:
        lines = " and ".join(str(table.header.line) for table in best[:2])
        raise InputError(
            f"{source} has tables at lines {lines}; put the throughputs in one table, in a file of its own"
        )
    if len(tables) > 1:
        notice(source, f"of its {len(tables)} tables, only the one at line {best[0].header.line} is read")
    return best[0]


def _without_unit_rows(table: Table) -> tuple[Table, list[str]]:
    """A row of units under the header joins it, and a note that states the unit is returned."""
    keep, notes = np.ones(len(table), np.bool_), []
    first = [cell.strip() for cell in table.row(0)]
    if any(first[1:]) and all(stated_units(cell) and not without_unit(cell) for cell in first[1:] if cell):
        units = ["", *(cell.strip("()[]") for cell in first[1:])]
        names = [f"{name} ({unit})" if unit else name for name, unit in zip(table.header.names, units, strict=True)]
        table, keep[0] = replace(table, header=replace(table.header, names=tuple(names))), False
    for row in range(len(table)):
        note, *others = table.row(row)
        if not "".join(others).strip() and stated_units(note):
            notes.append(note)
            keep[row] = False
    return table.take(keep), notes


def _transposed(table: Table) -> Table:
    rows = [table.header.names, *map(table.row, range(len(table)))]
    names, *others = (column for column in zip(*rows, strict=True) if "".join(column).strip())
    columns = to_columns([list(chain(*others))], len(names))
    header = replace(table.header, names=names)
    return Table(table.sheet, header, columns, np.arange(len(others)) + 2, {}, row_noun="column")
