"""Whole simulations, against the real Gavel where there is a checkout of it."""

import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, faster, missing, peak_mib, under, warm_seconds
from soroush_sched.errors import RunError
from soroush_sched.simulator.simulate import simulate
from soroush_sched.traces.generator import Workload

GAVEL_DRIVER = "scripts/drivers/simulate_scheduler_with_generated_jobs.py"
# Gavel's policy, the mean gap between arrivals, the seed, Gavel's recorded seconds, and our targets.
_RACES = (
    ("max_min_fairness_perf", 720, 0, 141.39, {"soroush_aw": 50, "soroush_exact": 25, "max_min_fairness_perf": 10}),
    ("allox", 9000, 42, 111.8, {"allox": 25}),
)


def against_gavel(inputs: Inputs) -> Iterator[Row]:
    start, end = (0, 10) if inputs.quick else (4000, 5000)
    for gavel_policy, lam, seed, recorded, targets in _RACES:
        mib: float | None = 0.0  # for a recorded run, not known
        label, gavel_seconds = "Gavel as recorded", recorded
        if inputs.gavel is not None:
            flags = ["-c", "36:36:36", "-p", gavel_policy, "--lam", lam, "--seed", seed, "-s", start, "-e", end]
            line = [inputs.gavel_python or sys.executable, GAVEL_DRIVER, *map(str, flags)]
            label, (gavel_seconds, mib) = "Gavel in this run", _run_command(line, inputs.gavel)
        yield Row(f"Gavel's {gavel_policy}, --lam {lam}", label, seconds=gavel_seconds, peak_mib=mib)
        for policy, target in targets.items():
            work = partial(simulate, Workload(lam, seed=seed), "36:36:36", policy, window=(start, end))
            seconds = warm_seconds(partial(work, throughputs=inputs.table()), repeats=inputs.size(3, 1))
            yield faster(f"simulate {policy}, --lam {lam}", seconds, gavel_seconds, label, target)


def large_cluster(inputs: Inputs) -> Iterator[Row]:
    jobs, gpus, table = inputs.size(200_000, 200), inputs.size(10_000, 100), inputs.table()
    cluster = f"{gpus - 2 * (gpus // 3)}:{gpus // 3}:{gpus // 3}"
    lam = 80_000 / gpus  # keeps about 85% of the GPUs busy once the cluster has filled
    simulate(Workload(num_jobs=200), "4:4:4", "soroush_aw", throughputs=table)
    started = time.perf_counter()
    result = simulate(Workload(lam, jobs, inputs.seed), cluster, "soroush_aw", throughputs=table)
    seconds, usage = time.perf_counter() - started, result.usage
    load = usage["gpu"][usage["start"].between(lam * jobs / 2, lam * jobs)].mean()
    yield under(
        f"simulate soroush_aw, {jobs:,} jobs on {gpus:,} GPUs at {load:.0%} load", seconds, 60, peak_mib(), 1024
    )


def philly(inputs: Inputs) -> Iterator[Row]:
    work = "simulate soroush_aw, Philly's 82,247 jobs on v100=2048, from the file"
    if inputs.reference is None:
        yield missing(work)
    elif not inputs.quick:
        replay = partial(simulate, inputs.reference / "data/philly/philly.csv", "v100=2048", "soroush_aw")
        yield under(work, warm_seconds(replay, repeats=1), 30)


def start_up(inputs: Inputs) -> Iterator[Row]:
    for arguments, limit in ((["--help"], 0.4), (["simulate", "--lam", "1200", "--num-jobs", "20"], 2)):
        runs = [_run_command([sys.executable, "-m", "soroush_sched", *arguments]) for _ in range(inputs.size(5, 1))]
        seconds, mib = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
        yield under(f"soroush-sched {' '.join(arguments)}", seconds, limit, mib)


def _run_command(line: Sequence[str], folder: Path | None = None) -> tuple[float, float | None]:
    """Its seconds, and its peak memory as last seen."""
    started, mib = time.perf_counter(), None
    try:
        # Gavel logs every job of every round, which would fill the memory if it were kept.
        process = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    except OSError as error:
        raise RunError(f"cannot run {line[0]}: {error.strerror}") from error
    while process.poll() is None:
        mib = peak_mib(process.pid) or mib
        time.sleep(0.004)
    if process.returncode != 0:
        raise RunError(f"`{' '.join(line)}` exited with {process.returncode}; run it in {folder or '.'} to see why")
    return time.perf_counter() - started, mib
