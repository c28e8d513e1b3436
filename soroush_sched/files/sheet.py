"""A text file as rows of cells: finding its header and delimiter, and splitting it."""

import contextlib
import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

from soroush_sched.errors import InputError
from soroush_sched.files import aligned
from soroush_sched.files.names import fold
from soroush_sched.files.text import MAX_TABLE_BYTES, byte_pieces, read_text, text_pieces

MAX_LINES = 20_000_000
MAX_COLUMNS = 1_000
LONG_BYTES = 32 * 2**20
"""A file with more than this is read a piece at a time."""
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

    def without_repeats(self) -> "Header":
        """With only the first of the columns that share a name, of which Slurm's `%all` prints several."""
        folded = [fold(name) for name in self.names]
        names = tuple("" if folded[at] in folded[:at] else name for at, name in enumerate(self.names))
        return replace(self, names=names)


@dataclass(frozen=True)
class Sheet:
    source: str
    text: str  # all of it, or the start of a long file
    spelling: Spelling = Spelling()
    lines_in_long_file: int = 0

    def __post_init__(self) -> None:
        if not self.text or self.text.isspace():
            raise InputError(f"{self.source} is empty; check that it is the right file")
        _check_lines(self.line_count, self.source)

    @classmethod
    def open(cls, path: str | Path, spelling: Spelling | None = None) -> "Sheet":
        spelling = spelling or Spelling()
        # A pipe cannot be read twice.
        size, lines = _measure(path) if os.path.isfile(path) else (0, 0)
        if size <= LONG_BYTES:
            return cls(str(path), _unfenced(_composed(read_text(path, spelling.encoding))), spelling)
        return cls(str(path), _composed(next(text_pieces(path, spelling.encoding))), spelling, max(lines, 1))

    @property
    def line_count(self) -> int:
        return self.lines_in_long_file or max(self.text.count("\n"), self.text.count("\r"))

    def whole_text(self) -> str:
        return _composed(read_text(self.source, self.spelling.encoding)) if self.lines_in_long_file else self.text

    def uncoloured(self) -> "Sheet":
        """Without the colours of a terminal that a command's output was saved from."""
        return replace(self, text=re.sub(r"\x1b\[[\d;]*[mK]", "", self.text)) if "\x1b" in self.text else self

    def lines(self) -> Iterator[str]:
        """Each line, with its ending."""
        blocks = self._blocks() if self.lines_in_long_file else [self.text]
        return chain.from_iterable(io.StringIO(block, newline="") for block in blocks)

    def line(self, number: int) -> str:
        """One of the first lines, counting from 1."""
        return self._first_lines[number - 1]

    def _blocks(self) -> Iterator[str]:
        """Pieces that end where a line does."""
        rest = ""
        for piece in text_pieces(self.source, self.spelling.encoding):
            text = rest + piece
            # A carriage return at the very end may be half of a line ending.
            end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
            yield _composed(text[:end])
            rest = text[end:]
            if len(rest) > LONG_BYTES:
                raise InputError(f"{self.source} has a line of millions of characters; check that it is a table")
        yield _composed(rest)

    @cached_property
    def _first_lines(self) -> list[str]:
        lines = islice(io.StringIO(self.text[: _OPENING_LINES * _LONGEST_HEADER], newline=""), _OPENING_LINES)
        return [line[:_LONGEST_HEADER] for line in lines]

    @cached_property
    def opening(self) -> list[Header]:
        """Each of the first lines, split at each delimiter that it could have."""
        return [
            Header(tuple(_split_line(line, delimiter)), delimiter, number)
            for number, line in enumerate(self._first_lines, start=1)
            for delimiter in _possible_delimiters(line)
        ]

    def find_header(self, known: Collection[str]) -> Header | None:
        """The first line with the most `known` names. Whatever is above it is a title."""
        wanted = {fold(name) for name in known}

        def matches(header: Header) -> int:
            return len(wanted.intersection(map(fold, header.names)))

        # Names match without their punctuation, so a part of a long delimiter fits as well as all of it.
        best = max(self.opening, key=lambda line: (matches(line), -line.line, len(line.delimiter)), default=None)
        # Spaces part the words of a title too, so they count only where nothing else finds two names.
        if best is None or matches(best) < 2:
            best = next((header for header in self._spaced_lines() if matches(header) >= 2), best)
        return best if best and matches(best) else None

    def _spaced_lines(self) -> Iterator[Header]:
        for number, line in enumerate(self._first_lines, start=1):
            if aligned.could_be_header(line):
                yield Header(tuple(line.split()), aligned.SPACES, number)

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
        lines = islice(self.lines(), header.line, None)
        start = header.line + 1
        if header.delimiter == aligned.SPACES:
            yield from aligned.aligned_rows(self.line(header.line), enumerate(lines, start), self.source)
            return
        if header.delimiter not in (",", ";"):
            # Logs do not quote, so a stray quote in a job's name must not swallow the next lines.
            delimiter, width = header.delimiter, len(header.names)
            yield from enumerate((_split_line(line, delimiter, width) for line in lines), start)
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


def _measure(path: str | Path) -> tuple[int, int]:
    """A file's bytes and lines, counted first so that one past the limits is refused before any slow work."""
    size = lines = 0
    for piece in byte_pieces(path, MAX_TABLE_BYTES):
        size += len(piece)
        lines += piece.count(b"\n") or piece.count(b"\r")
        _check_lines(lines, path)
    return size, lines


def _check_lines(lines: int, source: str | Path) -> None:
    if lines > MAX_LINES:
        raise InputError(f"{source} has more than the limit of {MAX_LINES:,} lines; use a part of it")


def _unfenced(text: str) -> str:
    """Without the code fence of a page that it was copied from. Its lines keep their numbers."""
    opening = re.match(r"\s*```\w*(?=[\r\n])", text)
    return text[opening.end() :].rstrip().removesuffix("```") if opening else text


def _composed(text: str) -> str:
    """macOS stores an accent as a character of its own, which would make two names of one."""
    return unicodedata.normalize("NFC", text)


def _possible_delimiters(line: str) -> list[str]:
    unusual = dict.fromkeys(re.findall(r"""[^\w\s"'.,;:/=()\[\]+-]+|[\x1c-\x1f]""", line))
    usual = [delimiter for delimiter in _USUAL_DELIMITERS if delimiter in line]
    return list(dict.fromkeys([*usual, *islice(unusual, 8)])) or [","]


def _split_line(line: str, delimiter: str, width: int = 0) -> list[str]:
    line = line.rstrip("\r\n")
    if '"' in line and len(delimiter) == 1:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
            # Stray quotes in two cells would swallow those between them.
            if not len(cells) < width == line.count(delimiter) + 1:
                return cells
    return line.split(delimiter)
