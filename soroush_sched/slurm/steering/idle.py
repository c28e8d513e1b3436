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
    """The jobs whose turn it is but which need more than is idle, each with its GPU type. Servers are kept for them."""
    following: set[int]
    """The starting jobs that Slurm might put on a kept server for too long, were they ahead of the gathering ones."""

    def in_order(self) -> list[int]:
        ahead = [job for job in self.starting if job not in self.following]
        return [*ahead, *self.gathering, *(job for job in self.starting if job in self.following)]


def front_of_queue(
    demand: Demand,
    room: Room,
    order: Ints,
    shares: Floats,
    favourite: Ints,
    welcome: Flags,
    can_prefer: Flags,
    most: int,
) -> Front:
    """`order` lists jobs, by which the other arrays go. No more than `most` jobs are tried in each sweep."""
    front = Front({}, {}, set())
    is_open = room.idle_gpus() > 0
    order = order[demand.classes.need[demand.job_class[order], 0] > 0]
    # As in the simulator: first where jobs have their shares, and then anywhere.
    for allowed in (welcome, demand.speeds > 0):
        left = order[~np.isin(order, [*front.starting, *front.gathering])]
        for _ in range(most):
            left = left[(allowed[left] & is_open).any(axis=1)]
            if len(left) == 0:
                break
            job, left = int(left[0]), left[1:]
            choices = np.lexsort((-demand.speeds[job], -shares[job]))
            gpu_type = next((each for each in choices[(allowed[job] & is_open)[choices]] if room.take(job, each)), None)
            if gpu_type is not None:
                front.starting[job] = int(gpu_type)
                possible = [gpu_type] if can_prefer[job, gpu_type] else choices
                if any(room.could_overstay(job, each) for each in possible):
                    front.following.add(job)
            elif is_open[to_keep := _types_to_keep(room, job, choices, demand.speeds[job], favourite[job])].any():
                front.gathering[job] = room.keep_for(job, to_keep)
            else:
                is_alike = (demand.job_class[left] == demand.job_class[job]) & (
                    room.host_set[left] == room.host_set[job]
                )
                left = left[~is_alike | (room.time_limit[left] < room.time_limit[job])]
            is_open = room.idle_gpus() > 0
    return front


def _types_to_keep(room: Room, job: int, choices: Ints, speeds: Floats, favourite: int) -> list[int]:
    """The job's favourite and the types that are just as fast, unless its servers there are kept for another."""
    as_fast = choices[speeds[choices] == speeds[favourite]].tolist()
    return [gpu_type for gpu_type in as_fast if not room.is_kept(room.servers_for(job, gpu_type))]
