"""How the servers were used: over time, and stay by stay."""

import numpy as np
import pandas as pd

from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import RESOURCES
from soroush_sched.simulator.engine import Engine

USAGE_INTERVALS = 400
ROUNDING = 1e-9


def usage_table(engine: Engine) -> pd.DataFrame:
    """Equal intervals of the run, with the mean number of jobs and the used part of each limited resource."""
    (spans, use), pools = engine.mechanism.log(), engine.scenario.pools
    if len(spans) == 0:
        return pd.DataFrame(columns=["start", "end", "active_jobs", "running_jobs", "gpu"], dtype=float)
    ends = spans["start"] + spans["seconds"]
    edges = np.linspace(engine.scenario.arrival[0], ends[-1], min(len(spans), USAGE_INTERVALS) + 1)
    knots = np.maximum.accumulate(np.column_stack([spans["start"], ends]).ravel())

    changes, capacity = _capacity_over_time(engine)

    def integral(per_span: Floats, at_knots: Floats = knots, at_edges: Floats = edges) -> Floats:
        """Each span's amount is spread evenly over it, on a clock that shows these readings."""
        return np.diff(np.interp(at_edges, at_knots, np.repeat(np.append(0.0, np.cumsum(per_span)), 2)[1:-1]))

    def used_part(gpu_types: Ints, resource: int) -> Floats:
        """A server may fail in the middle of a round, so use is spread in proportion to the capacity that is up."""
        busy, offered = np.zeros((2, len(edges) - 1))
        for gpu_type in gpu_types:
            at_knots, at_edges = (_offered(changes, capacity[:, gpu_type, resource], times) for times in (knots, edges))
            busy += integral(use[RESOURCES[resource]][:, gpu_type], at_knots, at_edges)
            offered += np.diff(at_edges)
        part = np.divide(busy, offered, out=np.zeros(len(busy)), where=offered > 0)
        return np.where(np.isclose(part, 1.0, rtol=0, atol=ROUNDING), 1.0, part)

    table = {"start": edges[:-1], "end": edges[1:]}
    with np.errstate(divide="ignore", invalid="ignore"):
        for jobs in ("active", "running"):
            table[f"{jobs}_jobs"] = integral(spans[jobs] * spans["seconds"]) / np.diff(edges)
    sizes = pools.per_type(pools.capacity(), axis=0)
    for index, resource in enumerate(RESOURCES):
        limited = np.flatnonzero(np.isfinite(sizes[:, index]) & (sizes[:, index] > 0))
        if len(limited) or resource == "gpu":
            table[resource] = used_part(limited, index)
    for gpu_type in np.flatnonzero(sizes[:, 0]).tolist():
        table[f"gpu:{pools.gpu_types[gpu_type]}"] = used_part(np.array([gpu_type]), 0)
    return pd.DataFrame(table)


def _capacity_over_time(engine: Engine) -> tuple[Floats, Floats]:
    """The times at which servers changed, from the first arrival on, and the (times, types, resources) up from each."""
    times, by_pool = zip(*engine.capacities, strict=True)
    return np.maximum(times, engine.scenario.arrival[0]), engine.scenario.pools.per_type(np.array(by_pool), axis=1)


def _offered(changes: Floats, capacity: Floats, times: Floats) -> Floats:
    """Capacity × seconds, from the first arrival to each of the `times`."""
    at_changes = np.append(0.0, np.cumsum(capacity[:-1] * np.diff(changes)))
    latest = np.maximum(np.searchsorted(changes, times, side="right") - 1, 0)
    return np.asarray(at_changes[latest] + capacity[latest] * (times - changes[latest]))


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
    changes, capacity = _capacity_over_time(engine)
    offered = _offered(changes, capacity[:, :, 0].sum(axis=1), spans["start"][-1:] + spans["seconds"][-1:])
    return float(use["gpu"].sum() / (offered[0] or np.nan))
