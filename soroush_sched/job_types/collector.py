"""Gathers speeds one GPU type at a time, as every format holds them, into a `ThroughputTable`."""

import math
import re
from collections import defaultdict
from typing import Any

from soroush_sched.errors import InputError, unknown_name
from soroush_sched.job_types.throughputs import ThroughputTable

_SPANNING = re.compile(r"[\s_-]+unconsolidated$")


class Collector:
    def __init__(self, names: list[str], source: str) -> None:
        self.source = source
        names = [name.strip().lower() for name in names]
        self.gpu_types = [name for name in names if not _SPANNING.search(name)]
        self.alone, self.spanning, self.pairs = (self._unmeasured() for _ in range(3))

    def _unmeasured(self) -> dict[Any, list[float]]:
        return defaultdict(lambda: [math.nan] * len(self.gpu_types))

    def place(self, name: str) -> tuple[dict[Any, list[float]], int]:
        """Where the speeds under the header or key `name` go."""
        gpu_type, spans = _SPANNING.subn("", name.strip().lower())
        if gpu_type not in self.gpu_types:
            problem = unknown_name("GPU type", gpu_type, self.gpu_types)
            raise InputError(f"{self.source}: {name!r} needs the speeds within one server too: {problem}")
        return self.spanning if spans else self.alone, self.gpu_types.index(gpu_type)

    def table(self) -> ThroughputTable:
        return ThroughputTable(self.gpu_types, self.alone, self.spanning, self.pairs, self.source)
