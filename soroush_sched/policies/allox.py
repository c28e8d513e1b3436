"""AlloX (Le et al., EuroSys 2020): least total completion time, as an assignment problem."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import Shares
from soroush_sched.policies.by_type import TypeView
from soroush_sched.policies.protocol import PolicyOptions, Snapshot

NO_SPEED = 1e-10  # makes a GPU that a job cannot use its very last choice


class AlloX:
    """A job keeps its GPU until it finishes. Waiting jobs are queued on the free GPUs, and the first start."""

    def __init__(self, options: PolicyOptions, variant: str) -> None:
        self._type_of: dict[int, int] = {}

    def __call__(self, snapshot: Snapshot) -> Shares:
        types, numbers = TypeView(snapshot.demands), snapshot.job_numbers.tolist()
        alone = np.zeros(types.speed.shape)
        for row, job in enumerate(numbers):
            if job in self._type_of:
                alone[row, self._type_of[job]] = 1.0
        alone *= types.speed > 0
        waiting = np.flatnonzero(~alone.any(axis=1) & (snapshot.workers > 0))
        free = np.clip(types.capacity[:, 0] - alone.sum(axis=0), 0, len(waiting)).astype(np.int64)
        if free.any():
            seconds = snapshot.steps_left[waiting, None] / np.maximum(types.speed[waiting], NO_SPEED)
            starting, kind = _first_on_each_gpu(seconds, snapshot.seconds_since_arrival[waiting], free)
            alone[waiting[starting], kind] = types.speed[waiting[starting], kind] > 0
        self._type_of = {numbers[row]: kind for row, kind in np.argwhere(alone).tolist()}
        cpu_only = np.flatnonzero(snapshot.workers == 0)  # they wait for no GPU
        alone[cpu_only, types.speed[cpu_only].argmax(axis=1)] = 1.0
        return types.shares(alone)


def _first_on_each_gpu(seconds: Floats, waited: Floats, free: Ints) -> tuple[Ints, Ints]:
    """The k-th job from the end of a GPU's queue delays k jobs by its own length. Returns jobs and types."""
    gpu_type = np.repeat(np.arange(len(free)), free)
    gpu_type = gpu_type[::-1]  # which of several equal GPUs a job gets follows Gavel's order, slowest first
    queue_length = -(-len(seconds) // free[gpu_type])  # a type's GPUs share its jobs evenly
    behind, gpu = np.nonzero(np.arange(queue_length.max())[:, None] < queue_length)
    job, place = linear_sum_assignment((behind + 1) * seconds[:, gpu_type[gpu]] + waited[:, None])
    front_first = np.argsort(-place)
    used, first = np.unique(gpu[place[front_first]], return_index=True)
    return job[front_first][first], gpu_type[used]
