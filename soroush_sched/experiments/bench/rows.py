"""One line of a benchmark, and how its time is taken."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""  # or the claim of a paper
    met: bool | None = None  # None where there is nothing to meet
    seconds: float | None = None
    peak_mib: float | None = None  # of the process; `bench` fills it in where a suite does not


def warm_seconds(work: Callable[[], object], repeats: int = 5, budget: float = 6.0) -> float:
    """The median time of `work` after one call to warm up. Slow work gets fewer repeats."""
    work()
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return sorted(times)[(len(times) - 1) // 2]
