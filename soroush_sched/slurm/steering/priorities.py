"""What sprio says of the pending jobs: their site factors, and the other parts of their priorities."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

SPRIO_FORMAT = "%i|%Y|%S|%A|%N|%B %F %J %P %Q %T"
PRIORITY_COLUMNS: dict[str, type] = {
    "factor": float,  # the site factor, or NaN where none shows
    "by_hand": bool,  # a priority that was set by hand shows no factors, and obeys none
    "age_priority": float,
    "other_priority": float,  # all but age and the site factor
}
_LINE = re.compile(r" *(\d+)\|( *\d+\| *-?\d+\| *\d+\| *-?\d+\|[^|]*)")
_AMOUNT = re.compile(r"(?:^|(?<=[ =]))-?\d+(?:\.\d+)?(?=[ ,]|$)")


def read_priorities(text: str) -> dict[str, str]:
    """By the job's record, the rest of its line. A job has one for each partition, and its highest counts."""
    if text and not text.endswith("\n"):
        raise ValueError("its last line is cut short")
    priorities: dict[str, str] = {}
    for line in text.splitlines():
        if not (found := _LINE.fullmatch(line)):
            raise ValueError(f"the line {line[:80]!r} is not a job's priority")
        record, rest = found.groups()
        if record not in priorities or _priority(rest) >= _priority(priorities[record]):
            priorities[record] = rest
    return priorities


def _priority(line: str) -> int:
    return int(line.partition("|")[0])


def priority_columns(priorities: Mapping[str, str], records: np.ndarray) -> dict[str, np.ndarray]:
    line_of_job, lines = pd.factorize(np.array([priorities.get(record, "") for record in records], object))
    parts = np.array([_parts(line) for line in lines], float)[line_of_job]
    return {name: column.astype(kind) for (name, kind), column in zip(PRIORITY_COLUMNS.items(), parts.T, strict=True)}


def _parts(line: str) -> tuple[float, bool, float, float]:
    """In the order of PRIORITY_COLUMNS."""
    if not line:
        return math.nan, False, 0.0, 0.0
    *numbers, rest = line.split("|")
    priority, factor, age, nice = map(float, numbers)
    others = [float(amount) for amount in _AMOUNT.findall(rest)]
    if priority > 1 and nice >= 0 and not any([factor, age, *others]):
        return math.nan, True, 0.0, priority
    return factor, False, age, sum(others) - nice
