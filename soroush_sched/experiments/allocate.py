"""Who should get what right now, and what limits each job."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soroush_sched.allocators.methods import check_options
from soroush_sched.arrays import Floats
from soroush_sched.cluster.demands import RESOURCES
from soroush_sched.cluster.pool_graph import PoolGraph
from soroush_sched.cluster.spec import read_cluster
from soroush_sched.errors import InputError, InputWarning
from soroush_sched.policies.fair import MaxMinFair
from soroush_sched.simulator.simulate import ClusterLike, ThroughputsLike, make_scenario
from soroush_sched.traces.read import read_trace
from soroush_sched.traces.trace import Trace, as_trace

CEILING = "ceiling"
OPTIONS = ("speeds", "typical_speeds", "weights", "teams", "team_weights", "team_policy", "spanning_slowdown")
FULL = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class ClusterShares:
    jobs: pd.DataFrame
    """Each job's total `share` of time, its `throughput`, its `ceiling`, what it is `limited_by`, and a
    column `share:POOL` for each pool."""
    resources: pd.DataFrame
    """Each limited resource of each pool: its capacity, its use, its load and the jobs that it limits."""
    skipped: dict[str, int]
    between_teams: bool = False


def allocate(
    jobs: Trace | pd.DataFrame | str | Path,
    cluster: ClusterLike,
    method: str = "exact",
    *,
    throughputs: ThroughputsLike = None,
    **options: Any,
) -> ClusterShares:
    """Fair shares as if all the jobs were queued at once. They need no arrival times or lengths."""
    check_options(method, [name for name, value in options.items() if name not in OPTIONS and value is not None])
    cluster = read_cluster(cluster)
    trace = (
        read_trace(jobs, queue=True, cluster=cluster) if isinstance(jobs, str | Path) else as_trace(jobs, queue=True)
    )
    scenario = make_scenario(trace, cluster, throughputs, None, options, keep_unrunnable=True)
    if scenario.teams is not None and method != "exact":
        if options.get("team_weights") or options.get("team_policy"):
            raise InputError(f"{method} cannot share between teams; use the exact method")
        message = f"{method} shares between jobs, and not between their teams; the exact method does"
        warnings.warn(message, InputWarning, stacklevel=2)
    allocator = MaxMinFair(scenario.settings.policy_options(), "perf", method)
    pools, rates, job_row = allocator.solve(scenario.classes.demands(), scenario.classes.of_job, scenario.teams)
    demands, shares = pools.demands, pools.shares(rates).alone
    used = (shares * demands.count[:, None]).T @ demands.need
    load = used / np.where(demands.capacity > 0, demands.capacity, np.inf)
    limit = _limiting_edges(pools, rates, allocator.prices)[job_row]
    obstacles = scenario.classes.obstacles()

    pool_names = scenario.pools.names
    edge_names = np.array(
        [f"{pool}/{resource}" for pool in pool_names for resource in RESOURCES] + [f"{method}'s approximation", CEILING]
    )
    table = scenario.jobs[["job_id", "job_type", "team", "workers", "priority"]].assign(
        share=shares.sum(axis=1)[job_row],
        throughput=(shares * demands.throughput).sum(axis=1)[job_row],
        ceiling=demands.throughput.max(axis=1)[job_row],
        limited_by=np.where(obstacles == "", edge_names[limit], obstacles),
    )
    by_pool = pd.DataFrame(shares[job_row], columns=[f"share:{pool}" for pool in pool_names])
    resources = pd.DataFrame(
        {
            "resource": edge_names[:-2],
            "capacity": demands.capacity.ravel(),
            "used": used.ravel(),
            "load": load.ravel(),
            "jobs_limited": np.bincount(limit[limit >= 0], minlength=load.size),
        }
    )
    limited = np.isfinite(resources["capacity"]) & (resources["capacity"] > 0)
    return ClusterShares(
        pd.concat([table, by_pool], axis=1),
        resources[limited].reset_index(drop=True),
        scenario.skipped,
        between_teams=scenario.teams is not None and method == "exact",
    )


def _limiting_edges(pools: PoolGraph, rates: Floats, prices: list[Floats]) -> np.ndarray:
    """For each row, the edge that limits it; -1 at its ceiling, and -2 where an approximate method left room.

    A job that waits for part of the time is limited where it runs. One that runs all the time, but not at
    its best speed, is limited where it would run faster. Of the full edges there, it is the one on which the
    job spends most, at the prices of the level that filled it.
    """
    demands, shares = pools.demands, pools.shares(rates).alone
    load = pools.graph.loads(rates).reshape(pools.capacity.shape)
    speed = (shares * demands.throughput).sum(axis=1, keepdims=True)
    best = demands.throughput.max(axis=1, keepdims=True)
    waits = shares.sum(axis=1, keepdims=True) < FULL
    relevant = np.where(waits, shares + 1e-9 * (demands.throughput > 0), demands.throughput > speed / FULL)
    price = np.zeros(load.size)
    for level_prices in prices:
        price = np.where(price > 0, price, level_prices)
    price = (price.reshape(load.shape) + 1e-6) * (load >= FULL) / np.where(pools.capacity > 0, pools.capacity, np.inf)
    spending = relevant[:, :, None] * pools.need[:, None, :] * price
    spending[:, :, 0] += spending[:, :, len(RESOURCES) :].sum(axis=2)  # the further limits are on GPUs too
    spending = spending[:, :, : len(RESOURCES)].reshape(len(shares), demands.capacity.size)
    return np.select([(speed >= best * FULL)[:, 0], ~spending.any(axis=1)], [-1, -2], spending.argmax(axis=1))
