"""Tell the user that a long solve is alive, and how far it has come."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

QUIET_SECONDS = 5.0
SECONDS_BETWEEN = 10.0
LEAST_ROUTES = 2000  # a smaller problem is slow only while it compiles

# With logging not set up, Python prints warnings to standard error, in commands, workers and notebooks alike.
_log = logging.getLogger("soroush_sched.exact")


@dataclass
class Progress:
    demands: int
    settled: int = 0
    slow_path: str = ""  # why the LP is in use, if it is

    def line(self, seconds: float) -> str:
        how = f" by LP, since {self.slow_path}" if self.slow_path else ""
        return f"exact: {self.settled:,} of {self.demands:,} distinct demands settled in {seconds:.0f} s{how}"


@contextmanager
def reporting(progress: Progress) -> Iterator[None]:
    """A thread does the telling, since one call of a solver can take minutes."""
    started, finished = time.monotonic(), threading.Event()

    def tell() -> None:
        wait, advice = QUIET_SECONDS, ". The method `priced` is nearly exact and much faster"
        while not finished.wait(wait):
            _log.warning("%s%s", progress.line(time.monotonic() - started), advice)
            wait, advice = SECONDS_BETWEEN, ""

    thread = threading.Thread(target=tell, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
