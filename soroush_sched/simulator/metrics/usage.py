"""How the servers were used: over time, and stay by stay."""

import numpy as np
import pandas as pd

from soroush_sched.cluster.demands import RESOURCES
from soroush_sched.simulator.engine import Engine

USAGE_INTERVALS = 400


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


def gpu_utilization(engine: Engine) -> float:
    spans, use = engine.mechanism.log()
    if len(spans) == 0:
        return np.nan
    run = np.array([engine.scenario.arrival[0], spans["start"][-1] + spans["seconds"][-1]])
    return float(use["gpu"].sum() / (_offered(engine, run)[0, :, 0].sum() or np.nan))
