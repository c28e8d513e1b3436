"""When and where a job that waits is expected to start. It goes by time limits, and holds whole nodes.

Slurm's plan is coarse in two ways, and both decide which jobs backfill. Holds begin and end on multiples of
bf_resolution. And running jobs are taken to end in batches, of a width that starts at 30 s and doubles. The manual says
that much. The starts that Slurm 22.05 logs show the rest: a batch reaches to the second multiple of its width after its
first end, and stays open while jobs on other nodes come between.
"""

import math

import numpy as np

from soroush_sched.jit import helper
from soroush_sched.simulator.heap import Item, pop, push
from soroush_sched.simulator.placement import Gang
from soroush_sched.simulator.state import NONE, Floor, Records
from soroush_sched.slurm.model.selection import holds_parts, room_of
from soroush_sched.slurm.model.state import Model

FIRST_BATCH_SECONDS = 30.0


@helper
def reserve(floor: Floor, clock: Records, model: Model, gang: Gang, time_limit: float) -> float:
    """Hold the nodes on which a job can start soonest. Returns from when, which is infinite beyond the window."""
    tally, rules, start = model.plan.tally, model.rules, clock.now
    for attempt in range(2):
        start = _earliest_start(floor, clock, model, gang, time_limit, start)
        if start == np.inf or attempt == 1:
            break
        exact, start = start, _end_of_batch(floor, clock, model, gang, time_limit, start)
        if start == exact:
            break
    if start == np.inf or tally.holds + tally.chosen > len(model.plan.holds):
        return np.inf
    start, end = _rounded(rules, start), _rounded(rules, start + time_limit)
    for number in model.chosen[: tally.chosen]:
        if floor.servers[number].gpu_type == floor.servers[model.chosen[tally.chosen - 1]].gpu_type:
            _hold(model, model.nodes[number], start, max(end, start + rules.bf_resolution))
    return start


@helper
def _rounded(rules: Records, time: float) -> float:
    return float(math.floor((time + rules.time_zero) / rules.bf_resolution) * rules.bf_resolution - rules.time_zero)


@helper
def _earliest_start(floor: Floor, clock: Records, model: Model, gang: Gang, time_limit: float, start: float) -> float:
    """From `start` on, or infinite beyond the window. Its nodes are those in `chosen` that have the last one's type."""
    candidates, latest = model.candidates, clock.now + model.rules.bf_window
    while True:
        candidates.state.length = 0
        for number, server in enumerate(floor.servers):
            parts = _parts_on(floor, server, gang)
            if parts == 0:
                continue
            free_from = max(_room_from(floor, model, number, gang, parts), start)
            if free_from <= latest:
                free_from = _past_holds(clock, model, number, free_from, time_limit)
            if free_from <= latest:
                order = model.nodes[number].weight + _room_at(floor, model, number, free_from)
                push(candidates, Item(free_from, order, number, server.gpu_type))
                if parts == gang.parts:  # it will do alone, so no later node matters
                    latest = free_from
        model.found[:] = 0
        model.plan.tally.chosen, all_free_from = 0, np.inf
        while all_free_from == np.inf and candidates.state.length > 0:
            node = pop(candidates)
            model.chosen[model.plan.tally.chosen] = node.job
            model.plan.tally.chosen += 1
            model.found[node.gpu_type] += _parts_on(floor, floor.servers[node.job], gang)
            if model.found[node.gpu_type] >= gang.parts:
                all_free_from = node.key
        if model.plan.tally.chosen == 1 or all_free_from in (start, np.inf):
            return all_free_from
        start = all_free_from  # by then, the first of the nodes may be held again


@helper
def _parts_on(floor: Floor, server: Records, gang: Gang) -> int:
    """A job is planned on as few nodes as it can have."""
    admitted = server.open and floor.admitted[gang.job_class, server.pool]
    if not admitted or floor.speed[gang.job_class, server.gpu_type] == 0:
        return 0
    parts = 1 if floor.classes[gang.job_class].apart else gang.parts
    if gang.gpus >= 1 and gang.gpus * parts > server.gpus:
        parts = int(server.gpus / gang.gpus)
    while parts > 0 and not holds_parts(server.gpus, server.cpus, server.memory, gang, parts):
        parts -= 1
    return parts if parts == gang.parts or floor.spanning_speed[gang.job_class, server.gpu_type] > 0 else 0


@helper
def _room_from(floor: Floor, model: Model, number: int, gang: Gang, parts: int) -> float:
    """When enough of the node's jobs will have reached their limits."""
    server, position, time = floor.servers[number], model.nodes[number].first_seat, -np.inf
    gpus, cpus, memory = server.free_gpus, server.free_cpus, server.free_memory
    while position != NONE and not holds_parts(gpus, cpus, memory, gang, parts):
        seat = model.seats[position]
        ending = floor.classes[seat.job_class]
        gpus, cpus, memory = gpus + ending.gpus, cpus + ending.cpus, memory + ending.memory
        position, time = seat.next, seat.limit_ends
    return time


@helper
def _room_at(floor: Floor, model: Model, number: int, time: float) -> float:
    server, position = floor.servers[number], model.nodes[number].first_seat
    gpus, cpus = server.free_gpus, server.free_cpus
    while position != NONE and model.seats[position].limit_ends <= time:
        ending = floor.classes[model.seats[position].job_class]
        gpus, cpus, position = gpus + ending.gpus, cpus + ending.cpus, model.seats[position].next
    return room_of(gpus, cpus)


@helper
def _past_holds(clock: Records, model: Model, number: int, time: float, time_limit: float) -> float:
    """The first time from `time` on at which the job fits between the node's holds.

    The gap must be as long as the limit, but it is enough that the job's end is in time once it is rounded.
    """
    position, gap_opens = model.nodes[number].first_hold, clock.now
    while position != NONE:
        hold = model.plan.holds[position]
        if hold.start >= max(gap_opens + time_limit, _rounded(model.rules, time + time_limit)):
            break
        time, gap_opens, position = max(time, hold.end), max(gap_opens, hold.end), hold.next
    return time


@helper
def _end_of_batch(floor: Floor, clock: Records, model: Model, gang: Gang, time_limit: float, time: float) -> float:
    """If a job's limit ends at `time`, when the last of its batch does."""
    ends = model.plan.ends[: model.running.state.length]
    if not model.plan.tally.ends_are_sorted:
        _sort_ends(floor, model)
    closes, width, last, waits = np.nan, FIRST_BATCH_SECONDS, time, False
    for position, end in enumerate(ends):
        if end.time > time and not waits:
            break
        if not _is_in_the_way(floor, clock, model, gang, time_limit, time, end.job):
            continue
        if np.isnan(closes):
            closes = end.time + 2 * width - (end.time + model.rules.time_zero) % width
        last, waits = end.time, waits or end.time == time
        if position + 1 < len(ends) and ends[position + 1].time > closes:
            if waits:
                break
            closes, width = np.nan, 2 * width
    return last if waits else time


@helper
def _is_in_the_way(
    floor: Floor, clock: Records, model: Model, gang: Gang, time_limit: float, time: float, running: int
) -> bool:
    """Whether a running job has a node that the gang is tried on, which may be one of another GPU type."""
    job = floor.jobs[running]
    for number in floor.seats[job.first_seat : job.first_seat + floor.classes[job.job_class].parts]:
        admitted = floor.admitted[gang.job_class, floor.servers[number].pool]
        if admitted and _past_holds(clock, model, number, time, time_limit) == time:
            return True
    return False


@helper
def _sort_ends(floor: Floor, model: Model) -> None:
    by_limit = model.plan.by_limit
    for running in model.running.items[: model.running.state.length]:
        push(by_limit, Item(model.seats[floor.jobs[running.job].first_seat].limit_ends, 0.0, running.job, NONE))
    for end in model.plan.ends[: model.running.state.length]:
        soonest = pop(by_limit)
        end.time, end.job = soonest.key, soonest.job
    model.plan.tally.ends_are_sorted = True


@helper
def _hold(model: Model, node: Records, start: float, end: float) -> None:
    holds, number = model.plan.holds, model.plan.tally.holds
    before, after = NONE, node.first_hold
    while after != NONE and holds[after].start < start:
        before, after = after, holds[after].next
    holds[number].start, holds[number].end, holds[number].next = start, end, after
    if before == NONE:
        node.first_hold = number
    else:
        holds[before].next = number
    model.plan.tally.holds += 1
