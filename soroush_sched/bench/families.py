"""Seeded families of problems that are hard for allocators, for benchmarks and property tests."""

from dataclasses import replace
from typing import Any

import numpy as np

from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import Demands, PairSpeeds
from soroush_sched.cluster.packing import pool_graph


def unlike_servers(jobs: int, servers: int, seed: int) -> dict[str, Any]:
    """Arguments of `ss.Problem`. Each server has a GPU, a CPU and a memory edge, and each job may use a few."""
    rng = np.random.default_rng(seed)
    problem: dict[str, Any] = {"resources": {}, "paths": {}, "demands": []}
    sizes = {"gpu": [4, 8], "cpu": [24, 48, 64], "mem": [128, 256, 512]}
    for s in range(servers):
        problem["paths"][f"s{s}"] = [f"s{s}/{r}" for r in sizes]
        problem["resources"] |= {f"s{s}/{r}": int(rng.choice(v)) for r, v in sizes.items()}
    for k in range(jobs):
        gpus = int(rng.choice([1, 1, 2, 4]))
        need = {"gpu": gpus, "cpu": gpus * int(rng.integers(2, 7)), "mem": gpus * int(rng.integers(8, 33))}
        need[str(rng.choice(["cpu", "mem"]))] *= 4 // gpus
        allowed = sorted(rng.choice(servers, rng.integers(1, 4), replace=False))
        problem["demands"].append(
            {
                "name": f"job{k}",
                "volume": 1,
                "weight": int(rng.choice([1, 2, 4, 8])),
                "paths": {f"s{s}": round(float(rng.uniform(1, 10)), 2) for s in allowed},
                "usage": {f"s{s}/{r}": amount for s in allowed for r, amount in need.items()},
            }
        )
    return problem


def spreadsheet_speeds(jobs: int, types: int, decimals: int, seed: int) -> tuple[Floats, Ints, Ints, Ints]:
    """Arguments of `ss.share_gpus`. Each speed is the job's own times a factor for the GPU type, rounded."""
    rng = np.random.default_rng(seed)
    speeds = np.round(np.outer(rng.uniform(1, 100, jobs), rng.uniform(0.3, 3, types)), decimals)
    workers = rng.choice([1, 2, 4, 8], jobs, p=[0.7, 0.1, 0.15, 0.05])
    return speeds, workers, rng.choice([1, 2, 4, 8], jobs), np.full(types, max(1, int(jobs * 0.75 / types)))


def short_pools(jobs: int, seed: int) -> dict[str, Any]:
    """Arguments of `ss.Problem`: three kinds of server whose CPUs and memory run short, and Gavel's weights.

    Priorities go from 1 to 8, and a third of the jobs are restricted to some of the kinds.
    """
    rng = np.random.default_rng(seed)
    kinds, resources = ("fast", "middling", "slow"), ("gpu", "cpu", "mem")
    gpus = np.ceil(jobs * rng.uniform(0.1, 0.4, len(kinds)))
    capacity = gpus[:, None] * rng.uniform((1, 3, 16), (1, 8, 48), (len(kinds), len(resources)))
    paths = {kind: [f"{kind}/{resource}" for resource in resources] for kind in kinds}
    edges = [edge for path in paths.values() for edge in path]
    demands = []
    for _ in range(jobs):
        workers = int(rng.choice([1, 1, 2, 4, 8]))
        need = [workers, workers * int(rng.integers(1, 13)), workers * int(rng.integers(4, 65))]
        speeds = rng.uniform((2, 1.5, 1), (10, 5, 1))
        allowed = rng.choice(len(kinds), rng.choice([1, 2, 3], p=[1 / 6, 1 / 6, 2 / 3]), replace=False)
        demands.append(
            {
                "volume": 1,
                "weight": float(rng.integers(1, 9) * np.average(speeds, weights=gpus) / workers),
                "paths": {kinds[kind]: float(speeds[kind]) for kind in sorted(allowed)},
                "usage": dict(zip(edges, need * len(kinds), strict=True)),
            }
        )
    return {"resources": dict(zip(edges, capacity.ravel().tolist(), strict=True)), "paths": paths, "demands": demands}


def few_packed_jobs(jobs: int, seed: int) -> Graph:
    """Jobs of four kinds that may share GPUs of two types, with priorities up to 100. Some pairs cost nothing."""
    rng, kinds = np.random.default_rng(seed), 4
    alone, workers = rng.uniform(1, 9, (kinds, 2)), rng.choice([1.0, 1.0, 2.0], kinds)
    beside = alone[:, None] * rng.uniform(0.3, 1.05, (kinds, kinds, 2)) * (rng.random((kinds, kinds, 2)) > 0.1)
    beside *= (workers[:, None] == workers)[:, :, None]
    kind, priority = rng.integers(kinds, size=jobs), rng.choice([1.0, 1.0, 2.0, 10.0, 100.0], jobs)
    demands = Demands.on_gpus(alone[kind], workers[kind], priority, rng.integers(1, 2 + jobs // 4, 2).astype(float))
    demands = replace(demands, kind=kind, pairs=PairSpeeds(alone, beside))
    label, first = group_rows(kind, priority)
    classes = demands.take(first, np.bincount(label).astype(float))
    return pool_graph(classes, classes.priority * classes.fair_units(), packed=True).graph
