"""The table of jobs: what each one got, against what it was promised and what it was entitled to."""

import numpy as np
import pandas as pd

from soroush_sched.arrays import Floats
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import Records

CLOCK_ROUNDING = 1e-12  # of a time; less of a wait is only what adding up a job's stays left over
MOST_RECEIVED = 1e4
"""A job that overtakes others in a FIFO team may have been entitled to nothing. It must count, but not for infinity."""


def job_table(scenario: Scenario, jobs: Records, entitled_steps: Floats) -> pd.DataFrame:
    """`jobs` are those that arrived."""
    arrived, classes = len(jobs), scenario.classes
    table = scenario.jobs[["job_id", "job_type", "team", "workers", "priority", "arrival"]].iloc[:arrived]
    jct, deadline = jobs["finish"] - jobs["arrival"], scenario.deadline[:arrived]
    wait = jct - jobs["run_seconds"]
    on_an_equal_part = _seconds_on_an_equal_part(scenario, jobs)
    rated = jobs["measured"] & (jct > 0) & (on_an_equal_part > 0)  # a log may hold jobs that the model cannot run
    entitled_steps = np.maximum(entitled_steps, jobs["done"] / MOST_RECEIVED)
    # In steps, so that a second on a slow GPU does not repay one that was promised on a fast GPU.
    missed_part = np.maximum(jobs["owed_steps"] - jobs["done"], 0.0) / np.maximum(jobs["owed_steps"], 1e-300)
    return table.assign(
        start=jobs["start"],
        finish=jobs["finish"],
        jct=jct,
        seconds_alone=classes.seconds_alone[:arrived],
        slowdown=jct / classes.seconds_alone[:arrived],
        steps=classes.steps[:arrived],
        steps_done=jobs["done"],
        steps_lost=jobs["lost_steps"],
        run_seconds=jobs["run_seconds"],
        owed_seconds=jobs["owed_seconds"],
        shortfall_seconds=jobs["owed_seconds"] * missed_part,
        preemptions=jobs["preemptions"],
        cost=jobs["cost"] if scenario.settings.prices else np.nan,
        deadline=deadline,
        slo_violated=~np.isnan(deadline) & ~(jobs["finish"] <= deadline),
        measured=jobs["measured"],
        wait=np.where(wait <= CLOCK_ROUNDING * jobs["finish"], 0.0, wait),
        received=np.divide(jobs["done"], entitled_steps, out=np.full(arrived, np.nan), where=rated),
        finish_time_fairness=jct / on_an_equal_part,
    )


def received_fairness(received: pd.Series) -> float:
    """The geometric mean of min(r, 1/r). NaN without any job."""
    return float(np.exp(-np.abs(np.log(received)).mean()))


def _seconds_on_an_equal_part(scenario: Scenario, jobs: Records) -> Floats:
    """The denominator of Themis's ρ: a job's time on 1/N of each pool, with N the mean number of jobs in its life."""
    if len(jobs) == 0:
        return np.zeros(0)
    demands, job_class = scenario.classes.demands(), jobs["job_class"]
    need = demands.need[:, None, :]
    room = np.divide(demands.capacity, need, out=np.full((len(need), *demands.capacity.shape), np.inf), where=need > 0)
    fastest_first = np.argsort(-demands.throughput, axis=1)
    speeds, room = (np.take_along_axis(each, fastest_first, axis=1) for each in (demands.throughput, room.min(axis=2)))
    company, time_left, speed = _mean_company(jobs), np.ones(len(jobs)), np.zeros(len(jobs))
    for choice in range(speeds.shape[1]):
        time = np.minimum(room[job_class, choice] / company, time_left)
        speed, time_left = speed + time * speeds[job_class, choice], time_left - time
    return np.divide(jobs["done"], speed, out=np.full(len(jobs), np.nan), where=(speed > 0) & (jobs["left"] == 0))


def _mean_company(jobs: Records) -> Floats:
    """The mean number of jobs present during each one's life, itself included."""
    arrival, finish = jobs["arrival"], jobs["finish"]
    times = np.concatenate([arrival, finish[~np.isnan(finish)]])
    order = np.argsort(times, kind="stable")
    present = np.cumsum(np.where(order < len(arrival), 1, -1))
    job_seconds = np.append(0.0, np.cumsum(present[:-1] * np.diff(times[order])))
    during = np.interp(finish, times[order], job_seconds) - np.interp(arrival, times[order], job_seconds)
    return np.maximum(np.divide(during, finish - arrival, out=np.ones(len(jobs)), where=finish > arrival), 1.0)
