"""Dates in the usual spellings, as seconds since 1970."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2}(?!:))(?!\d)(.*)")
_HAS_YEAR_MONTH_AND_DAY = re.compile(
    r"\d{4}[-/. ]+\d\d?[-/. ]+\d|\d{8}T"
    r"|\d\w{0,2}[-/. ]+[a-z]{3,9}[-/., ]+(?:\d{4}|\d\d(?!:))"
    r"|[a-z]{3,9}[-/. ]+\d\d?\w{0,2}[-/., ]+(?:\d\d(?!:)|[\d: ]+\d{4})",
    re.IGNORECASE,
)
_PLAIN = b"2024-01-31T13:45:00"
_ZONED = re.compile(r":\d\d(?:[.,]\d+)? ?(?:[AP]M ?)?(?:Z|UTC|GMT|[+-]\d\d)", re.IGNORECASE)


def looks_like_date(cell: str) -> bool:
    return bool(_HAS_YEAR_MONTH_AND_DAY.search(cell) or _DAY_AND_MONTH.match(cell))


def has_time_zone(cell: str) -> bool:
    return bool(_ZONED.search(cell))


def needs_date_order(cell: str) -> bool:
    return bool(_DAY_AND_MONTH.match(cell))


def shown_date_order(cells: Iterable[str]) -> str | None:
    """`dmy` or `mdy`, from the first date that can be read in only one way."""
    dotted = False
    for date in filter(None, map(_DAY_AND_MONTH.match, cells)):
        if max(int(date[1]), int(date[3])) > 12:
            return "dmy" if int(date[1]) > 12 else "mdy"
        dotted |= date[2] == "."
    # No locale puts the month first between dots.
    return "dmy" if dotted else None


def plain_dates(cells: np.ndarray) -> np.ndarray:
    """Seconds since 1970 for the cells that are just like 2024-01-31T13:45:00, and NaN for the rest.

    Logs hold millions of those, and this reads them without a Python string for each.
    """
    seconds = np.full(len(cells), np.nan)
    fitting = np.flatnonzero(np.strings.str_len(cells) == len(_PLAIN))
    marks = [at for at, character in enumerate(_PLAIN) if character in b"-:"]
    # A cell that is not ASCII, or is no day of the calendar, is left for the careful reader to name.
    with contextlib.suppress(ValueError):
        text = cells[fitting].astype(f"S{len(_PLAIN)}")
        characters = text.view(np.uint8).reshape(-1, len(_PLAIN))
        plain = (characters[:, marks] == [_PLAIN[at] for at in marks]).all(axis=1)
        seconds[fitting[plain]] = text[plain].astype("datetime64[s]").astype(np.int64)
    return seconds


def parse_dates(cells: Sequence[str], order: str | None) -> np.ndarray:
    """Seconds since 1970, taking UTC where no zone is given; NaN for what is not a date."""
    spelled = pd.Series([_year_first(cell, order) if looks_like_date(cell) else "" for cell in cells], dtype=object)
    seconds = _seconds(spelled, "ISO8601")
    # Guessing each cell's format is a hundred times slower, so it gets only what is left.
    rest = np.isnan(seconds) & (spelled != "").to_numpy()
    if rest.any():
        seconds[rest] = _seconds(spelled[rest], "mixed")
    return seconds


def _year_first(cell: str, order: str | None) -> str:
    date = _DAY_AND_MONTH.match(cell)
    if date is None:
        return cell
    day, month = (date[1], date[3]) if order == "dmy" else (date[3], date[1])
    if int(month) > 12:
        return ""
    year = date[4] if len(date[4]) == 4 else ("19" if date[4] >= "69" else "20") + date[4]
    return f"{year}-{month:0>2}-{day:0>2} {date[5].lstrip(', T')}".rstrip()


def _seconds(cells: pd.Series, format: str) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moments = pd.to_datetime(cells, format=format, errors="coerce", utc=True)
    microseconds = moments.dt.tz_localize(None).to_numpy().astype("datetime64[us]")
    return (microseconds - np.datetime64(0, "us")) / np.timedelta64(1, "s")
