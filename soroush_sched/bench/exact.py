"""`exact` where it is hardest: many levels, and speeds that nearly tie."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from soroush_sched.bench.families import spreadsheet_speeds, unlike_servers
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.release import THIS_CHECKOUT, needs_release, timed_solve
from soroush_sched.bench.rows import Row, faster, warm_seconds
from soroush_sched.cluster.share import share_gpus

TIMES_THE_RELEASE = 5
MOST_SLOWDOWN = 5
GPU_TYPES = 16
ALL_DECIMALS = 15
ROUNDINGS = {f"{decimals} decimals": partial(np.round, decimals=decimals) for decimals in range(3, 8)} | {
    "float32": partial(np.asarray, dtype=np.float32)
}


def many_levels(inputs: Inputs) -> Iterator[Row]:
    jobs, servers = inputs.size(3000, 60), inputs.size(200, 6)
    work = f"exact, {jobs:,} jobs on {servers} unlike servers"
    if inputs.release is None:
        yield needs_release(work)
        return
    arguments = unlike_servers(jobs, servers, inputs.seed)
    seconds, utility = timed_solve(THIS_CHECKOUT, arguments, "exact", repeats=5)
    release_seconds, release_utility = timed_solve(inputs.release, arguments, "exact", repeats=1)
    note = f", rates within {np.abs(np.divide(utility, release_utility) - 1).max():.0e} of its own"
    yield faster(work, seconds, release_seconds, "the release", TIMES_THE_RELEASE, note)


def rounded_speeds(inputs: Inputs) -> Iterator[Row]:
    for jobs, seeds in ((inputs.size(1000, 50), inputs.size(30, 1)), (inputs.size(4096, 100), inputs.size(5, 1))):
        runs = []
        for seed in range(inputs.seed * seeds, (inputs.seed + 1) * seeds):
            speeds, workers, priorities, gpus = spreadsheet_speeds(jobs, GPU_TYPES, ALL_DECIMALS, seed)
            share = partial(share_gpus, workers=workers, priorities=priorities, capacity=gpus)
            unrounded = warm_seconds(partial(share, speeds), repeats=3)
            for name, rounding in ROUNDINGS.items():
                seconds = warm_seconds(partial(share, rounding(speeds)), repeats=3)
                runs.append((seconds / unrounded, seconds, f"{name}, seed {seed}"))
        slowdown, seconds, case = max(runs)
        yield Row(
            f"exact, {jobs:,} jobs on {GPU_TYPES} GPU types at rounded speeds, the worst of {len(runs)}",
            f"{slowdown:.1f}× the time unrounded ({case})",
            f"at most {MOST_SLOWDOWN}×",
            slowdown <= MOST_SLOWDOWN,
            seconds,
        )
