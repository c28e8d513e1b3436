"""Time this package and an earlier release side by side, each in a process of its own."""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from soroush_sched.bench.rows import Row
from soroush_sched.errors import RunError

THIS_CHECKOUT = Path(__file__).parents[2]

# It uses only public names, which every release has.
_TIME_SOLVE = """
import pickle, sys, time
import soroush_sched as ss

arguments, method, repeats = pickle.load(sys.stdin.buffer)
problem, times = ss.Problem(**arguments), []
for _ in range(1 + repeats):
    started = time.perf_counter()
    utility = ss.solve(problem, method).utility
    times.append(time.perf_counter() - started)
pickle.dump((sorted(times[1:])[(repeats - 1) // 2], utility.tolist()), sys.stdout.buffer)
"""


def needs_release(work: str) -> Row:
    return Row(work, "not run: it needs --release")


def run_python(checkout: Path, arguments: Sequence[str], given: bytes = b"", **variables: str) -> bytes:
    """The standard output of `python ARGUMENTS` with the package of `checkout`, and more environment `variables`."""
    # Python looks in the working folder before PYTHONPATH, unless it is given -P.
    environment = os.environ | {"PYTHONPATH": str(checkout)} | variables
    done = subprocess.run([sys.executable, "-P", *arguments], input=given, env=environment, capture_output=True)
    if done.returncode != 0:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RunError(f"the package in {checkout} exited with {done.returncode}: {last_words}")
    return done.stdout


def command_seconds(checkout: Path, arguments: Sequence[str], **variables: str) -> float:
    """One run of `soroush-sched ARGUMENTS`. An empty folder as `NUMBA_CACHE_DIR` makes it a cold one."""
    started = time.perf_counter()
    run_python(checkout, ["-m", "soroush_sched", *arguments], b"", **variables)
    return time.perf_counter() - started


def timed_solve(checkout: Path, arguments: dict[str, Any], method: str, repeats: int) -> tuple[float, list[float]]:
    """The median warm time of `solve` on the `Problem` with these arguments, and the utilities that it gives."""
    seconds, utility = pickle.loads(
        run_python(checkout, ["-c", _TIME_SOLVE], pickle.dumps((arguments, method, repeats)))
    )
    return seconds, utility
