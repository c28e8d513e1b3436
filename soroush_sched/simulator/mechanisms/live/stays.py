"""Start and stop jobs, and move the clock to the next event. Who should run is for the mechanism to say."""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Floats, Ints
from soroush_sched.jit import helper, kernel, routine
from soroush_sched.simulator.heap import Heap, Item, pop, push
from soroush_sched.simulator.placement import gang_of, keep, next_failure, release, sit_down
from soroush_sched.simulator.progress import add_steps, begin, charge, extend_segments, open_segments
from soroush_sched.simulator.state import NONE, Books, Floor, Records, Stop, record

STAY = record(floats="since works_from ends_at speed time_limit counted_to", ints="gpu_type")
"""A job's unbroken time in one place. It does no steps before `works_from`. Without a time limit, that is infinite."""

ROUNDING = 1e-13
"""A job that would end within this part of the time is done. Else it could be stopped with only rounding left to do."""

TYPE_USE = record(floats="gpu cpu memory", ints="jobs")
TALLY = record(ints="listed running events", flags="disturbed")
"""`events` counts arrivals and finishes. `disturbed` says that the servers or the shares have changed."""


class Live(NamedTuple):
    tally: Records
    stays: Records  # by job
    listed: Ints  # the jobs that have arrived, in order; finished ones stay until `drop_finished`
    ends: Heap  # of stays, with those that were cut short left in
    in_use: Records  # by type
    holding: Floats  # by account, in average GPUs
    seconds_on: Floats  # (jobs, types), up to each stay's `counted_to`


@helper
def is_running(floor: Floor, job: int) -> bool:
    return bool(floor.jobs[job].pool != NONE)


@helper
def is_current(floor: Floor, live: Live, end: Records) -> bool:
    """Whether an item of `ends` belongs to a stay that goes on."""
    return is_running(floor, end.job) and live.stays[end.job].since == end.tie


@routine
def start(floor: Floor, books: Books, clock: Records, live: Live, number: int, gpu_type: int) -> None:
    """Run a job in the seats that `place` has just found for it."""
    job, stay = floor.jobs[number], live.stays[number]
    stay.speed = sit_down(floor, gang_of(floor, number), gpu_type)
    stay.since, stay.counted_to, stay.gpu_type = clock.now, clock.now, gpu_type
    stay.works_from = clock.now + begin(clock, job)
    stay.ends_at = stay.works_from + job.left / stay.speed
    if live.ends.state.length == len(live.ends.items):
        _drop_stale_ends(floor, live)
    push(live.ends, Item(stay.ends_at, stay.since, number, gpu_type))
    open_segments(floor, books, clock, number, job.first_seat, 1)
    _count_use(floor, live, job, stay, 1)


@routine
def stop(floor: Floor, books: Books, clock: Records, live: Live, number: int, failed: bool) -> None:
    """End a stay. The caller has released the seats.

    A job saves its work every round length, and a server that has `failed` takes the rest with it.
    """
    job, stay = floor.jobs[number], live.stays[number]
    own, worked = floor.classes[job.job_class], max(clock.now - stay.works_from, 0.0)
    steps = job.left
    if not _has_come(clock, stay.ends_at):
        lost = worked % clock.round_length if failed else 0.0
        job.lost_steps += stay.speed * lost
        steps = min(stay.speed * (worked - lost), job.left)
    count_seconds(live, clock, number)
    add_steps(clock, job, steps, clock.now)
    seconds, price = clock.now - stay.since, floor.gpu_types[stay.gpu_type].price
    job.run_seconds += seconds
    charge(books, clock, job, stay.gpu_type, price, own.gpus * own.parts, stay.since, seconds)
    extend_segments(books, job, clock.now)
    _count_use(floor, live, job, stay, -1)
    job.pool = NONE


@helper
def _has_come(clock: Records, time: float) -> bool:
    return bool(time <= clock.now * (1 + ROUNDING))


@helper
def count_seconds(live: Live, clock: Records, job: int) -> None:
    """Bring a running job's `seconds_on` up to now."""
    stay = live.stays[job]
    live.seconds_on[job, stay.gpu_type] += clock.now - stay.counted_to
    stay.counted_to = clock.now


@helper
def _count_use(floor: Floor, live: Live, job: Records, stay: Records, jobs: int) -> None:
    own, use = floor.classes[job.job_class], live.in_use[stay.gpu_type]
    live.holding[own.account] += jobs * own.worth * stay.speed
    live.tally.running += jobs
    use.jobs += jobs
    use.gpu += jobs * own.parts * own.gpus
    use.cpu += jobs * own.parts * own.cpus
    use.memory += jobs * own.parts * own.memory
    if use.jobs == 0:  # so that rounding does not pile up
        use.gpu, use.cpu, use.memory = 0.0, 0.0, 0.0


@helper
def _drop_stale_ends(floor: Floor, live: Live) -> None:
    length, live.ends.state.length = live.ends.state.length, 0
    for position in range(length):
        end = live.ends.items[position]
        if is_current(floor, live, end):
            push(live.ends, Item(end.key, end.tie, end.job, end.gpu_type))


@helper
def _next_end(floor: Floor, live: Live) -> float:
    while live.ends.state.length > 0:
        if is_current(floor, live, live.ends.items[0]):
            return float(live.ends.items[0].key)
        pop(live.ends)
    return np.inf


@helper
def catch_up(floor: Floor, books: Books, clock: Records, live: Live) -> Stop:
    """Finish and admit the jobs that are due now."""
    while _has_come(clock, _next_end(floor, live)):
        finished = pop(live.ends).job
        release(floor, gang_of(floor, finished))
        stop(floor, books, clock, live, finished, False)
        live.tally.events += 1
    if clock.unfinished == 0:
        return Stop.FINISHED
    if clock.now >= clock.wake:
        return Stop.WOKEN
    while clock.admitted < len(floor.jobs) and floor.jobs[clock.admitted].arrival <= clock.now:
        live.listed[live.tally.listed] = clock.admitted
        live.tally.listed, live.tally.events = live.tally.listed + 1, live.tally.events + 1
        clock.admitted, clock.active, clock.changed = clock.admitted + 1, clock.active + 1, True
    if clock.endless and clock.admitted == len(floor.jobs):
        return Stop.NEEDS_JOBS
    if clock.segments > clock.grow_timeline_at:
        return Stop.GROW_TIMELINE
    return Stop.LOG_FULL if clock.logged == len(books.spans) else Stop.GO_ON


@helper
def pass_time(floor: Floor, books: Books, clock: Records, live: Live, alarm: float) -> bool:
    """Move to the next event, or to `alarm` if that is sooner. Says whether anything will ever happen."""
    until = min(alarm, clock.wake, _next_end(floor, live))
    if clock.admitted < len(floor.jobs):
        until = min(until, floor.jobs[clock.admitted].arrival)
    if until == np.inf:
        return False
    if clock.active > 0:
        span = books.spans[clock.logged]
        span.start, span.seconds = clock.now, until - clock.now
        span.active, span.running = clock.active, live.tally.running
        for gpu_type in range(len(live.in_use)):
            busy, use = books.busy[clock.logged, gpu_type], live.in_use[gpu_type]
            busy.gpu, busy.cpu, busy.memory = use.gpu * span.seconds, use.cpu * span.seconds, use.memory * span.seconds
        clock.logged += 1
    clock.now = until
    return True


@helper
def drop_finished(floor: Floor, live: Live) -> None:
    kept = 0
    for position in range(live.tally.listed):
        if floor.jobs[live.listed[position]].left > 0:
            live.listed[kept] = live.listed[position]
            kept += 1
    live.tally.listed = kept


@helper
def recount_holdings(floor: Floor, live: Live) -> None:
    """Rounding piles up, and what a job is worth changes with the servers."""
    for account in range(len(live.holding)):
        live.holding[account] = 0.0
    for position in range(live.tally.listed):
        job = live.listed[position]
        if is_running(floor, job):
            own = floor.classes[floor.jobs[job].job_class]
            live.holding[own.account] += own.worth * live.stays[job].speed


@kernel
def interrupt(floor: Floor, books: Books, clock: Records, live: Live, everyone: bool) -> None:
    """Stop the jobs on servers that have just failed, or at the end of a run, `everyone`."""
    for position in range(live.tally.listed):
        job = live.listed[position]
        if is_running(floor, job) and (everyone or next_failure(floor, gang_of(floor, job)) <= clock.now):
            stop(floor, books, clock, live, job, not everyone)


@kernel
def retake_seats(floor: Floor, live: Live) -> None:
    """Put the running jobs back on a floor that has been built anew."""
    for position in range(live.tally.listed):
        if is_running(floor, live.listed[position]):
            keep(floor, gang_of(floor, live.listed[position]))
