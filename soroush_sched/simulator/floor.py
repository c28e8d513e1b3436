"""The arrays that placement works on, built from a scenario and the servers that are up."""

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, starts, sum_by
from soroush_sched.cluster.demands import Demands
from soroush_sched.simulator.placement import AISLE_SERVERS
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import AISLE, GPU_TYPE, JOB_CLASS, SERVER, SHARED_GPU, Floor, Records


def empty_floor(scenario: Scenario, jobs: Records, seats: Ints, demands: Demands, up: Flags, fails_at: Floats) -> Floor:
    """Every server is free. `seats` still says where each job sat last."""
    pools, classes = scenario.pools, scenario.classes
    job_classes = np.zeros(len(classes.parts), JOB_CLASS)
    job_classes["gpus"], job_classes["cpus"], job_classes["memory"] = classes.need.T / classes.parts
    job_classes["parts"], job_classes["apart"] = classes.parts, classes.apart
    smallest = pools.size[pools.size[:, 0] > 0].min(axis=0, initial=np.inf)
    job_classes["choosy"] = (classes.need / classes.parts[:, None] > smallest).any(axis=1) | ~classes.admitted.all(
        axis=1
    )
    job_classes["counts_steps"] = classes.counts_steps
    job_classes["worth"] = 1 / demands.fair_units(scenario.settings.weights)
    job_classes["account"] = classes.team + len(classes.team_names) * (classes.need[:, 0] == 0)
    if demands.kind is not None:
        job_classes["kind"] = demands.kind

    servers = np.zeros(len(up), SERVER)
    for resource, size in zip(("gpus", "cpus", "memory"), pools.size.T, strict=True):
        servers[resource] = servers[f"free_{resource}"] = np.where(up, size, 0.0)
    servers["open"], servers["fails_at"] = up, fails_at
    servers["pool"], servers["gpu_type"] = pools.server_pool, pools.pool_type[pools.server_pool]

    fractional_jobs = ((job_classes["gpus"] % 1) > 0)[classes.of_job].sum()
    first_gpu = starts(np.minimum(pools.size[:, 0], fractional_jobs).astype(np.int64))
    servers["first_gpu"], servers["last_gpu"] = first_gpu[:-1], first_gpu[1:]
    shared_gpus = np.zeros(first_gpu[-1], SHARED_GPU)
    shared_gpus["room"] = 1.0

    gpu_types, type_start = np.zeros(len(pools.gpu_types), GPU_TYPE), pools.start[pools.first_pool]
    gpu_types["first_server"], gpu_types["last_server"] = type_start[:-1], type_start[1:]
    gpu_types["free_gpus"] = sum_by(servers["gpu_type"], servers["gpus"], len(gpu_types))
    gpu_types["price"] = scenario.type_prices

    fits = pools.per_type(demands.throughput) > 0
    return Floor(
        jobs=jobs,
        classes=job_classes,
        servers=servers,
        gpu_types=gpu_types,
        shared_gpus=shared_gpus,
        seats=seats,
        new_seats=np.empty_like(seats),
        pool_start=pools.start,
        aisles=_aisles(servers["gpus"]),
        admitted=np.ascontiguousarray(classes.admitted),
        speed=np.ascontiguousarray(classes.speed * fits),
        spanning_speed=np.ascontiguousarray(classes.spanning_speed * fits),
    )


def _aisles(gpus: Floats) -> Records:
    first = np.arange(0, len(gpus), AISLE_SERVERS)
    aisles = np.zeros(len(first), AISLE)
    aisles["gpus"] = aisles["free_gpus"] = np.add.reduceat(gpus, first)
    aisles["smallest"], aisles["largest"] = np.minimum.reduceat(gpus, first), np.maximum.reduceat(gpus, first)
    return aisles
