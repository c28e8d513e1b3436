"""Numbers and lengths of time as people write them."""

import math
import re
from collections.abc import Iterable

_MISSING = frozenset(["", "-", "na", "n/a", "#n/a", "nan", "null", "none", "<none>", "unknown", "\\n"])
_DIGIT_SPACING = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_CLOCK = re.compile(r"(?:(\d+)(?:-| days?,? ))?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks under which `cell` is a number: both for `12` and `1,234`, one for `1,5`."""
    tidy = _tidy(cell)
    return {mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(tidy)}


def shown_decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("," in cell or "." in cell) and len(marks := decimal_marks(cell.strip())) == 1:
            return marks.pop()
    return None


def parse_number(cell: str, decimal: str | None) -> float:
    """NaN for a blank. The `ValueError` for anything else that is not a number gives cause and remedy."""
    if is_missing(cell):
        return math.nan
    if cell.casefold().lstrip("+") in ("inf", "infinity", "unlimited"):
        return math.inf
    marks = decimal_marks(cell)
    if not marks:
        raise ValueError("is not a number; write one such as 12 or 0.5, without a unit")
    if decimal is None and ("," in cell or "." in cell):
        raise ValueError(
            "is ambiguous, as the mark could separate thousands or decimals; "
            "remove it or add a trailing 0 (or, for a trace, pass --decimal)"
        )
    if decimal is not None and decimal not in marks:
        raise ValueError(f"does not have {decimal!r} as its decimal mark like the rest; use one mark throughout")
    return float(_tidy(cell).replace("." if decimal == "," else ",", "").replace(",", "."))


def parse_seconds(cell: str, decimal: str | None) -> float:
    """A number of seconds, or `[days-]hours:minutes:seconds`."""
    if ":" not in cell:
        return parse_number(cell, decimal)
    clock = _CLOCK.fullmatch(cell)
    if clock is None:
        raise ValueError("is not a clear length of time; write seconds, or [days-]hours:minutes:seconds")
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _tidy(cell: str) -> str:
    return _DIGIT_SPACING.sub("", cell).replace("\u2212", "-")
