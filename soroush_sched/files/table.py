"""The one reader of text tables: columns by name or alias, typed on demand, with errors by line."""

import contextlib
import math
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files import aligned, dates
from soroush_sched.files.column import Column, to_columns
from soroush_sched.files.names import fold, unescape, unknown_column
from soroush_sched.files.numbers import is_missing, parse_number, parse_seconds, shown_decimal_mark
from soroush_sched.files.sheet import MAX_COLUMNS, Header, Sheet

MAX_CELLS = 500_000_000
_BATCH_CELLS = 250_000

Aliases = Mapping[str, Sequence[str]]
"""Each column's name, and the other headers under which it may appear, best first."""
NumberedRows = Iterable[tuple[int, list[str]]]


@dataclass(frozen=True)
class Table:
    """Rows of text cells. A column that the file lacks reads as blank."""

    sheet: Sheet
    header: Header
    columns: tuple[Column, ...]
    lines: np.ndarray
    positions: Mapping[str, int]
    computed: Mapping[str, np.ndarray] = field(default_factory=dict)  # numbers that a mapping worked out
    row_noun: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def where(self, row: int) -> str:
        return f"{self.sheet.source}, {self.row_noun} {self.lines[row]}"

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def take(self, keep: np.ndarray | slice) -> "Table":
        if isinstance(keep, np.ndarray) and keep.dtype == bool and keep.all():
            return self
        columns = tuple(column.take(keep) for column in self.columns)
        computed = {name: numbers[keep] for name, numbers in self.computed.items()}
        return replace(self, columns=columns, lines=self.lines[keep], computed=computed)

    def named(self, aliases: Aliases) -> "Table":
        """The same rows, with the columns found under `aliases`."""
        folded = [fold(name) for name in self.header.names]
        positions = {}
        for name, others in aliases.items():
            found = next((key for key in map(fold, (name, *others)) if key in folded), None)
            if found is None:
                continue
            first, *copies = (at for at, key in enumerate(folded) if key == found)
            for copy in copies:
                self._check_copy(name, first, copy)
            positions[name] = first
        return self.at(positions)

    def _check_copy(self, name: str, first: int, copy: int) -> None:
        """A field that an export lists twice does no harm, so long as both columns say the same."""
        differs = self.at({name: first}).text(name) != self.at({name: copy}).text(name)
        if differs.any():
            place = f"{self.row_noun} {self.lines[differs.argmax()]}"
            raise InputError(
                f"{self.header_place}: two columns are named {name!r}, and differ on {place}; remove or rename one"
            )

    def at(self, positions: Mapping[str, int]) -> "Table":
        return replace(self, positions=positions)

    def only(self, name: str) -> "Table":
        """With the other columns blank, which frees their memory."""
        blank = Column(Column.of([""]).cells, np.broadcast_to(np.int32(0), len(self)))
        kept = self.positions.get(name)
        return replace(self, columns=tuple(each if at == kept else blank for at, each in enumerate(self.columns)))

    @property
    def header_place(self) -> str:
        return f"{self.sheet.source}, line {max(self.header.line, 1)}"

    def heading(self, name: str) -> str:
        """The file's own name for a column."""
        return unescape(self.header.names[self.positions[name]]) if name in self else name

    def other_headers(self) -> list[str]:
        """The headers that no alias has claimed."""
        used = set(self.positions.values())
        return [unescape(name) for at, name in enumerate(self.header.names) if at not in used and fold(name)]

    def require(self, *names: str, remedy: str = "add or rename one") -> None:
        for name in names:
            if name not in self:
                found = ", ".join(filter(None, map(unescape, self.header.names[:20])))
                raise InputError(f"{self.header_place}: no {name!r} column among {found}; {remedy}")

    def warn_of_other_columns(self, known: Iterable[str]) -> None:
        """A misspelt optional column would otherwise be lost in silence."""
        absent = [name for name in known if name not in self]
        if others := self.other_headers():
            hint = f" ({unknown_column('column', others[0], absent)})" if absent else ""
            message = f"{self.sheet.source}: columns not used: {', '.join(others[:20])}{hint}"
            warnings.warn(message, InputWarning, stacklevel=2)

    def refuse(self, bad: np.ndarray | Sequence[bool], name: str, problem: str) -> None:
        """Raise for the first `bad` row, quoting its cell in column `name`."""
        if np.any(bad):
            row = int(np.argmax(bad))
            cell = unescape(self.columns[self.positions[name]][row]) if name in self else ""
            raise InputError(f"{self.where(row)}: {self.heading(name)} {cell[:80]!r} {problem}")

    def refuse_cut_cells(self, names: Iterable[str]) -> None:
        """In columns of a fixed width, Slurm cuts a long value short without a mark."""
        if self.header.delimiter != aligned.SPACES:
            return
        heading = self.sheet.line(self.header.line)
        problem = f"fills its column, so it may be cut short; {aligned.WIDEN}"
        for name in filter(self.__contains__, names):
            if width := aligned.widths(heading)[self.positions[name]]:
                self.refuse(self.parsed(name, len) >= width - 1, name, problem)
            if width := aligned.right_widths(heading)[self.positions[name]]:
                self.refuse(self.parsed(name, len) == width, name, problem)

    def repeats(self) -> np.ndarray:
        """The rows that equal an earlier one in every cell."""
        used = [column.in_use() for column in self.columns]
        codes = {at: Column.of(column.cells).codes[column.codes] for at, column in enumerate(used)}
        return pd.DataFrame(codes).duplicated().to_numpy()

    def text(self, name: str) -> np.ndarray:
        cells, codes = self._cells(name)
        return np.array(cells, dtype=object)[codes]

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
        if name not in self or name in self.computed:
            return False
        cells = map(unescape, self._column(name).cells)
        # Among dates, a database's 0 stands for one that is not set.
        return dates.looks_like_date(next((cell for cell in cells if not _is_no_date(cell)), ""))

    def times(self, name: str) -> np.ndarray:
        """Dates as seconds since 1970, or numbers as they are; NaN where blank."""
        if not self.holds_dates(name):
            return self.seconds(name)
        column = self._column(name)
        seconds = dates.plain_dates(column.cells)
        rest = np.isnan(seconds)
        cells = [unescape(cell) for cell in column.cells[rest].tolist()]
        given, zoned = ~rest, np.zeros_like(rest)
        given[rest] = [not _is_no_date(cell) for cell in cells]
        zoned[rest] = [dates.has_time_zone(cell) for cell in cells]
        seconds[rest] = dates.parse_dates(cells, self._date_order(name, cells))
        self.refuse((given & np.isnan(seconds))[column.codes], name, "is not a date; write it as 2024-01-31 13:45:00")
        if zoned.any():
            self.refuse((given & ~zoned)[column.codes], name, "has no time zone, while other rows do; give it one")
        return seconds[column.codes]

    def parsed(self, name: str, parse: Callable[[str], object], dtype: type = float) -> np.ndarray:
        """`parse` applied to each cell, but not to its repeats. Its `ValueError` gives the cause and the remedy."""
        cells, codes = self._cells(name)
        values = []
        for code, cell in enumerate(cells):
            try:
                values.append(parse(cell))
            except ValueError as error:
                self.refuse(codes == code, name, str(error))
        return np.array(values, dtype=dtype)[codes]

    def _column(self, name: str) -> Column:
        if name in self:
            return self.columns[self.positions[name]].in_use()
        return Column.of([""]).take(np.zeros(len(self), np.int32))

    def _cells(self, name: str) -> tuple[list[str], np.ndarray]:
        column = self._column(name)
        return [unescape(cell) for cell in column.cells.tolist()], column.codes

    def _floats(self, name: str, parse: Callable[[str, str | None], float]) -> np.ndarray:
        if name in self.computed:
            return self.computed[name].copy()
        column = self._column(name)
        cells = column.cells.tolist()
        joined = "".join(cells)
        decimal = self._decimal_mark(cells, joined) if "." in joined or "," in joined else "."
        if decimal == "." and "_" not in joined:
            with contextlib.suppress(ValueError):
                return np.array([float(cell or "nan") for cell in cells])[column.codes]
        return self.parsed(name, lambda cell: parse(cell, decimal))

    def _all_cells(self) -> Iterator[str]:
        return (unescape(cell) for name in self.positions for cell in self._column(name).cells)

    def _decimal_mark(self, cells: list[str], joined: str) -> str | None:
        if self.header.delimiter == "," and "," not in joined:
            return self.sheet.spelling.decimal or "."
        shown = self.sheet.spelling.decimal or shown_decimal_mark(chain(cells, self._all_cells()))
        usual, unusual = (",", ".") if self.header.delimiter == ";" else (".", ",")
        return shown or (usual if unusual not in joined else None)

    def _date_order(self, name: str, cells: list[str]) -> str | None:
        if not any(map(dates.needs_date_order, cells)):
            return None
        order = self.sheet.spelling.date_order or dates.shown_date_order(chain(cells, self._all_cells()))
        if order is None:
            problem = "could have the day or the month first; pass --date-order dmy or mdy, or write 2024-01-31"
            self.refuse(self.parsed(name, dates.needs_date_order, bool), name, problem)
        return order


def _is_no_date(cell: str) -> bool:
    return is_missing(cell) or cell in ("0", "-1") or cell.startswith("0000-00-00")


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


def split_table(sheet: Sheet, header: Header, rows: NumberedRows | None = None) -> Table:
    """The sheet's rows under `header`, or else `rows`, without blank rows, comments and repeats of the header."""
    width = len(header.names)
    if width > MAX_COLUMNS:
        raise InputError(f"{sheet.source} has more than the limit of {MAX_COLUMNS:,} columns; remove some")
    if rows is None:
        rows = sheet.rows(header)
    if header.delimiter and width * sheet.line_count > MAX_CELLS:
        raise InputError(f"{sheet.source} has more than the limit of {MAX_CELLS:,} cells; use a part of it")
    lines = array("i")

    def batches() -> Iterator[list[str]]:
        names = list(header.names)
        cells: list[str] = []
        for line, row in rows:
            plain = row and row[0][:1].isalnum()
            if row == names or (not plain and (not "".join(row).strip() or _is_comment(row))):
                continue
            cells += row if len(row) == width else _fitted(row, width, f"{sheet.source}, line {line}")
            lines.append(line)
            if len(cells) >= _BATCH_CELLS:
                yield cells
                cells = []
        yield cells

    table = Table(sheet, header, to_columns(batches(), width), np.asarray(lines), {})
    if _ends_in_totals(table):
        raise InputError(f"{sheet.source}, line {lines[-1]}: the row holds the totals of the others; remove it")
    return table


def _ends_in_totals(table: Table) -> bool:
    """Both the label and a sum are needed, since `total` could be a name."""
    if len(table) < 3 or {"total", "totals", "grandtotal", "sum"}.isdisjoint(map(fold, table.row(-1))):
        return False
    for column in table.columns:
        with contextlib.suppress(ValueError):
            numbers = np.array([float(cell.replace(",", ".") or 0) for cell in column.cells])[column.codes]
            if numbers[-1] > numbers[:-1].max() and math.isclose(numbers[:-1].sum(), numbers[-1], rel_tol=1e-4):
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
