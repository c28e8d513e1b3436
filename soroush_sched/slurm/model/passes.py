"""Slurm's two ways down the queue: in strict order of priority, and backfilling."""

import numpy as np

from soroush_sched.jit import helper, routine
from soroush_sched.simulator.heap import pop
from soroush_sched.simulator.mechanisms.live.lines import Lines, join, leave
from soroush_sched.simulator.mechanisms.live.stays import Live, start
from soroush_sched.simulator.placement import gang_of, unplace
from soroush_sched.simulator.state import NONE, Books, Floor, Records
from soroush_sched.slurm.model.ledger import enqueue, enter, is_over_a_limit, request_of, sort_of
from soroush_sched.slurm.model.planning import reserve
from soroush_sched.slurm.model.selection import may_fit_somewhere, seat
from soroush_sched.slurm.model.state import Model


@routine
def count_hopeful(floor: Floor, lines: Lines, model: Model) -> int:
    """The lines whose first job might start now. The others are marked as stuck."""
    hopeful = 0
    for line in lines.listed[: lines.tally.listed]:
        job, sort = lines.lines[line].head, model.sorts[line]
        sort.stuck, sort.unplannable = True, False
        if job != NONE and may_fit_somewhere(floor, gang_of(floor, job)):
            sort.stuck = is_over_a_limit(model, model.requests[sort.request])
            hopeful += not sort.stuck
    return hopeful


@helper
def _enqueue_heads(floor: Floor, lines: Lines, model: Model) -> None:
    model.queue.state.length = 0
    for line in lines.listed[: lines.tally.listed]:
        if lines.lines[line].head != NONE:
            enqueue(floor, lines, model, lines.lines[line].head)


@helper
def _move_up(floor: Floor, lines: Lines, model: Model, head: int) -> bool:
    """Says whether anyone was behind it."""
    behind = leave(lines, head)
    if behind != NONE:
        enqueue(floor, lines, model, behind)
    return behind != NONE


@helper
def main_pass(floor: Floor, books: Books, clock: Records, live: Live, lines: Lines, model: Model, depth: int) -> bool:
    """A job that has to wait for nodes blocks its partition, and that partition's nodes for all others too.

    Says whether the pass ended before it had tried `depth` jobs.
    """
    _enqueue_heads(floor, lines, model)
    model.blocked[:] = False
    tried, barred = 0, 0
    while model.queue.state.length > 0 and tried < depth and barred < len(model.nodes):
        job = pop(model.queue).job
        request = request_of(lines, model, job)
        if model.blocked[request.partition] or is_over_a_limit(model, request):
            continue
        tried += 1
        gpu_type = seat(floor, model, gang_of(floor, job), request.least_loaded, clock.now)
        if gpu_type != NONE:
            start(floor, books, clock, live, job, gpu_type)
            enter(floor, clock, live, lines, model, job)
            _move_up(floor, lines, model, job)
            continue
        model.blocked[request.partition] = True
        for number, node in enumerate(model.nodes):
            if not node.barred and model.partition_pools[request.partition, floor.servers[number].pool]:
                node.barred, barred = True, barred + 1
    for node in model.nodes[: len(model.nodes) if barred else 0]:
        node.barred = False
    return tried < depth


@helper
def backfill_pass(floor: Floor, books: Books, clock: Records, live: Live, lines: Lines, model: Model) -> bool:
    """Start the jobs that delay nobody ahead of them. Says whether there were any.

    Slurm plans a start for every job that it passes. Here that is put off until a later job could otherwise start,
    which comes to the same.
    """
    rules, plan, running = model.rules, model.plan, live.tally.running
    hopeful = count_hopeful(floor, lines, model)
    _enqueue_heads(floor, lines, model)
    plan.tried_by_user[:] = 0
    tried = passed = planned = 0
    while hopeful > 0 and model.queue.state.length > 0 and tried < rules.bf_max_job_test:
        job = pop(model.queue).job
        gang, sort, request = gang_of(floor, job), sort_of(lines, model, job), request_of(lines, model, job)
        if is_over_a_limit(model, request) or plan.tried_by_user[request.user] == rules.bf_max_job_user:
            hopeful -= not sort.stuck
            continue
        tried += 1
        plan.tried_by_user[request.user] += 1
        until, gpu_type = clock.now + sort.time_limit, NONE
        while not sort.stuck and gpu_type == NONE:
            gpu_type = seat(floor, model, gang, request.least_loaded, until)
            if gpu_type == NONE:
                sort.stuck, hopeful = True, hopeful - 1
            elif planned < passed:
                unplace(floor, gang)
                gpu_type, planned = NONE, _plan_until_in_the_way(floor, clock, lines, model, planned, passed, until)
        if gpu_type == NONE:
            plan.passed[passed], passed = job, passed + 1
        else:
            start(floor, books, clock, live, job, gpu_type)
            enter(floor, clock, live, lines, model, job)
        if not _move_up(floor, lines, model, job):
            hopeful -= not sort.stuck

    for position in range(passed - 1, -1, -1):
        join(lines, plan.passed[position], 0, 0.0)
    for node in model.nodes[: len(model.nodes) if plan.tally.holds else 0]:
        node.first_hold = NONE
    plan.tally.holds = 0
    return bool(live.tally.running > running)


@helper
def _plan_until_in_the_way(
    floor: Floor, clock: Records, lines: Lines, model: Model, planned: int, passed: int, until: float
) -> int:
    """Plan the jobs that were passed, up to the first that would start before `until`. Returns how many are planned."""
    starts_at = np.inf
    while planned < passed and starts_at >= until:
        job, planned = model.plan.passed[planned], planned + 1
        sort = sort_of(lines, model, job)
        if not sort.unplannable:
            starts_at = reserve(floor, clock, model, gang_of(floor, job), sort.time_limit)
            sort.unplannable = starts_at == np.inf
    return planned
