"""A user's account of a foreign table: `ours=theirs`, where theirs may be a product of columns, or have a unit."""

import contextlib
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from soroush_sched.errors import InputError
from soroush_sched.files import headerless
from soroush_sched.files.column import Column
from soroush_sched.files.names import fold, named_unit, unescape, unknown_column
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Aliases, Table, split_table
from soroush_sched.files.text import read_text

Units = Mapping[str, float]
"""What one of each unit is in ours."""

SECONDS: Units = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400}
GIBIBYTES: Units = {
    "B": 2**-30,
    **{f"{prefix}iB": 1024**power / 2**30 for power, prefix in enumerate("KMGT", start=1)},
    **{f"{prefix}B": 1000**power / 2**30 for power, prefix in enumerate("KMGT", start=1)},
}
COUNTS: Units = {"milli": 1e-3, "percent": 1e-2}
# The endings of a header that show it to be in another unit than ours.
_OTHER_UNITS = (
    (SECONDS, {"n", "u", "m", "min", "minute", "h", "hr", "hour", "day"}),
    (GIBIBYTES, {"byte", "k", "m", "t"}),
    (COUNTS, {"milli", "pct", "percent"}),
)

ColumnsLike = str | Path | Mapping[str, str] | Sequence[str]


def parse_columns(columns: ColumnsLike, aliases: Aliases, label: str) -> dict[str, str] | list[str]:
    """A mapping from our names, or a list of headers. Either may be in a file. `label` names it in errors."""
    if isinstance(columns, Mapping):
        return _checked(list(columns.items()), aliases, label)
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
            raise InputError(f"{label} has {item!r} among mappings; write each as ours=theirs")
    return _checked([item.partition("=")[::2] for item in items], aliases, label)


def _checked(pairs: Sequence[tuple[str, str]], aliases: Aliases, label: str) -> dict[str, str]:
    ours = {fold(alias): name for name, others in aliases.items() for alias in (name, *others)}
    mapping: dict[str, str] = {}
    for name, theirs in pairs:
        if fold(name) not in ours:
            raise InputError(f"{label} takes ours=theirs: {unknown_column('column', name, aliases)}")
        if ours[fold(name)] in mapping:
            raise InputError(f"{label} maps {name!r} twice; keep one")
        mapping[ours[fold(name)]] = theirs.strip()
    return mapping


def mapped_table(sheet: Sheet, mapping: Mapping[str, str], aliases: Aliases, units: Mapping[str, Units]) -> Table:
    """The sheet under our names. A blank in `mapping` leaves a column out. `units` has the numeric columns."""
    table = used = _with_named_columns(sheet, mapping, aliases)
    formulas = {ours: theirs for ours, theirs in mapping.items() if ours in units and not _is_column(used, theirs)}
    reads_columns = bool(used.positions or used.named(aliases).positions)
    headerless.check_constants(formulas, len(table.header.names), sheet.source, reads_columns)
    positions, computed = {}, {}
    for ours, theirs in mapping.items():
        if constant := re.fullmatch(r"""(["'])(.*)\1""", theirs):
            table, positions[ours] = _with_constant(table, ours, constant[2])
        elif theirs in used and ours not in formulas:
            positions[ours] = used.positions[theirs]
            _tell_of_other_unit(used, ours, theirs, units.get(ours))
        elif theirs and ours in units:
            computed[ours] = _product(used, ours, theirs, units[ours])
            table, positions[ours] = _with_constant(table, ours, theirs)
        elif theirs:
            raise _no_such_column(used, theirs)
    by_name = used.named({name: others for name, others in aliases.items() if name not in mapping}).positions
    free = {name: at for name, at in by_name.items() if at not in positions.values()}
    # Under their own names, the terms of a product show that they are in use.
    terms = {f"({part})": at for part, at in used.positions.items()}
    # Columns without names are not missed.
    terms |= {name: at for at, name in enumerate(table.header.names) if headerless.is_position(name)}
    return replace(table, positions=terms | free | positions, computed=computed)


def _with_named_columns(sheet: Sheet, mapping: Mapping[str, str], aliases: Aliases) -> Table:
    """The sheet's rows, with the columns that the mapping speaks of under the terms that it uses for them."""
    terms = [part for theirs in mapping.values() for part in (theirs, *re.split("[*/:]", theirs)) if part]
    numbered = [term for term in terms if headerless.is_position(term)]
    names = [term for term in terms if term not in numbered]
    header = None if numbered else _header_by_name(sheet, names, aliases)
    header = header or headerless.header_above_data(sheet)
    table = split_table(sheet, header or headerless.numbered_header(sheet))
    by_name = table.named(dict.fromkeys(names, ())).positions if header else {}
    return table.at({**by_name, **{term: headerless.column_at(term, table.header, sheet.source) for term in numbered}})


def _header_by_name(sheet: Sheet, names: list[str], aliases: Aliases) -> Header | None:
    """A row of data may hold the mapping's numbers, and a value such as `user`, so those do not show a header."""
    words = [name for name in names if any(map(str.isalpha, name))]
    if header := sheet.find_header([*words, *aliases]):
        is_certain = any(map(header.has, words)) or sum(map(header.has, aliases)) > 1
        if is_certain or not headerless.holds_data(header):
            return header
    return sheet.first_row() if headerless.is_numbering(sheet.first_row()) else None


def _is_column(table: Table, theirs: str) -> bool:
    """Names match without their punctuation, but `cpu:milli` is not the column `cpu_milli`."""
    return theirs in table and not any(sign in theirs and sign not in table.heading(theirs) for sign in "*/:")


def _tell_of_other_unit(table: Table, ours: str, theirs: str, units: Units | None) -> None:
    unit = named_unit(table.heading(theirs))
    if (
        units
        and any(units is kind and unit in others for kind, others in _OTHER_UNITS)
        and not table.holds_dates(theirs)
    ):
        remedy = f"to convert it, write {ours}={theirs}:UNIT, with one of {', '.join(units)}"
        notice(
            table.sheet.source, f"{theirs!r} seems to be in another unit than {ours}, but is read as it is; {remedy}"
        )


def _with_constant(table: Table, name: str, cell: str) -> tuple[Table, int]:
    column = Column.of([cell]).take(np.zeros(len(table), np.int32))
    header = replace(table.header, names=(*table.header.names, name))
    return replace(table, header=header, columns=(*table.columns, column)), len(table.columns)


def _product(table: Table, ours: str, theirs: str, units: Units) -> np.ndarray:
    """Columns and numbers between `*` and `/`, and then perhaps `:unit`."""
    formula, colon, unit = theirs.partition(":")
    scales = {name.casefold(): scale for name, scale in units.items()}
    if colon and unit.strip().casefold() not in scales:
        choices = f"choose from {', '.join(units)}" if units else "it takes none"
        raise InputError(f"{ours}={theirs} has an unknown unit {unit!r}; {choices}, or multiply by a number")
    product = np.full(len(table), float(scales.get(unit.strip().casefold(), 1)))
    for operator, term in re.findall(r"([*/])([^*/]*)", "*" + formula):
        factor = table.numbers(term) if term in table and math.isnan(_number(term)) else _number(term)
        if term not in table and not math.isfinite(factor):
            raise _no_such_column(table, term.strip())
        if operator == "/":
            table.refuse(np.full(len(table), factor == 0), term, f"is a divisor of 0 in {ours}={theirs}; correct it")
        product = product * factor if operator == "*" else product / factor
    # A tenth of 30 GPUs is 3, not 3.0000000000000004.
    whole = product.round()
    return np.where(np.isclose(product, whole, rtol=1e-15, atol=0), whole, product)


def _number(term: str) -> float:
    with contextlib.suppress(ValueError):
        return float(term)
    return math.nan


def _no_such_column(table: Table, theirs: str) -> InputError:
    if theirs.isdecimal():
        return InputError(f"{table.header_place}: no column is named {theirs}; {headerless.HOW_TO_NAME} #{theirs}")
    headers = [unescape(name) for name in table.header.names]
    return InputError(f"{table.header_place}: {unknown_column('column', theirs, headers)}")
