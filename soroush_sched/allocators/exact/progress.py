"""Tell the user that a long solve is alive, and how far it has come."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from soroush_sched.jit import working_time

QUIET_SECONDS = 5.0
SECONDS_BETWEEN = 10.0
LEAST_WAIT = 0.05
LEAST_ROUTES = 2000  # a smaller problem is over too soon to be worth a thread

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
    started, finished = working_time(), threading.Event()

    def tell() -> None:
        due, advice = started + QUIET_SECONDS, ". The method `priced` is nearly exact and much faster"
        while not finished.wait(max(due - working_time(), LEAST_WAIT)):
            if (now := working_time()) >= due:  # else the time went on compiling
                _log.warning("%s%s", progress.line(now - started), advice)
                due, advice = now + SECONDS_BETWEEN, ""

    thread = threading.Thread(target=tell, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
