"""Rows from a program that never quotes a cell, so that its text may hold the delimiter or a line break."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Header, Sheet

_MOST_READINGS = 200
_MOST_SURPLUS = 500
_MOST_LINES_IN_A_ROW = 1_000
_SAMPLED_ROWS = 20_000
_SAMPLED_FOR_ENDINGS = 50


@dataclass(frozen=True)
class Field:
    """What a column's cells look like, which is all that tells where one ends."""

    fits: Callable[[str], object]
    may_hold_delimiter: bool = False
    free_text: bool = False  # anything, with line breaks too; the reader has no use for it


TEXT = Field(lambda cell: True, may_hold_delimiter=True, free_text=True)
BLANK = Field(lambda cell: not cell)


class Mender:
    """Puts rows with too many or too few cells back together. What it cannot mend goes on as it was."""

    def __init__(self, sheet: Sheet, header: Header, fields: Sequence[Field]) -> None:
        self._sheet, self._header = sheet, header
        self._fields = [*fields, *[BLANK] * self._blanks_after(fields)]
        self._width = len(self._fields)
        self._first_text = next((at for at, field in enumerate(fields) if field.free_text), None)
        self._leading = fields[: self._first_text]
        self._ends_in_text = next((field.free_text for field in reversed(fields) if field is not BLANK), False)
        self._guessed_lines: list[int] = []

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        rows = self._sheet.rows(self._header)
        for line, cells in rows if self._first_text is None else self._joined(rows):
            yield line, cells if len(cells) <= self._width else self._best_reading(line, cells)
        if self._guessed_lines:
            notice(
                self._sheet.source,
                f"{len(self._guessed_lines):,} rows, from line {self._guessed_lines[0]}, have the delimiter in a cell "
                "and could be split in several ways; to be sure, export with a --delimiter that no cell holds",
            )

    def _blanks_after(self, fields: Sequence[Field]) -> int:
        """The blank cells that end each row but not the header, as after `sacct --noheader --parsable`."""
        rows = [cells for _, cells in islice(self._sheet.rows(self._header), _SAMPLED_FOR_ENDINGS)]
        shortest = min((cells for cells in rows if len(cells) >= len(fields)), key=len, default=[])
        fitting = all(field.fits(cell.strip()) for field, cell in zip(fields, shortest, strict=False))
        ending = shortest[len(fields) :]
        return len(ending) if fitting and not "".join(ending).strip() else 0

    def _joined(self, rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        """Each row with the lines that continue it."""
        pieces: list[tuple[int, list[str]]] = []
        whole: list[str] = []
        for line, cells in rows:
            if pieces and len(pieces) < _MOST_LINES_IN_A_ROW and self._continues(whole, cells):
                pieces.append((line, cells))
                whole = _glued(whole, cells)
                continue
            yield from self._closed(pieces, whole)
            pieces, whole = [(line, cells)], cells
        yield from self._closed(pieces, whole)

    def _closed(self, pieces: list[tuple[int, list[str]]], whole: list[str]) -> list[tuple[int, list[str]]]:
        return [(pieces[0][0], whole)] if len(pieces) > 1 and self._is_row(whole) else pieces

    def _continues(self, row: list[str], cells: list[str]) -> bool:
        if len(row) == len(cells) == self._width:
            return False
        if self._is_row(cells):
            # Only where text comes first can the end of a broken row look like a whole one.
            return self._first_text == 0 and len(row) < self._width and not self._is_row(row)
        if not self._is_row(row):
            # A first cell that may be blank, such as an account, could be any word of a text.
            sure_start = self._begins_row(cells) and not all(field.fits("") for field in self._leading)
            return not sure_start or self._is_row(_glued(row, cells))
        if len(cells) == self._width:
            return False
        if len(row) >= self._width and self._ends_in_text:
            return not self._begins_row(cells)
        # What passed for a row, with blanks at its end, may have stopped in the middle of a text.
        return self._is_row(_glued(row, cells)) or (len(row) < self._width and not self._begins_row(cells))

    def _begins_row(self, cells: list[str]) -> bool:
        """Whether the cells before the first text are there, and fit."""
        leading = self._leading
        return 0 < len(leading) < len(cells) and all(
            field.fits(cell) for field, cell in zip(leading, cells, strict=False)
        )

    def _is_row(self, cells: list[str]) -> bool:
        padded = len(cells) > self._width and not "".join(cells[self._width :]).strip()
        return any(self._readings(cells)) or (padded and any(self._readings(cells[: self._width])))

    def _readings(self, cells: list[str]) -> Iterator[list[str]]:
        """Each way to share the cells out among the columns so that all of them fit."""
        cells = cells + [""] * (self._width - len(cells))
        dead_ends = set()
        reading = [""] * self._width

        def fill(column: int, start: int) -> Iterator[list[str]]:
            # Only a column that may hold the delimiter has a choice to make.
            while column < self._width and not self._fields[column].may_hold_delimiter:
                if not self._fields[column].fits(cells[start].strip()):
                    return
                reading[column] = cells[start]
                column, start = column + 1, start + 1
            if column == self._width:
                if start == len(cells):
                    yield reading.copy()
            elif (column, start) not in dead_ends:
                found = False
                for end in range(start + 1, len(cells) - (self._width - column) + 2):
                    reading[column] = self._header.delimiter.join(cells[start:end])
                    if self._fields[column].fits(reading[column].strip(" ")):
                        for each in fill(column + 1, end):
                            found = True
                            yield each
                if not found:
                    dead_ends.add((column, start))

        return fill(0, 0) if len(cells) - self._width <= _MOST_SURPLUS else iter(())

    def _best_reading(self, line: int, cells: list[str]) -> list[str]:
        # Readings come with the earlier columns shortest, so the first keeps the delimiter out of a job's name.
        readings: dict[tuple[str, ...], list[str]] = {}
        for reading in islice(self._readings(cells), _MOST_READINGS):
            meaning = tuple(cell for cell, field in zip(reading, self._fields, strict=True) if not field.free_text)
            readings.setdefault(meaning, reading)
        if len(readings) <= 1:
            return next(iter(readings.values()), cells)
        scores = [sum(map(set.__contains__, self._familiar, reading)) for reading in readings.values()]
        if scores.count(max(scores)) > 1:
            self._guessed_lines.append(line)
        return list(readings.values())[scores.index(max(scores))]

    @cached_property
    def _familiar(self) -> list[set[str]]:
        """Each column's cells in rows that need no mending. A user's name is the likelier for being among them."""
        rows = [
            cells for _, cells in islice(self._sheet.rows(self._header), _SAMPLED_ROWS) if len(cells) == self._width
        ]
        return [set() if field.free_text else {row[at] for row in rows} for at, field in enumerate(self._fields)]


def _glued(row: list[str], cells: list[str]) -> list[str]:
    return [*row[:-1], "\n".join(row[-1:] + cells[:1]), *cells[1:]]
