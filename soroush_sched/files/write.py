"""Tables written as CSV that is safe to open in a spreadsheet, and read back exactly."""

import csv
import io
from collections.abc import Callable, Collection
from functools import lru_cache
from pathlib import Path

import pandas as pd

from soroush_sched.errors import InputError
from soroush_sched.files.names import escape, unescape
from soroush_sched.files.text import MAX_TABLE_BYTES, read_text, write_atomically

_BATCH_ROWS = 100_000
_NEED_QUOTES = frozenset(',;"\t\r\n')
# From 3.1, pandas reads floats exactly by default and warns about the option.
_PANDAS_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}


def csv_text(frame: pd.DataFrame) -> str:
    """The columns of `frame`, without its index. A missing value is an empty cell."""
    header = _lines([[_text_cell(str(name))] for name in frame.columns])
    # A string for each cell of a long table at once would take many times the memory of its text.
    batches = (frame.iloc[first : first + _BATCH_ROWS] for first in range(0, len(frame), _BATCH_ROWS))
    return "".join([header, *(_lines([_cells(column) for _, column in batch.items()]) for batch in batches)])


def _lines(columns: list[list[str]]) -> str:
    # A row of one empty cell would otherwise read as a blank line.
    return "".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True))


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    write_atomically(path, csv_text(frame))


def read_own_csv(path: str | Path, text_columns: Collection[str] = ()) -> pd.DataFrame:
    """Read what `write_csv` wrote. `text_columns` stay text even where they look like numbers."""
    text = read_text(path, limit=MAX_TABLE_BYTES)
    try:
        names = [unescape(name) for name in next(csv.reader(io.StringIO(text, newline="")))]
        frame = pd.read_csv(
            io.StringIO(text, newline=""),
            header=0,
            names=names,
            dtype={name: str for name in names if name in text_columns},
            keep_default_na=False,
            na_values={name: [""] for name in names if name not in text_columns},
            low_memory=False,
            **_EXACT_FLOATS,
        )
    except (ValueError, csv.Error, StopIteration) as error:
        raise InputError(f"{path} is not a table as it was saved ({error}); save it again") from None
    for name in frame.columns:
        if frame[name].dtype.kind == "O":
            frame[name] = frame[name].map(_unescape_text, na_action="ignore").astype(frame[name].dtype)
    return frame


def _unescape_text(value: object) -> object:
    return unescape(value) if isinstance(value, str) else value


def _cells(column: pd.Series) -> list[str]:
    missing = column.isna().tolist()
    spell: Callable[[object], str] = str if column.dtype.kind in "biuf" else _any_cell
    return ["" if gone else spell(value) for value, gone in zip(column.tolist(), missing, strict=True)]


def _any_cell(value: object) -> str:
    return str(value) if isinstance(value, int | float) else _text_cell(str(value))


@lru_cache(maxsize=4096)
def _text_cell(name: str) -> str:
    cell = escape(name)
    # Spreadsheets in some locales split at semicolons and tabs, which could start a formula mid-name.
    return cell if _NEED_QUOTES.isdisjoint(cell) else '"' + cell.replace('"', '""') + '"'
