"""One line of a benchmark, and how its time is taken."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""  # or the claim of a paper
    met: bool | None = None  # None where there is nothing to meet
    seconds: float | None = None
    peak_mib: float | None = None  # of the process; `bench` fills it in unless a suite gives it, or 0 for unknown


def warm_seconds(work: Callable[[], object], repeats: int = 5, budget: float = 6.0) -> float:
    """The median time of `work` after one call to warm up. Slow work gets fewer repeats."""
    work()
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return sorted(times)[(len(times) - 1) // 2]


def faster(work: str, seconds: float, other_seconds: float, other: str, target: float, note: str = "") -> Row:
    ratio = other_seconds / seconds
    return Row(work, f"{ratio:,.1f}× {other}{note}", f"{target:g}×", ratio >= target, seconds)


def under(work: str, seconds: float, limit: float, mib: float | None = None, mib_limit: int | None = None) -> Row:
    target = f"under {limit:g} s" + (f" and {mib_limit:,} MiB" if mib_limit else "")
    met = seconds < limit and (mib is None or mib_limit is None or mib < mib_limit)
    return Row(work, f"{seconds:.3g} s", target, met, seconds, mib)


def missing(work: str) -> Row:
    return Row(work, "not run: it needs --reference")


def peak_mib(process: int | str = "self") -> float | None:
    """The most memory that a running process has held, where Linux tells it."""
    # Not getrusage, whose figure a new process inherits from its parent.
    try:
        found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process}/status").read_text())
    except OSError:
        return None
    return int(found[1]) / 1024 if found else None
