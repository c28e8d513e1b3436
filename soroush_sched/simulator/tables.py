"""The tables and the summary of a finished run."""

from typing import Any

import numpy as np
import pandas as pd

from soroush_sched.allocators.metrics import efficiency, fairness
from soroush_sched.cluster.demands import RESOURCES
from soroush_sched.policies.fair import exact_throughputs
from soroush_sched.simulator.engine import Engine

USAGE_INTERVALS = 400
NO_SERVER_LEFT = "unfinished, with no server left that fits"


def job_table(engine: Engine) -> pd.DataFrame:
    """Every job that arrived."""
    scenario, arrived = engine.scenario, int(engine.mechanism.clock["admitted"])
    jobs, classes = engine.mechanism.jobs[:arrived], scenario.classes
    table = scenario.jobs[["job_id", "job_type", "team", "workers", "priority", "arrival"]].iloc[:arrived]
    jct, deadline = jobs["finish"] - jobs["arrival"], scenario.deadline[:arrived]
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
    )


def usage_table(engine: Engine) -> pd.DataFrame:
    """Equal intervals of the run, with the mean number of jobs and the used part of each limited resource."""
    (spans, use), pools = engine.mechanism.log(), engine.scenario.pools
    if len(spans) == 0:
        return pd.DataFrame(columns=["start", "end", "active_jobs", "running_jobs", "gpu"], dtype=float)
    ends = spans["start"] + spans["seconds"]
    edges = np.linspace(engine.scenario.arrival[0], ends[-1], min(len(spans), USAGE_INTERVALS) + 1)
    knots = np.maximum.accumulate(np.column_stack([spans["start"], ends]).ravel())

    def integral(per_span: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges, knots, np.repeat(np.append(0.0, np.cumsum(per_span)), 2)[1:-1]))

    table = {"start": edges[:-1], "end": edges[1:]}
    with np.errstate(divide="ignore", invalid="ignore"):
        for jobs in ("active", "running"):
            table[f"{jobs}_jobs"] = integral(spans[jobs] * spans["seconds"]) / np.diff(edges)
        busy = np.array([[integral(by_span) for by_span in use[resource].T] for resource in RESOURCES]).T
        offered = _offered(engine, edges)
        sizes = pools.per_type(pools.capacity(), axis=0)
        for index, resource in enumerate(RESOURCES):
            limited = np.isfinite(sizes[:, index]) & (sizes[:, index] > 0)
            if limited.any() or resource == "gpu":
                table[resource] = busy[:, limited, index].sum(axis=1) / offered[:, limited, index].sum(axis=1)
        for index in np.flatnonzero(sizes[:, 0]).tolist():
            table[f"gpu:{pools.gpu_types[index]}"] = busy[:, index, 0] / offered[:, index, 0]
    return pd.DataFrame(table)


def _offered(engine: Engine, edges: np.ndarray) -> np.ndarray:
    """(intervals, types, resources): capacity × seconds, with 0 for what has no limit."""
    times = np.array([time for time, _ in engine.capacities] + [np.inf])
    by_type = [engine.scenario.pools.per_type(capacity, axis=0) for _, capacity in engine.capacities]
    overlap = np.minimum(edges[1:, None], times[1:]) - np.maximum(edges[:-1, None], times[:-1])
    return np.tensordot(np.maximum(overlap, 0.0), np.nan_to_num(by_type, posinf=0.0), axes=1)


def allocation_table(engine: Engine) -> pd.DataFrame:
    """Evenly spaced policy calls, each against the exact allocation for the same jobs."""
    options, rows = engine.scenario.settings.policy_options(), []
    teams = engine.scenario.teams if engine.policy.knows_teams else None
    for time, seconds, got, classes, job_class in engine.samples:
        exact = exact_throughputs(classes, job_class, teams, options, engine.policy.packs)
        rows.append((time, len(got), seconds, fairness(got, exact), efficiency(got, exact)))
    table = pd.DataFrame(rows, columns=["time", "jobs", "solve_seconds", "fairness", "efficiency"], dtype=float)
    return table.astype({"jobs": np.int64})


def timeline_table(engine: Engine) -> pd.DataFrame:
    """Each unbroken stay of a job on a server, with what it held there."""
    scenario = engine.scenario
    segments = engine.mechanism.books.timeline[: engine.mechanism.clock["segments"]]
    names, gpu_types = np.array([(server.name, server.gpu_type) for server in scenario.pools.servers], object).T
    text = {
        "job_id": scenario.jobs["job_id"].to_numpy()[segments["job"]],
        "server": names[segments["server"]],
        "gpu_type": gpu_types[segments["server"]],
    }
    numbers = {name: segments[name] for name in ("start", "end", "gpus", "cpus")} | {"memory_gib": segments["memory"]}
    return pd.DataFrame(text | numbers).astype(dict.fromkeys(text, str))


def summarize(engine: Engine, jobs: pd.DataFrame, allocations: pd.DataFrame) -> dict[str, Any]:
    """A figure that the run cannot give, such as the mean of no jobs, is None."""
    scenario, measured = engine.scenario, jobs[jobs["measured"]]
    jct = measured["jct"].dropna()
    skipped = dict(scenario.skipped)
    if unfinished := len(measured) - len(jct):
        skipped[NO_SERVER_LEFT] = unfinished
    figures = {
        "avg_jct": jct.mean(),
        "median_jct": jct.median(),
        "p99_jct": jct.quantile(0.99),
        "makespan": measured["finish"].max() - jobs["arrival"].min(),
        "utilization": _gpu_utilization(engine),
        "fairness": allocations["fairness"].mean(),
        "efficiency": allocations["efficiency"].mean(),
        "share_shortfall": measured["shortfall_seconds"].sum() / (measured["owed_seconds"].sum() or np.nan),
        "cost": measured["cost"].sum(min_count=1),
    }
    return {
        "policy": engine.policy.name,
        "jobs_completed": len(jct),
        **{name: None if pd.isna(value) else float(value) for name, value in figures.items()},
        "slo_violations": int(measured["slo_violated"].sum()) if measured["deadline"].notna().any() else None,
        "preemptions": int(measured["preemptions"].sum()),
        "skipped": skipped,
        "shares_between_teams": scenario.teams is not None and engine.policy.knows_teams,
        "timeline_complete": not engine.mechanism.clock["timeline_full"] and not scenario.settings.ideal,
        "policy_calls": engine.calls,
        "policy_seconds": engine.policy_seconds,
    }


def _gpu_utilization(engine: Engine) -> float:
    spans, use = engine.mechanism.log()
    if len(spans) == 0:
        return np.nan
    run = np.array([engine.scenario.arrival[0], spans["start"][-1] + spans["seconds"][-1]])
    return float(use["gpu"].sum() / (_offered(engine, run)[0, :, 0].sum() or np.nan))
