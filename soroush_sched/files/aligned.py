"""Columns that are lined up with spaces, as `sacct`, `squeue`, `sinfo` and `kubectl` print them."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from soroush_sched.errors import InputError

SPACES = " "
"""The delimiter of such a table."""
WIDEN = "widen the columns, or export with a delimiter, as sacct --parsable2 does"

_RULER = re.compile(r" *-{2,}(?: +-+)+\s*")


def could_be_header(line: str) -> bool:
    return bool(re.fullmatch(r" *[A-Za-z][^\s,;|]*(?: +[A-Za-z][^\s,;|]*)+\s*", _plain(line)))


def aligned_rows(heading: str, lines: Iterable[tuple[int, str]], source: str) -> Iterator[tuple[int, list[str]]]:
    """Split by position where a line keeps to the columns, so that a cell may be blank or hold spaces."""
    starts, ruled = _starts(heading), False
    for number, line in lines:
        line = _plain(line).rstrip()
        if _RULER.fullmatch(line):
            starts, ruled = _starts(line), True
            continue
        cells = [line[start:end] for start, end in pairwise([0, *starts[1:], None])]
        apart = all(line[start - 1 : start] in ("", " ") for start in starts[1:])
        # Without a ruler, only cells that begin under their headings show where the columns are.
        if apart and (ruled or not any(cell.startswith(" ") and cell.strip() for cell in cells)):
            yield number, [cell.strip() for cell in cells]
            continue
        words = line.split()
        if len(words) < len(starts) and len(line) > starts[len(words)] and not line.startswith("#"):
            problem = f"the row has {len(words)} cells for {len(starts)} columns, and is not lined up with them"
            raise InputError(f"{source}, line {number}: {problem}; {WIDEN}")
        yield number, words


def widths(heading: str) -> list[int | None]:
    """The room in each column that was given a width, which shows as padding after its name."""
    padded = re.findall(r"\S+ *", _plain(heading).rstrip("\r\n"))
    return [len(name) if name.endswith("  ") else None for name in padded]


def right_widths(heading: str) -> list[int | None]:
    """As `widths`, for columns lined up on the right, as by `%.20b`. Only an indented heading has any."""
    padded = re.findall(r" *\S+", " " + _plain(heading).rstrip())
    return [len(name) - 1 if heading[:1].isspace() and name.startswith("  ") else None for name in padded]


def _plain(line: str) -> str:
    """A web page lines text up with spaces that do not break."""
    return line.replace("\u00a0", " ")


def _starts(line: str) -> list[int]:
    return [word.start() for word in re.finditer(r"\S+", line)]
