"""What a new user waits for, side by side with an earlier release."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.release import THIS_CHECKOUT, command_seconds, needs_release
from soroush_sched.bench.rows import Row
from soroush_sched.errors import RunError

TARGET = 0.6


def cold_compare(inputs: Inputs) -> Iterator[Row]:
    yield _side_by_side("soroush-sched compare, with nothing compiled", inputs, _compare_seconds, inputs.size(3, 1))


def fresh_demo(inputs: Inputs) -> Iterator[Row]:
    """It installs into a new environment, so it needs the package index."""
    work = "make demo, from a fresh clone"
    if inputs.quick or not (THIS_CHECKOUT / "Makefile").is_file():
        yield Row(work, "not run: it needs a checkout, and no --quick")
    else:
        yield _side_by_side(work, inputs, _demo_seconds, 1)


def _side_by_side(work: str, inputs: Inputs, timer: Callable[[Path], float], repeats: int) -> Row:
    if inputs.release is None:
        return needs_release(work)
    pairs = [(timer(THIS_CHECKOUT), timer(inputs.release)) for _ in range(repeats)]
    ours, theirs = (sorted(times)[repeats // 2] for times in zip(*pairs, strict=True))
    measured = f"{ours / theirs:.2f} of the release's {theirs:.1f} s"
    return Row(work, measured, f"at most {TARGET:g}", ours <= TARGET * theirs, ours, 0.0)


def _compare_seconds(checkout: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return command_seconds(checkout, ["compare"], NUMBA_CACHE_DIR=cache)


def _demo_seconds(checkout: Path) -> float:
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder) / "clone"
        shutil.copytree(checkout, clone, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info"))
        started = time.perf_counter()
        done = subprocess.run(["make", "demo"], cwd=clone, env=environment, capture_output=True, text=True)
        if done.returncode != 0:
            raise RunError(f"make demo failed in a copy of {checkout}: {done.stderr.strip().splitlines()[-1]}")
        return time.perf_counter() - started
