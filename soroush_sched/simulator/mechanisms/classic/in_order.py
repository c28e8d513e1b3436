"""First come, first served, and the same with EASY backfilling (Lifka, 1995).

A job takes the fastest GPU type that has room, and runs to its end. Under EASY a later job may start early if, going by
time limits, it does not delay the first job that waits.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.jit import helper, kernel
from soroush_sched.policies.protocol import Policy
from soroush_sched.simulator.heap import Heap, Item, empty_heap, pop, push
from soroush_sched.simulator.mechanisms.batch.reservation import RESERVATION, SPARE, Reservations, backfill, plan
from soroush_sched.simulator.mechanisms.classic.queueing import empty_lines, line_up, warn_of_no_limits
from soroush_sched.simulator.mechanisms.live.lines import Lines, leave
from soroush_sched.simulator.mechanisms.live.mechanism import LiveMechanism
from soroush_sched.simulator.mechanisms.live.stays import Live, catch_up, is_current, pass_time, start
from soroush_sched.simulator.placement import Gang, gang_of, has_gpus_for, place, unplace
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import NONE, Books, Floor, Records, Stop, record

FIRST = record(floats="extra_gpus", ints="job gpu_type", flags="planned")
"""The first job that waits, the type on which it can start soonest, and the GPUs that it will leave over there."""


class InOrder(NamedTuple):
    backfills: bool
    first: Records
    by_speed: Ints  # (classes, types): the types, fastest first
    reservations: Reservations
    heads: Heap  # scratch


class FcfsMechanism(LiveMechanism):
    backfills = False

    def load_jobs(self) -> None:
        super().load_jobs()
        limits = self.live.stays["time_limit"] if self.backfills else np.zeros(len(self.jobs))
        sort, first = group_rows(self.scenario.classes.of_job, limits)
        self._lines = empty_lines(sort, len(first))

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        super().set_servers(up, fails_at)
        jobs = len(self.jobs)
        reserved, spare = np.zeros(self.types, RESERVATION), np.zeros(len(up), SPARE)
        self._order = InOrder(
            backfills=self.backfills,
            first=np.zeros(1, FIRST)[0],
            by_speed=np.argsort(-self.floor.speed, axis=1, kind="stable"),
            reservations=Reservations(reserved, spare, empty_heap(jobs), np.empty(jobs, np.int64)),
            heads=empty_heap(len(self._lines.lines)),
        )

    def advance(self) -> Stop:
        return _advance(self.floor, self.books, self.clock, self.live, self._lines, self._order)


class EasyMechanism(FcfsMechanism):
    backfills = True

    @classmethod
    def check(cls, scenario: Scenario, policy: Policy) -> None:
        warn_of_no_limits(scenario, f"{policy.name} takes them to run for ever, and can hardly backfill around them")


@kernel
def _advance(floor: Floor, books: Books, clock: Records, live: Live, lines: Lines, order: InOrder) -> Stop:
    while True:
        stop = catch_up(floor, books, clock, live)
        if stop != Stop.GO_ON:
            return stop
        line_up(floor, clock, live, lines)

        heads, first = order.heads, order.first
        heads.state.length, first.job, first.gpu_type, first.planned = 0, NONE, NONE, False
        for line in lines.listed[: lines.tally.listed]:
            push(heads, Item(0.0, 0.0, lines.lines[line].head, NONE))
        while heads.state.length > 0 and (order.backfills or first.job == NONE):
            job = pop(heads).job
            gpu_type = _find_room(floor, clock, live, order, job)
            if gpu_type != NONE:
                start(floor, books, clock, live, job, gpu_type)
                behind = leave(lines, job)
                if behind != NONE:
                    push(heads, Item(0.0, 0.0, behind, NONE))
            elif first.job == NONE:
                first.job = job

        if not pass_time(floor, books, clock, live, np.inf):
            return Stop.STALLED


@helper
def _find_room(floor: Floor, clock: Records, live: Live, order: InOrder, job: int) -> int:
    """Place a job, and return its GPU type or NONE."""
    gang, first = gang_of(floor, job), order.first
    for gpu_type in order.by_speed[gang.job_class]:
        if floor.speed[gang.job_class, gpu_type] == 0 or not has_gpus_for(floor, gang, gpu_type):
            continue
        if first.job != NONE and not first.planned:
            _reserve(floor, clock, live, order)
        if gpu_type == first.gpu_type:
            placed = _place_beside_first(floor, clock, live, order, gang)
        else:
            placed = place(floor, gang, gpu_type, _first_pool(floor, gpu_type))
        if placed:
            return int(gpu_type)
    return NONE


@helper
def _first_pool(floor: Floor, gpu_type: int) -> int:
    return int(floor.servers[floor.gpu_types[gpu_type].first_server].pool)


@helper
def _reserve(floor: Floor, clock: Records, live: Live, order: InOrder) -> None:
    first, reserved = order.first, order.reservations.by_type
    gang, first.planned = gang_of(floor, first.job), True
    for gpu_type in order.by_speed[gang.job_class]:
        reserved[gpu_type].job = first.job
        if floor.speed[gang.job_class, gpu_type] == 0:
            break
        possible = plan(floor, clock, live, order.reservations, gpu_type, _first_pool(floor, gpu_type))
        if possible and (first.gpu_type == NONE or reserved[gpu_type].starts_at < reserved[first.gpu_type].starts_at):
            first.gpu_type = gpu_type
    if first.gpu_type == NONE:
        return
    first.extra_gpus = floor.gpu_types[first.gpu_type].free_gpus - gang.gpus * gang.parts
    for end in live.ends.items[: live.ends.state.length]:
        stay = live.stays[end.job]
        in_time = stay.works_from + stay.time_limit <= reserved[first.gpu_type].starts_at
        if in_time and end.gpu_type == first.gpu_type and is_current(floor, live, end):
            ending = gang_of(floor, end.job)
            first.extra_gpus += ending.gpus * ending.parts


@helper
def _place_beside_first(floor: Floor, clock: Records, live: Live, order: InOrder, gang: Gang) -> bool:
    first, reservations, gpus = order.first, order.reservations, gang.gpus * gang.parts
    gpu_type, pool = first.gpu_type, _first_pool(floor, first.gpu_type)
    reservation = reservations.by_type[gpu_type]
    promised = reservation.starts_at
    placed = backfill(floor, clock, live, reservations, gang, gpu_type, pool)
    # The job may sit on the reserved servers after all, if the first can have others just as soon.
    if not placed and promised < np.inf and gpus <= first.extra_gpus and place(floor, gang, gpu_type, pool):
        placed = plan(floor, clock, live, reservations, gpu_type, pool) and reservation.starts_at <= promised
        if not placed:
            unplace(floor, gang)
            plan(floor, clock, live, reservations, gpu_type, pool)
    if placed and clock.now + live.stays[gang.job].time_limit > promised:
        first.extra_gpus -= gpus
    return placed
