"""The time of one call of a policy: with space sharing, with teams, and with equal GPU types."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, faster, warm_seconds
from soroush_sched.policies.protocol import PolicyOptions, Snapshot
from soroush_sched.policies.registry import make_policy
from soroush_sched.simulator.simulate import make_scenario
from soroush_sched.traces.generator import Workload


def packed_minimum(inputs: Inputs) -> Iterator[Row]:
    jobs = inputs.size(1024, 32)
    now = _all_queued(Workload(0, jobs, inputs.seed), "36:36:36", inputs, packed=True)
    each_alone = replace(now, classes=now.demands, job_class=np.arange(jobs))
    seconds, ungrouped = (_seconds("max_min_fairness_packed", snapshot) for snapshot in (now, each_alone))
    yield faster(f"max_min_fairness_packed, {jobs:,} jobs queued", seconds, ungrouped, "a variable for each job", 25)


def nested_teams(inputs: Inputs) -> Iterator[Row]:
    jobs, rng = inputs.size(1024, 32), np.random.default_rng(inputs.seed)
    queue = Workload(0, jobs, inputs.seed).trace(inputs.table()).jobs
    queue = queue.assign(team=[f"lab{user % 4}/user{user}" for user in rng.integers(0, 16, jobs)])
    for cluster in ("v100=384", "128:128:128"):
        now = _all_queued(queue, cluster, inputs)
        seconds, plain = (_seconds("soroush_exact", snapshot) for snapshot in (now, replace(now, teams=None)))
        work = f"soroush_exact, {jobs:,} jobs of 16 users in 4 labs on {cluster}, first call"
        yield Row(work, f"{seconds / plain:.1f}× the time without teams", seconds=seconds)


def equal_types(inputs: Inputs) -> Iterator[Row]:
    """Every job could run on any of 24 types, and nine in ten are running."""
    rng, seconds = np.random.default_rng(inputs.seed), []
    for jobs in (inputs.size(10_000, 48), inputs.size(100_000, 480)):
        queue = pd.DataFrame({"arrival": 0, "duration": 1, "workers": rng.choice([1, 1, 1, 2], jobs)})
        now = _all_queued(queue, ",".join(f"type{number}={jobs // 18}" for number in range(24)), inputs)
        running_on = np.where(rng.random(jobs) < 0.9, rng.permutation(jobs) % 24, -1)
        seconds.append(_seconds("soroush_exact", replace(now, running_on=running_on)))
    growth = seconds[1] / seconds[0]
    work = f"soroush_exact, keeping {jobs:,} jobs where they run on 24 equal types"
    yield Row(work, f"{growth:.1f}× the time for a tenth of them", "at most 20×", growth <= 20, seconds[1])


def _all_queued(workload: Any, cluster: str, inputs: Inputs, packed: bool = False) -> Snapshot:
    scenario = make_scenario(workload, cluster, inputs.table(), None, {})
    steps = scenario.classes.steps
    return scenario.snapshot(scenario.classes.demands(packed=packed), np.arange(len(steps)), steps, 0.0)


def _seconds(policy: str, now: Snapshot) -> float:
    return warm_seconds(partial(_first_call, policy, now))


def _first_call(policy: str, now: Snapshot) -> None:
    make_policy(policy, PolicyOptions()).shares(now)
