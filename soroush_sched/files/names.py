"""Names in CSV cells: kept from running as spreadsheet formulas, and read back unchanged."""

import re
import unicodedata
from collections.abc import Iterable

from soroush_sched.errors import unknown_name

_FORMULA_STARTS = ("=", "+", "-", "@")
_UNIT = re.compile(
    r"[\W_](?:([kmgt])i?b?|(byte|milli|m|u|n|min|minute|h|hr|hour|day|pct|percent)s?)\W*$|(?<=[a-z])([kmgt])i?b$"
)


def escape(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run, or that a reader would trim."""
    return "'" + name if _needs_escape(name) else name


def unescape(cell: str) -> str:
    """The name that `escape` was given, or else the cell without its padding."""
    return cell[1:] if cell.startswith("'") and _needs_escape(cell) else cell.strip()


def fold(header: str) -> str:
    """A header without case, spacing or punctuation, so that `Job ID` and `job_id` are one name."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def unknown_column(kind: str, name: str, known: Iterable[str]) -> str:
    """As `unknown_name`, but never suggesting a name in another unit, since renaming does not convert."""
    choices = list(known)
    problem = unknown_name(kind, name, [choice for choice in choices if named_unit(choice) == named_unit(name)])
    return problem if "did you mean" in problem else f"unknown {kind} {name!r}; choose from {', '.join(choices)}"


def named_unit(name: str) -> str:
    """The unit that a header ends in, such as `min`, or `m` for `mem_MiB` and `wait_ms`. Blank if there is none."""
    unit = _UNIT.search(str(name).casefold())
    return "".join(unit.groups("")) if unit else ""


def _needs_escape(name: str) -> bool:
    # Looking past apostrophes keeps the escape reversible for a name such as '=x.
    bare = name.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != bare.strip()
