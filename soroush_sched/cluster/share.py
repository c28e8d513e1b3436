"""Fair shares of GPU types for jobs given as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soroush_sched.allocators.methods import run_method
from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.allocators.model.problem import LARGEST, SMALLEST
from soroush_sched.arrays import Floats, sum_by
from soroush_sched.cluster.demands import Demands
from soroush_sched.cluster.pool_graph import PoolGraph
from soroush_sched.errors import InputError


@dataclass(frozen=True, eq=False)
class GpuShares:
    shares: Floats
    """(jobs, GPU types): the fraction of time that each job runs on each type."""
    throughput: Floats
    """Each job's mean steps per second under those shares."""


def share_gpus(
    throughputs: ArrayLike,
    workers: ArrayLike,
    priorities: ArrayLike,
    capacity: ArrayLike,
    method: str = "exact",
    **options: Any,
) -> GpuShares:
    """Share `capacity` GPUs of each type max-min fairly, with Gavel's weights.

    `throughputs` is steps per second by job and GPU type, with 0 where a job cannot run.
    """
    jobs = checked_demands(throughputs, workers, priorities, capacity)
    label, first = group_rows(jobs.throughput, jobs.need, jobs.priority)
    classes = jobs if len(first) == len(label) else jobs.take(first, sum_by(label, jobs.count, len(first)))
    pools = PoolGraph(classes, classes.priority * classes.fair_units())
    rates = run_method(pools.graph, method, options)
    return GpuShares(pools.shares(rates, label).alone, pools.graph.utilities(rates)[label])


def checked_demands(throughputs: ArrayLike, workers: ArrayLike, priorities: ArrayLike, capacity: ArrayLike) -> Demands:
    gpus = checked_numbers("capacity", capacity)
    speeds = checked_numbers("throughputs", throughputs)
    if gpus.ndim != 1:
        raise InputError(f"capacity has shape {gpus.shape}; give one number for each GPU type")
    if speeds.shape == (0,):
        speeds = speeds.reshape(0, len(gpus))
    if speeds.ndim != 2 or speeds.shape[1] != len(gpus):
        raise InputError(f"throughputs has shape {speeds.shape}; give a row per job with {len(gpus)} GPU types")
    per_job = {"workers": workers, "priorities": priorities}
    columns = [checked_numbers(name, values, positive=True) for name, values in per_job.items()]
    for name, column in zip(per_job, columns, strict=True):
        if column.shape != (len(speeds),):
            raise InputError(f"{name} has shape {column.shape}; give one number for each of the {len(speeds)} jobs")
    return Demands.on_gpus(speeds, columns[0], columns[1], gpus)


def checked_numbers(name: str, values: ArrayLike, positive: bool = False) -> Floats:
    try:
        array = np.array(values, np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not an array of numbers; give rows of equal length") from None
    good = (array >= SMALLEST) & (array <= LARGEST)
    if not positive:
        good |= array == 0
    if not good.all():
        index = tuple(np.argwhere(~good)[0].tolist()) if array.ndim else ()
        allowed = "positive numbers" if positive else "0 or positive numbers"
        raise InputError(f"{name}{list(index)} is {array[index]}; give {allowed}, between {SMALLEST:g} and {LARGEST:g}")
    return array
