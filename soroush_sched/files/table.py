"""The one reader of text tables: columns by name or alias, typed on demand, with errors by line."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.files import dates
from soroush_sched.files.names import fold, unescape
from soroush_sched.files.numbers import is_missing, parse_number, parse_seconds, shown_decimal_mark
from soroush_sched.files.sheet import MAX_COLUMNS, Header, Sheet

MAX_CELLS = 50_000_000

Aliases = Mapping[str, Sequence[str]]
"""Each column's name, and the other headers under which it may appear, best first."""


@dataclass(frozen=True)
class Table:
    """Rows of text cells. A column that the file lacks reads as blank."""

    sheet: Sheet
    header: Header
    cells: np.ndarray
    lines: np.ndarray
    positions: Mapping[str, int]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def where(self, row: int) -> str:
        return f"{self.sheet.source}, line {self.lines[row]}"

    def take(self, keep: np.ndarray | slice) -> "Table":
        return replace(self, cells=self.cells[keep], lines=self.lines[keep])

    def named(self, aliases: Aliases) -> "Table":
        """The same rows, with the columns found under `aliases`."""
        folded = [fold(name) for name in self.header.names]
        positions = {}
        for name, others in aliases.items():
            found = next((key for key in map(fold, (name, *others)) if key in folded), None)
            if found is None:
                continue
            if folded.count(found) > 1:
                raise InputError(f"{self.header_place}: two columns are named {name!r}; remove or rename one")
            positions[name] = folded.index(found)
        return self.at(positions)

    def at(self, positions: Mapping[str, int]) -> "Table":
        return replace(self, positions=positions)

    @property
    def header_place(self) -> str:
        return f"{self.sheet.source}, line {max(self.header.line, 1)}"

    def other_headers(self) -> list[str]:
        """The headers that no alias has claimed."""
        used = set(self.positions.values())
        return [unescape(name) for at, name in enumerate(self.header.names) if at not in used and fold(name)]

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                found = ", ".join(filter(None, map(unescape, self.header.names[:20])))
                raise InputError(f"{self.header_place}: no {name!r} column among {found}; add or rename one")

    def warn_of_other_columns(self, known: Iterable[str]) -> None:
        """A misspelt optional column would otherwise be lost in silence."""
        absent = [name for name in known if name not in self]
        if others := self.other_headers():
            hint = f" ({unknown_name('column', others[0], absent)})" if absent else ""
            message = f"{self.sheet.source}: columns not used: {', '.join(others[:20])}{hint}"
            warnings.warn(message, InputWarning, stacklevel=2)

    def refuse(self, bad: np.ndarray | Sequence[bool], name: str, problem: str) -> None:
        """Raise for the first `bad` row, quoting its cell in column `name`."""
        if np.any(bad):
            row = int(np.argmax(bad))
            raise InputError(f"{self.where(row)}: {self.heading(name)} {self.text(name)[row][:80]!r} {problem}")

    def text(self, name: str) -> np.ndarray:
        cells = self.cells[:, self.positions[name]].tolist() if name in self else [""] * len(self)
        return np.array([unescape(cell) for cell in cells], dtype=object)

    def labels(self, name: str) -> np.ndarray:
        """Text, blank where it only says that the value is missing, as `nan` and `NULL` do."""
        return self.parsed(name, lambda cell: "" if is_missing(cell) else cell, object)

    def numbers(self, name: str) -> np.ndarray:
        """Floats, NaN where blank."""
        return self._floats(name, parse_number)

    def seconds(self, name: str) -> np.ndarray:
        """Lengths of time, written as seconds or as `[days-]hours:minutes:seconds`; NaN where blank."""
        return self._floats(name, parse_seconds)

    def holds_dates(self, name: str) -> bool:
        return dates.looks_like_date(next((cell for cell in self.text(name) if not is_missing(cell)), ""))

    def times(self, name: str) -> np.ndarray:
        """Dates as seconds since 1970, or numbers as they are; NaN where blank."""
        if not self.holds_dates(name):
            return self.seconds(name)
        cells = self.text(name).tolist()
        given = np.array([not is_missing(cell) for cell in cells])
        seconds = dates.parse_dates(cells, self._date_order(name, cells))
        self.refuse(given & np.isnan(seconds), name, "is not a date; write it as 2024-01-31 13:45:00")
        zoned = np.array([dates.has_time_zone(cell) for cell in cells])
        if zoned.any():
            self.refuse(given & ~zoned, name, "has no time zone, while other rows do; give it one")
        return seconds

    def distinct(self, name: str) -> tuple[list[str], np.ndarray]:
        """The distinct cells of a column, and for each row the place of its cell among them."""
        codes, cells = pd.factorize(self.text(name))
        return cells.tolist(), codes

    def parsed(self, name: str, parse: Callable[[str], object], dtype: type = float) -> np.ndarray:
        """`parse` applied once to each distinct cell. Its `ValueError` gives the cause and the remedy."""
        cells, codes = self.distinct(name)
        values = []
        for code, cell in enumerate(cells):
            try:
                values.append(parse(cell))
            except ValueError as error:
                self.refuse(codes == code, name, str(error))
        return np.array(values, dtype=dtype)[codes]

    def repeats(self) -> np.ndarray:
        """The rows that equal an earlier one in every cell."""
        return pd.DataFrame(self.cells).duplicated().to_numpy()

    def heading(self, name: str) -> str:
        """The file's own name for a column."""
        return unescape(self.header.names[self.positions[name]]) if name in self else name

    def _floats(self, name: str, parse: Callable[[str, str | None], float]) -> np.ndarray:
        if name not in self:
            return np.full(len(self), np.nan)
        cells = self.cells[:, self.positions[name]].tolist()
        joined = "".join(cells)
        decimal = self._decimal_mark(cells, joined) if "." in joined or "," in joined else "."
        if decimal == "." and "_" not in joined:
            try:
                return np.array([float(cell or "nan") for cell in cells])
            except ValueError:
                pass
        return self.parsed(name, lambda cell: parse(cell, decimal))

    def _decimal_mark(self, cells: list[str], joined: str) -> str | None:
        if self.header.delimiter == "," and "," not in joined:
            return self.sheet.spelling.decimal or "."
        others = (self.cells[:, at] for at in self.positions.values())
        shown = self.sheet.spelling.decimal or shown_decimal_mark(chain(cells, *others))
        usual, unusual = (",", ".") if self.header.delimiter == ";" else (".", ",")
        return shown or (usual if unusual not in joined else None)

    def _date_order(self, name: str, cells: list[str]) -> str | None:
        needed = [dates.needs_date_order(cell) for cell in cells]
        if not any(needed):
            return None
        every_cell = chain(cells, *(self.text(other) for other in self.positions))
        order = self.sheet.spelling.date_order or dates.shown_date_order(every_cell)
        if order is None:
            problem = "could have the day or the month first; pass --date-order dmy or mdy, or write 2024-01-31"
            self.refuse(needed, name, problem)
        return order


def read_table(source: str | Path | Sheet, aliases: Aliases, required: Sequence[str] = ()) -> Table:
    """Read a table that has a header, whatever its encoding, delimiter and title rows."""
    sheet = source if isinstance(source, Sheet) else Sheet.open(source)
    header = sheet.find_header([*aliases, *chain(*aliases.values())])
    if header is None:
        expected = ", ".join(required or aliases)
        raise InputError(f"{sheet.source}, line 1: found no header; add a row that names the columns {expected}")
    table = split_table(sheet, header).named(aliases)
    table.require(*required)
    return table


def split_table(sheet: Sheet, header: Header) -> Table:
    """The rows under `header`, without blank rows, comments and repeats of the header."""
    width = len(header.names)
    if width > MAX_COLUMNS:
        raise InputError(f"{sheet.source} has more than the limit of {MAX_COLUMNS:,} columns; remove some")
    names = list(header.names)
    cells: list[str] = []
    lines = []
    for line, row in sheet.rows(header):
        if not "".join(row).strip() or row == names or _is_comment(row):
            continue
        cells += row if len(row) == width else _fitted(row, width, f"{sheet.source}, line {line}")
        lines.append(line)
        if len(cells) > MAX_CELLS:
            raise InputError(f"{sheet.source} has more than the limit of {MAX_CELLS:,} cells; use a part of it")
    grid = np.array(cells, dtype=object).reshape(-1, width)
    if _ends_in_totals(grid):
        raise InputError(f"{sheet.source}, line {lines[-1]}: the row holds the totals of the others; remove it")
    return Table(sheet, header, grid, np.array(lines, dtype=int), {})


def _ends_in_totals(grid: np.ndarray) -> bool:
    """Both the label and a sum are needed, since `total` could be a name."""
    if len(grid) < 3 or {"total", "totals", "grandtotal", "sum"}.isdisjoint(map(fold, grid[-1])):
        return False
    for column in grid.T:
        with contextlib.suppress(ValueError):
            *parts, last = (float(cell.replace(",", ".") or 0) for cell in column)
            if last > max(parts) and math.isclose(sum(parts), last, rel_tol=1e-4):
                return True
    return False


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not "".join(row[1:]).strip()


def _fitted(row: list[str], width: int, place: str) -> list[str]:
    """Editors drop empty cells from the end of a row, and add them."""
    if "".join(row[width:]).strip():
        raise InputError(
            f"{place}: the row has {len(row)} cells for {width} columns; "
            "remove the extra ones, or quote a cell that holds the delimiter"
        )
    return row[:width] + [""] * (width - len(row))
