"""Columns that a mapping names by position, as in `#5`, and numbers that may have been meant so."""

import re
from collections.abc import Mapping

from soroush_sched.errors import InputError
from soroush_sched.files.dates import looks_like_date
from soroush_sched.files.notices import notice
from soroush_sched.files.numbers import decimal_marks
from soroush_sched.files.sheet import Header, Sheet

HOW_TO_NAME = "to name a column by its position, counting from 1, write"
# No one gives every job the same small time, so a number here was meant as a position.
_MOMENTS = ("arrival", "start", "end", "recorded_start")
_SURELY_A_NUMBERING = 5  # a shorter row such as 0,1,2 could be a job


def is_position(term: str) -> bool:
    return bool(re.fullmatch(r"#\d{1,9}", term.strip()))


def column_at(term: str, header: Header, source: str) -> int:
    number, width = int(term.strip()[1:]), len(header.names)
    if not 1 <= number <= width:
        raise InputError(f"{source} has no column {term.strip()}; its columns are #1 to #{width}")
    return number - 1


def is_numbering(line: Header) -> bool:
    """Whether the cells count up from 0 or 1, as pandas heads the columns of a table that has no names."""
    cells = [cell.strip() for cell in line.names if cell.strip()]
    return len(cells) > 1 and any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def holds_data(line: Header) -> bool:
    return any(decimal_marks(cell.strip()) or looks_like_date(cell.strip()) for cell in line.names)


def header_above_data(sheet: Sheet) -> Header | None:
    """The full line above the first that holds a number or a date, or None if the file starts with its data."""
    lines = _lines(sheet)
    first = _first_data(lines)
    full = [line for line in lines[:first] if 2 * _filled(line) > _filled(lines[first])]
    return full[-1] if full else None


def numbered_header(sheet: Sheet) -> Header:
    """Names for the columns of a file that has no header. Whatever is above its data is a title."""
    lines = _lines(sheet)
    names = tuple(f"#{number}" for number in range(1, len(sheet.first_row().names) + 1))
    return Header(names, lines[0].delimiter, lines[_first_data(lines)].line - 1)


def _lines(sheet: Sheet) -> list[Header]:
    delimiter = sheet.first_row().delimiter
    return [line for line in sheet.opening if line.delimiter == delimiter]


def _filled(line: Header) -> int:
    return sum(bool(cell.strip()) for cell in line.names)


def _first_data(lines: list[Header]) -> int:
    for at, line in enumerate(lines):
        is_header = is_numbering(line) and _filled(line) >= _SURELY_A_NUMBERING
        is_title = _filled(line) < min(2, len(line.names))
        if not (is_header or is_title) and holds_data(line):
            return at
    return 0


def check_constants(formulas: Mapping[str, str], width: int, source: str, reads_columns: bool) -> None:
    """A formula that has only numbers is a constant, which must not pass for the positions that it may have meant."""
    suspects = {ours: theirs for ours, theirs in formulas.items() if _could_be_positions(theirs, width)}
    if not suspects:
        return
    written = ",".join(f"{ours}={theirs}" for ours, theirs in suspects.items())
    marked = ",".join(f"{ours}={_as_positions(theirs, width)}" for ours, theirs in suspects.items())
    advice = f"{HOW_TO_NAME} {marked}, or quote a constant: '1'"
    if not reads_columns or any(ours in _MOMENTS for ours in suspects):
        raise InputError(f"{source}: {written} would give every row the same number; {advice}")
    notice(source, f"{written} gives every row the same number; {advice}")


def _could_be_positions(theirs: str, width: int) -> bool:
    terms = [term.strip() for term in re.split("[*/]", theirs.partition(":")[0])]
    return all(map(decimal_marks, terms)) and _as_positions(theirs, width) != theirs


def _as_positions(theirs: str, width: int) -> str:
    def marked(number: re.Match[str]) -> str:
        return f"#{number[0]}" if 1 <= int(number[0]) <= width else number[0]

    return re.sub(r"(?<![\w.+-])\d{1,4}(?![\w.])", marked, theirs)
