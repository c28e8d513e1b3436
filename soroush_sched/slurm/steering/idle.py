"""Who should take the GPUs that are idle now.

Slurm gives an idle GPU to the first job that fits, whichever type that job prefers. `batch` gives it to the first job
that has a share of that type. Moving that job to the front makes Slurm do the same.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, sum_by
from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.slurm.steering.nodes import Nodes
from soroush_sched.slurm.steering.shares import Demand


class Front(NamedTuple):
    starting: dict[int, int]
    """The jobs that fit now, each with its GPU type."""
    gathering: dict[int, int]
    """By GPU type, the job whose turn it is but which needs more than is idle. Its servers are kept for it."""


def front_of_queue(
    demand: Demand, nodes: Nodes, order: Ints, shares: Floats, favourite: Ints, welcome: Flags, most: int
) -> Front:
    """`order` lists jobs, by which the other arrays go. No more than `most` jobs are tried in each sweep."""
    room, front = _Room(demand, nodes), Front({}, {})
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
                left = left[demand.job_class[left] != demand.job_class[job]]
            is_open = room.idle_gpus() > 0
    return front


class _Room:
    def __init__(self, demand: Demand, nodes: Nodes) -> None:
        self._demand, self._pools = demand, demand.scenario.pools
        self._free = np.array([nodes.free[server.name] for server in self._pools.servers])
        self._server_type = self._pools.pool_type[self._pools.server_pool]

    def idle_gpus(self) -> Floats:
        return sum_by(self._server_type, self._free[:, 0], len(self._pools.gpu_types))

    def take(self, job: int, gpu_type: int) -> bool:
        """Count the job as started on the fullest servers of this type that have room, if enough of them do."""
        placed = self._place(job, gpu_type, self._free, np.argsort(self._free[:, 0], kind="stable"))
        if placed is not None:
            self._free = (self._free - placed).clip(min=0.0)
        return placed is not None

    def keep_for(self, job: int, gpu_type: int) -> None:
        """Give nobody else the emptiest servers that could hold the job."""
        placed = self._place(job, gpu_type, self._pools.size, np.argsort(-self._free[:, 0], kind="stable"))
        if placed is not None:
            self._free[placed[:, 0] > 0] = 0.0

    def _place(self, job: int, gpu_type: int, room: Floats, servers: Ints) -> Floats | None:
        """What the job takes of each server's `room`, trying the `servers` in order."""
        classes, own = self._demand.scenario.classes, self._demand.job_class[job]
        parts = classes.parts[own]
        part = classes.need[own] / parts
        usable = (self._server_type == gpu_type) & (self._demand.classes.throughput[own, self._pools.server_pool] > 0)
        holds = np.floor((room[:, part > 0] / part[part > 0]).min(axis=1) + FIT_TOLERANCE) * usable
        holds = np.minimum(holds, 1 if classes.apart[own] else parts)
        if holds.sum() < parts:
            return None
        placed = np.zeros(len(servers))
        placed[servers] = np.diff(np.minimum(np.cumsum(holds[servers]), parts), prepend=0)
        return placed[:, None] * part
