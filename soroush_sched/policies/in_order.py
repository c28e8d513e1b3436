"""Whole GPUs for jobs in a given order, each on the fastest GPU type that still has room."""

from collections.abc import Iterable

import numpy as np

from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import Shares
from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.policies.by_type import TypeView
from soroush_sched.policies.protocol import Snapshot


def run_in_order(now: Snapshot, order: Ints) -> Shares:
    """Run the jobs that fit, from the start of `order`. One that does not fit holds up none of those behind it."""
    lineup, too_large = Lineup(now), set()
    for job, job_class in zip(order.tolist(), now.job_class[order].tolist(), strict=True):
        if job_class not in too_large and not lineup.seat(job, lineup.types_with_room(job)):
            too_large.add(job_class)
    lineup.undo_needless_moves()
    return lineup.types.shares(lineup.times())


class Lineup:
    """The jobs seated so far, and the room that they leave on each GPU type."""

    type_of: dict[int, int]
    free: list[list[float]]  # by type: whole GPUs, CPUs and memory
    _shared: list[list[float]]  # by type: the room on each GPU that has fractional jobs

    def __init__(self, now: Snapshot) -> None:
        self.types = TypeView(now.demands)
        # Lists are quicker than arrays for one job at a time, and a long queue has few classes.
        present = np.bincount(now.job_class).nonzero()[0]
        classes, row = now.classes.take(present), np.searchsorted(present, now.job_class).tolist()
        needs, speeds = classes.need.tolist(), TypeView(classes).speed.tolist()
        self._needs: list[list[float]] = list(map(needs.__getitem__, row))
        self._speeds: list[list[float]] = list(map(speeds.__getitem__, row))
        self._home: list[int] = np.where(now.running_on >= 0, now.classes.pool_type[now.running_on], -1).tolist()
        self._clear()

    def types_with_room(self, job: int) -> list[int]:
        gpus, cpus, memory = self._needs[job]
        return [
            kind
            for kind, room in enumerate(self.free)
            if room[1] >= cpus and room[2] >= memory and (room[0] >= gpus or self._shared_gpu(kind, gpus) is not None)
        ]

    def seat(self, job: int, roomy: Iterable[int]) -> bool:
        """On the fastest of the `roomy` types, and on its own if that is one. False if it runs on none of them."""
        speeds, home = self._speeds[job], self._home[job]
        best = max(roomy, key=lambda kind: (speeds[kind], kind == home), default=None)
        if best is None or speeds[best] == 0:
            return False
        gpus, cpus, memory = self._needs[job]
        if 0 < gpus < 1:
            gpus = self._take_fraction(best, gpus)
        room = self.free[best]
        self.free[best], self.type_of[job] = [room[0] - gpus, room[1] - cpus, room[2] - memory], best
        return True

    def undo_needless_moves(self) -> None:
        """An earlier job may have pushed a running one to a type that is no faster.

        So seat the same jobs at the same speeds again, those that can stay first. Any that this leaves out go before
        them in a second try.
        """
        seated, homes, speeds = self.type_of, self._home, self._speeds
        stays = {
            job for job, kind in seated.items() if homes[job] >= 0 and speeds[job][homes[job]] == speeds[job][kind]
        }
        if all(seated[job] == homes[job] for job in stays):
            return
        before = self.free, self._shared, seated
        left_out = self._seat_again(seated, sorted(seated, key=lambda job: job not in stays))
        if left_out:
            left_out = self._seat_again(seated, sorted(seated, key=lambda job: (job not in left_out, job not in stays)))
        if left_out:
            self.free, self._shared, self.type_of = before

    def times(self) -> Floats:
        """(jobs, types)"""
        alone = np.zeros(self.types.speed.shape)
        alone[list(self.type_of), list(self.type_of.values())] = 1.0
        return alone

    def _seat_again(self, seated: dict[int, int], order: list[int]) -> set[int]:
        """Returns the jobs that find no room at the speed that they had."""
        self._clear()
        for job in order:
            speeds = self._speeds[job]
            self.seat(job, [kind for kind in self.types_with_room(job) if speeds[kind] == speeds[seated[job]]])
        return seated.keys() - self.type_of.keys()

    def _clear(self) -> None:
        self.type_of, self.free = {}, (self.types.capacity + FIT_TOLERANCE).tolist()
        self._shared = [[] for _ in self.free]

    def _shared_gpu(self, kind: int, gpus: float) -> int | None:
        return next((gpu for gpu, room in enumerate(self._shared[kind]) if room >= gpus), None) if gpus < 1 else None

    def _take_fraction(self, kind: int, gpus: float) -> int:
        """Returns the number of whole GPUs that it takes out of the free ones."""
        gpu = self._shared_gpu(kind, gpus)
        if gpu is None:
            self._shared[kind].append(1 + FIT_TOLERANCE - gpus)
            return 1
        self._shared[kind][gpu] -= gpus
        return 0
