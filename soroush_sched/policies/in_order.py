"""Whole GPUs for jobs in a given order, each on the fastest GPU type that still has room."""

from collections.abc import Callable, Iterable

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.cluster.demands import Demands, Shares
from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.policies.by_type import TypeView
from soroush_sched.policies.protocol import Snapshot


def run_in_order(now: Snapshot, order: Ints) -> Shares:
    """Run the jobs that fit, from the start of `order`. One that does not fit holds up none of those behind it."""
    lineup = Lineup(now)

    def fill() -> int:
        too_large, first_left_out = set(), len(order)
        for place, (job, job_class) in enumerate(zip(order.tolist(), now.job_class[order].tolist(), strict=True)):
            if job_class not in too_large and not lineup.seat(job, lineup.types_with_room(job)):
                too_large.add(job_class)
                first_left_out = min(first_left_out, place)
        return first_left_out

    lineup.seat_queue(fill, len(order))
    return lineup.types.shares(lineup.times())


class Lineup:
    """The jobs seated so far, and the room that they leave in each area.

    The first areas are the GPU types. The others are parts of a type that some job is confined to, such as a partition.
    """

    type_of: dict[int, int]
    _free: list[list[float]]  # by area: whole GPUs, CPUs and memory
    _shared: list[list[float]]  # by area: the room on each GPU that has fractional jobs

    def __init__(self, now: Snapshot) -> None:
        self.types = TypeView(now.demands)
        # Lists are quicker than arrays for one job at a time, and a long queue has few classes.
        present = np.bincount(now.job_class).nonzero()[0]
        classes, row = now.classes.take(present), np.searchsorted(present, now.job_class).tolist()
        speed = TypeView(classes).speed
        ranked = np.sort(speed, axis=1)
        self._has_ties = bool(((np.diff(ranked, axis=1) == 0) & (ranked[:, 1:] > 0)).any())
        needs, speeds = classes.need.tolist(), speed.tolist()
        self._needs: list[list[float]] = list(map(needs.__getitem__, row))
        self._speeds: list[list[float]] = list(map(speeds.__getitem__, row))
        part_capacity, parts = _parts_of_types(classes, len(self.types.capacity))
        self._capacity = np.vstack([self.types.capacity, *part_capacity]) + FIT_TOLERANCE
        self._parts: list[dict[int, list[int]]] = list(map(parts.__getitem__, row))
        # By type: the GPUs that jobs would take of it, if each spread evenly over the types where it runs.
        gpus, runs = np.bincount(row, minlength=len(present)) * classes.need[:, 0], speed > 0
        self._wanted: list[float] = (runs * (gpus / np.maximum(runs.sum(axis=1), 1))[:, None]).sum(axis=0).tolist()
        self._home: list[int] = np.where(now.running_on >= 0, now.classes.pool_type[now.running_on], -1).tolist()
        self._clear()

    def types_with_room(self, job: int) -> list[int]:
        return self._with_room(job, range(len(self._wanted)))

    def has_free_gpu(self) -> bool:
        return any(room[0] >= 1 for room in self._free[: len(self._wanted)])

    def seat(self, job: int, roomy: Iterable[int]) -> bool:
        """On the fastest of the `roomy` types: of equals its own, or the least wanted. False if it runs on none."""
        speeds, home, parts = self._speeds[job], self._home[job], self._parts[job]
        if parts:
            roomy = [kind for kind in roomy if kind not in parts or self._with_room(job, parts[kind]) == parts[kind]]
        best = max(roomy, key=lambda kind: (speeds[kind], kind == home, -self._wanted[kind]), default=None)
        if best is None or speeds[best] == 0:
            return False
        gpus, cpus, memory = self._needs[job]
        for area in (best, *parts.get(best, ())):
            room, whole = self._free[area], self._take_fraction(area, gpus) if 0 < gpus < 1 else gpus
            self._free[area] = [room[0] - whole, room[1] - cpus, room[2] - memory]
        self.type_of[job] = best
        return True

    def seat_queue(self, fill: Callable[[], int], jobs: int) -> int:
        """`fill` seats a queue of so many `jobs`, and returns the place of the first that finds no room. So does this.

        Running jobs stay among equally fast types, unless moving them together lets the queue get further.
        """
        reached = fill()
        if reached < jobs and self._has_ties and self.has_free_gpu():
            before, homes = (self._free, self._shared, self.type_of), self._home
            self._clear()
            self._home = [-1] * len(homes)
            further = fill()
            self._home = homes
            if further > reached:
                reached = further
            else:
                self._free, self._shared, self.type_of = before
        self._undo_needless_moves()
        return reached

    def _undo_needless_moves(self) -> None:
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
        before = self._free, self._shared, seated
        left_out = self._seat_again(seated, sorted(seated, key=lambda job: job not in stays))
        if left_out:
            left_out = self._seat_again(seated, sorted(seated, key=lambda job: (job not in left_out, job not in stays)))
        if left_out:
            self._free, self._shared, self.type_of = before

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
        self.type_of, self._free = {}, self._capacity.tolist()
        self._shared = [[] for _ in self._free]

    def _with_room(self, job: int, areas: Iterable[int]) -> list[int]:
        gpus, cpus, memory = self._needs[job]
        return [
            area
            for area in areas
            if (room := self._free[area])[1] >= cpus
            and room[2] >= memory
            and (room[0] >= gpus or self._shared_gpu(area, gpus) is not None)
        ]

    def _shared_gpu(self, area: int, gpus: float) -> int | None:
        return next((gpu for gpu, room in enumerate(self._shared[area]) if room >= gpus), None) if gpus < 1 else None

    def _take_fraction(self, area: int, gpus: float) -> int:
        """Returns the number of whole GPUs that it takes out of the free ones."""
        gpu = self._shared_gpu(area, gpus)
        if gpu is None:
            self._shared[area].append(1 + FIT_TOLERANCE - gpus)
            return 1
        self._shared[area][gpu] -= gpus
        return 0


def _parts_of_types(classes: Demands, types: int) -> tuple[list[Floats], list[dict[int, list[int]]]]:
    """The capacity of each part of a type that some class is confined to, and the parts that each class takes room in.

    Those are listed by type: its own part and any that contain it, numbered from `types` on.
    """
    capacity: list[Floats] = []
    parts: list[dict[int, list[int]]] = [{} for _ in classes.count]
    for kind in np.flatnonzero(np.bincount(classes.pool_type) > 1).tolist():
        pools = classes.pool_type == kind
        runs: Flags = classes.throughput[:, pools] > 0
        confined = np.flatnonzero(runs.any(axis=1) & ~runs.all(axis=1))
        distinct, own = np.unique(runs[confined], axis=0, return_inverse=True)
        first = types + len(capacity)
        around = [(first + np.flatnonzero(distinct[:, part].all(axis=1))).tolist() for part in distinct]
        capacity += [classes.capacity[pools][part].sum(axis=0) for part in distinct]
        for row, part in zip(confined.tolist(), own.ravel().tolist(), strict=True):
            parts[row][kind] = around[part]
    return capacity, parts
