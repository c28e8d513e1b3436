"""Jobs as Slurm sees them: their priorities, and what they count towards usage and limits while they run."""

import math

from soroush_sched.jit import helper, routine
from soroush_sched.simulator.heap import Item, pop, push
from soroush_sched.simulator.mechanisms.live.lines import Lines
from soroush_sched.simulator.mechanisms.live.stays import Live, is_running
from soroush_sched.simulator.state import NONE, Floor, Records
from soroush_sched.slurm.model.fair_tree import bill
from soroush_sched.slurm.model.state import Model

ROUNDING = 1e-6


@helper
def sort_of(lines: Lines, model: Model, job: int) -> Records:
    return model.sorts[lines.places[job].sort]


@helper
def request_of(lines: Lines, model: Model, job: int) -> Records:
    return model.requests[sort_of(lines, model, job).request]


@helper
def enqueue(floor: Floor, lines: Lines, model: Model, job: int) -> None:
    """By partition tier, then by priority as it was last worked out, and then by arrival."""
    rules, request = model.rules, request_of(lines, model, job)
    age = min(max(model.timers.ranked_at - floor.jobs[job].arrival, 0.0) / rules.max_age, 1.0)
    priority = sort_of(lines, model, job).fixed_priority + rules.age_weight * age
    priority += rules.fair_share_weight * model.tree.members[request.member].factor
    push(model.queue, Item(-request.tier, -float(math.floor(priority)), job, NONE))


@helper
def is_over_a_limit(model: Model, request: Records) -> bool:
    for charge in model.charges[request.first_charge : request.last_charge]:
        if charge.checked and model.counters[charge.counter] + charge.amount > charge.most + ROUNDING:
            return True
    return False


@routine
def enter(floor: Floor, clock: Records, live: Live, lines: Lines, model: Model, job: int) -> None:
    """Book a job that is running."""
    stay, own = live.stays[job], floor.jobs[job]
    _count(clock, lines, model, job, stay.gpu_type, 1.0)
    push(model.running, Item(stay.ends_at, 0.0, job, stay.gpu_type))
    model.plan.tally.ends_are_sorted = False
    limit_ends = stay.since + sort_of(lines, model, job).time_limit + model.rules.over_time
    for number in range(own.first_seat, own.first_seat + floor.classes[own.job_class].parts):
        node, seat = model.nodes[floor.seats[number]], model.seats[number]
        before, after = NONE, node.first_seat
        while after != NONE and model.seats[after].limit_ends < limit_ends:
            before, after = after, model.seats[after].next
        seat.limit_ends, seat.job_class, seat.next = limit_ends, own.job_class, after
        if before == NONE:
            node.first_seat = number
        else:
            model.seats[before].next = number


@helper
def strike_finished(floor: Floor, clock: Records, lines: Lines, model: Model) -> bool:
    """Says whether any job has finished."""
    running = model.running.state.length
    while model.running.state.length > 0 and model.running.items[0].key <= clock.now:
        ended, model.plan.tally.ends_are_sorted = pop(model.running), False
        _count(clock, lines, model, ended.job, ended.gpu_type, -1.0)
        own = floor.jobs[ended.job]
        for number in range(own.first_seat + floor.classes[own.job_class].parts - 1, own.first_seat - 1, -1):
            node = model.nodes[floor.seats[number]]
            before, current = NONE, node.first_seat
            while current != number:
                before, current = current, model.seats[current].next
            if before == NONE:
                node.first_seat = model.seats[number].next
            else:
                model.seats[before].next = model.seats[number].next
    return bool(model.running.state.length < running)


@helper
def enter_anew(floor: Floor, clock: Records, live: Live, lines: Lines, model: Model) -> None:
    """Once the servers have changed, everything is blank but the tree."""
    for user, member in enumerate(model.tree.members):
        bill(model.tree, user, clock.now, -member.rate)
    for job in live.listed[: live.tally.listed]:
        if is_running(floor, job):
            enter(floor, clock, live, lines, model, job)


@helper
def _count(clock: Records, lines: Lines, model: Model, job: int, gpu_type: int, sign: float) -> None:
    number = sort_of(lines, model, job).request
    request = model.requests[number]
    bill(model.tree, request.member, clock.now, sign * model.billing[number, gpu_type])
    for charge in model.charges[request.first_charge : request.last_charge]:
        if charge.gpu_type in (NONE, gpu_type):
            model.counters[charge.counter] += sign * charge.amount
