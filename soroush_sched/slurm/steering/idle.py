"""Who should take the GPUs that are idle now.

Slurm gives an idle GPU to the first job that fits, whichever type that job prefers. `batch` gives it to the first job
that has a share of that type. Moving that job to the front makes Slurm do the same.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.slurm.steering.room import Room
from soroush_sched.slurm.steering.shares import Demand


class Front(NamedTuple):
    starting: dict[int, int]
    """The jobs that fit now, each with its GPU type."""
    gathering: dict[int, int]
    """By GPU type, the job whose turn it is but which needs more than is idle. Its servers are kept for it."""


def front_of_queue(
    demand: Demand, room: Room, order: Ints, shares: Floats, favourite: Ints, welcome: Flags, most: int
) -> Front:
    """`order` lists jobs, by which the other arrays go. No more than `most` jobs are tried in each sweep."""
    front = Front({}, {})
    is_open = room.idle_gpus() > 0
    order = order[demand.classes.need[demand.job_class[order], 0] > 0]
    # As in the simulator: first where jobs have their shares, and then anywhere.
    for allowed in (welcome, demand.speeds > 0):
        left = order[~np.isin(order, [*front.starting, *front.gathering.values()])]
        for _ in range(most):
            left = left[(allowed[left] & is_open).any(axis=1)]
            if len(left) == 0:
                break
            job, left = int(left[0]), left[1:]
            choices = np.lexsort((-demand.speeds[job], -shares[job]))
            gpu_type = next((each for each in choices[(allowed[job] & is_open)[choices]] if room.take(job, each)), None)
            if gpu_type is not None:
                front.starting[job] = int(gpu_type)
            elif is_open[favourite[job]] and favourite[job] not in front.gathering:
                front.gathering[int(favourite[job])] = job
                room.keep_for(job, favourite[job])
            else:
                is_shorter = room.time_limit[left] < room.time_limit[job]
                left = left[(demand.job_class[left] != demand.job_class[job]) | is_shorter]
            is_open = room.idle_gpus() > 0
    return front
