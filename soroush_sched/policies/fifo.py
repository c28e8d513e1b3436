"""First in, first out."""

import random
from collections import deque

import numpy as np

from soroush_sched.cluster.demands import Shares
from soroush_sched.policies.by_type import TypeView
from soroush_sched.policies.in_order import Lineup
from soroush_sched.policies.protocol import PolicyOptions, Snapshot

LEAST_PACKING_GAIN = 1.5


class Fifo:
    """At each call, jobs in order of arrival take the fastest type with room, until one finds none."""

    def __init__(self, options: PolicyOptions, variant: str) -> None:
        self._packed = variant == "packed"

    def __call__(self, snapshot: Snapshot) -> Shares:
        lineup = Lineup(snapshot)
        types = lineup.types
        runnable = np.flatnonzero(types.speed.any(axis=1)).tolist()

        def fill() -> int:
            for place, job in enumerate(runnable):
                if not (roomy := lineup.types_with_room(job)):
                    return place
                lineup.seat(job, roomy)
            return len(runnable)

        reached = lineup.seat_queue(fill, len(runnable))
        queue, chosen = deque(runnable[reached:]), lineup.type_of

        pairs: list[tuple[int, int]] = []
        pair_types: list[int] = []
        if self._packed and queue and lineup.has_free_gpu():
            queue.popleft()  # a job that waits for enough GPUs to come free is not packed, and holds up no pair
        while self._packed and queue and chosen:
            job = queue.popleft()
            gain, host = max((types.gains(host, job)[kind], -host) for host, kind in chosen.items())
            if gain <= LEAST_PACKING_GAIN:
                break
            pairs.append((-host, job))
            pair_types.append(chosen.pop(-host))
        return types.shares(lineup.times(), pairs, np.eye(len(types.capacity))[pair_types])


class StickyFifo:
    """Gavel's plain `fifo`: a job keeps the GPU type that it first gets.

    Gavel draws a type at random but then gives the job the fastest type still open, and when that one is
    full it closes the type it drew. So a full type often stays open and is promised to more jobs than it has
    GPUs, and they take turns. Gavel's results for `fifo` depend on that, so it is kept.
    """

    def __init__(self, options: PolicyOptions, variant: str) -> None:
        self._random = random.Random(options.seed)
        self._type_of: dict[int, int] = {}

    def __call__(self, snapshot: Snapshot) -> Shares:
        types, numbers = TypeView(snapshot.demands), snapshot.job_numbers.tolist()
        workers = dict(zip(numbers, types.need[:, 0].tolist(), strict=True))
        runs = dict(zip(numbers, (types.speed > 0).tolist(), strict=True))
        free = types.capacity[:, 0].tolist()
        held = {job: kind for job, kind in self._type_of.items() if job not in runs or runs[job][kind]}
        queue = deque(job for job in numbers if job not in held and any(runs[job]))

        self._type_of = {}
        for job, kind in sorted(held.items()):
            if job not in runs:  # finished, so the head of the queue takes its place if it can
                if not (queue and workers[queue[0]] <= free[kind] and runs[queue[0]][kind]):
                    continue
                job = queue.popleft()
            self._type_of[job] = kind
            free[kind] -= workers[job]

        has_gpus = types.capacity[:, 0] > 0
        open_types = [kind for kind in reversed(range(len(free))) if free[kind] > 0 or not has_gpus[kind]]
        for job in queue:
            roomy = [kind for kind in open_types if free[kind] >= workers[job]]
            if not roomy:
                break
            drawn = roomy[self._random.randrange(len(roomy))]
            usable = [kind for kind in open_types if runs[job][kind]]
            if usable:
                self._type_of[job] = kind = usable[-1]
                free[kind] -= workers[job]
                if free[kind] == 0 and workers[job] > 0:
                    open_types.remove(drawn)

        alone = np.zeros(types.speed.shape)
        alone[np.searchsorted(snapshot.job_numbers, list(self._type_of)), list(self._type_of.values())] = 1.0
        return types.shares(alone)
