"""A text file as rows of cells: finding its header and delimiter, and splitting it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from soroush_sched.errors import InputError
from soroush_sched.files.names import fold
from soroush_sched.files.text import read_text

MAX_LINES = 5_000_000
MAX_COLUMNS = 1_000
_OPENING_LINES = 50
_LONGEST_HEADER = 20_000
_USUAL_DELIMITERS = (",", "\t", ";", "|")


@dataclass(frozen=True)
class Spelling:
    """What the owner of a file says about it, where its content is ambiguous."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark is '.' or ',', not {self.decimal!r}")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"the date order is 'dmy' or 'mdy', not {self.date_order!r}")


@dataclass(frozen=True)
class Header:
    """Column names, and the line after which the data start (0 for the top of the file)."""

    names: tuple[str, ...]
    delimiter: str
    line: int

    def has(self, *names: str) -> bool:
        return {fold(name) for name in names} <= {fold(name) for name in self.names}


@dataclass(frozen=True)
class Sheet:
    source: str
    text: str
    spelling: Spelling = Spelling()

    def __post_init__(self) -> None:
        if not self.text or self.text.isspace():
            raise InputError(f"{self.source} is empty; check that it is the right file")
        if max(self.text.count("\n"), self.text.count("\r")) > MAX_LINES:
            raise InputError(f"{self.source} has more than the limit of {MAX_LINES:,} lines; use a part of it")

    @classmethod
    def open(cls, path: str | Path, spelling: Spelling | None = None) -> "Sheet":
        spelling = spelling or Spelling()
        # macOS stores an accent as a character of its own, which would make two names of one.
        return cls(str(path), unicodedata.normalize("NFC", read_text(path, spelling.encoding)), spelling)

    @cached_property
    def opening(self) -> list[Header]:
        """Each of the first lines, split at each delimiter that it could have."""
        lines = islice(io.StringIO(self.text[: _OPENING_LINES * _LONGEST_HEADER], newline=""), _OPENING_LINES)
        return [
            Header(tuple(_split_line(line[:_LONGEST_HEADER], delimiter)), delimiter, number)
            for number, line in enumerate(lines, start=1)
            for delimiter in _possible_delimiters(line[:_LONGEST_HEADER])
        ]

    def find_header(self, known: Collection[str]) -> Header | None:
        """The first line with the most `known` names. Whatever is above it is a title."""
        wanted = {fold(name) for name in known}

        def matches(header: Header) -> int:
            return len(wanted.intersection(map(fold, header.names)))

        # Names match without their punctuation, so a part of a long delimiter fits as well as all of it.
        best = max(self.opening, key=lambda line: (matches(line), -line.line, len(line.delimiter)), default=None)
        return best if best and matches(best) else None

    def first_row(self) -> Header:
        """The first of the widest lines, as the header of a file in which no name is known."""
        return max(self.opening, key=lambda line: len(line.names) * (line.delimiter in _USUAL_DELIMITERS))

    def assume_header(self, names: Sequence[str]) -> Header:
        """A header for a file that has none, with the delimiter that gives its rows that many cells."""
        own = self.find_header(names)
        if own and own.has(*names):
            return own
        # With --parsable, sacct ends each row in one more delimiter.
        fitting = Counter(
            line.delimiter
            for line in self.opening
            if len(line.names) >= len(names) and not "".join(line.names[len(names) :]).strip()
        )
        filled_lines = {line.line for line in self.opening if "".join(line.names).strip()}
        delimiter = max(fitting, key=lambda each: (fitting[each], len(each)), default="")
        # A few bad rows are reported later by line. Many mean that the commas inside cells fitted by chance.
        if fitting[delimiter] <= 0.75 * len(filled_lines):
            raise InputError(
                f"{self.source}, line 1: no delimiter splits the rows into the {len(names)} columns given; "
                "list every column, in the file's order"
            )
        return Header(tuple(names), delimiter, 0)

    def rows(self, header: Header) -> Iterator[tuple[int, list[str]]]:
        """The cells of each row under `header`, with the line on which the row starts."""
        lines = islice(io.StringIO(self.text, newline=""), header.line, None)
        start = header.line + 1
        if header.delimiter not in (",", ";"):
            # Logs do not quote, so a stray quote in a job's name must not swallow the next lines.
            yield from enumerate((_split_line(line, header.delimiter) for line in lines), start)
            return
        reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                yield start, cells
                start = header.line + reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{self.source}, line {start}: cannot split the row ({error}); "
                'close each quoted cell, and write a quote inside one as ""'
            ) from None


def _possible_delimiters(line: str) -> list[str]:
    unusual = dict.fromkeys(re.findall(r"""[^\w\s"'.,;:/=()\[\]+-]+|[\x1c-\x1f]""", line))
    usual = [delimiter for delimiter in _USUAL_DELIMITERS if delimiter in line]
    return list(dict.fromkeys([*usual, *islice(unusual, 8)])) or [","]


def _split_line(line: str, delimiter: str) -> list[str]:
    line = line.rstrip("\r\n")
    if '"' in line and len(delimiter) == 1:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            pass
    return line.split(delimiter)
