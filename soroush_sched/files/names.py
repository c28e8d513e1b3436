"""Names in CSV cells: kept from running as spreadsheet formulas, and read back unchanged."""

import re
import unicodedata

_FORMULA_STARTS = ("=", "+", "-", "@")


def escape(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run, or that a reader would trim."""
    return "'" + name if _needs_escape(name) else name


def unescape(cell: str) -> str:
    """The name that `escape` was given, or else the cell without its padding."""
    return cell[1:] if cell.startswith("'") and _needs_escape(cell) else cell.strip()


def fold(header: str) -> str:
    """A header without case, spacing or punctuation, so that `Job ID` and `job_id` are one name."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def _needs_escape(name: str) -> bool:
    # Looking past apostrophes keeps the escape reversible for a name such as '=x.
    bare = name.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != bare.strip()
