"""One allocation by the real Gavel's water-filling policy, against the published EB (§4.3)."""

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

from soroush_sched.arrays import Floats
from soroush_sched.bench.floors import quality
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, warm_seconds
from soroush_sched.cluster.share import share_gpus
from soroush_sched.errors import RunError
from soroush_sched.traces.generator import Snapshot, paper_snapshot

SIZES = (128, 256, 512, 1024, 2048, 4096, 8192)
MOST_SECONDS = 180.0
CLAIMED_SPEED_UP = 100
# It runs in Gavel's own Python, which need not have this package.
_IN_GAVEL = """
import json, sys, time
import cvxpy
from policies.max_min_fairness_water_filling import MaxMinFairnessWaterFillingPolicyWithPerf as WaterFilling

if "GLPK_MI" not in cvxpy.installed_solvers():
    sys.exit("it lacks cvxopt, without which Gavel silently stops water-filling early; install cvxopt there")
speeds, workers, priorities, gpus = json.load(sys.stdin)
throughputs = {job: dict(enumerate(own)) for job, own in enumerate(speeds)}
started = time.perf_counter()
shares = WaterFilling().get_allocation(
    throughputs, dict(enumerate(workers)), dict(enumerate(priorities)), dict(enumerate(gpus))
)
seconds = time.perf_counter() - started
got = [sum(shares[job][gpu] * speed for gpu, speed in own.items()) for job, own in throughputs.items()]
print(json.dumps([seconds, got]))
"""


def water_filling(inputs: Inputs) -> Iterator[Row]:
    """At each size until one takes too long."""
    if inputs.gavel is None:
        yield Row("Gavel's water-filling", "not run: it needs --gavel")
        return
    for size in (16,) if inputs.quick else SIZES:
        jobs, work = paper_snapshot(size, inputs.seed, inputs.table()), f"Gavel's water-filling, {size:,} jobs"
        try:
            gavel_seconds, gavels = _in_gavel(inputs, jobs)
        except subprocess.TimeoutExpired:
            yield Row(work, f"did not finish in {MOST_SECONDS:g} s")
            return
        exact = share_gpus(*jobs[:4]).throughput
        yield Row(work, quality(gavels, exact), seconds=gavel_seconds, peak_mib=0)
        binner = partial(share_gpus, *jobs[:4], "eb_paper")
        seconds = warm_seconds(binner)
        measured = f"{gavel_seconds / seconds:,.0f}× its speed, {quality(binner().throughput, exact)}"
        met = gavel_seconds >= CLAIMED_SPEED_UP * seconds
        yield Row(f"eb_paper, {size:,} jobs", measured, f"paper: {CLAIMED_SPEED_UP}× at 8,192 jobs", met, seconds)


def _in_gavel(inputs: Inputs, jobs: Snapshot) -> tuple[float, Floats]:
    """The seconds in its policy, and each job's throughput."""
    python = inputs.gavel_python or sys.executable
    try:
        done = subprocess.run(
            [python, "-c", _IN_GAVEL],
            input=json.dumps([each.tolist() for each in jobs[:4]]),
            cwd=inputs.gavel,
            capture_output=True,
            text=True,
            timeout=MOST_SECONDS,
        )
    except OSError as error:
        raise RunError(f"cannot run {python}: {error.strerror}") from None
    if done.returncode != 0:
        last_line = done.stderr.strip().rpartition("\n")[2]
        raise RunError(f"Gavel's water-filling failed in {python}: {last_line}")
    seconds, throughputs = json.loads(done.stdout.splitlines()[-1])
    return seconds, np.array(throughputs)
