"""Go down the queue and start what fits: first where jobs have their shares, and then wherever GPUs are idle."""

import numpy as np

from soroush_sched.jit import helper, routine
from soroush_sched.simulator.heap import Item, pop, push
from soroush_sched.simulator.mechanisms.batch.ordering import is_welcome, next_choice, turn_after
from soroush_sched.simulator.mechanisms.batch.reservation import backfill, plan
from soroush_sched.simulator.mechanisms.batch.state import Batch, load_shares
from soroush_sched.simulator.mechanisms.live.claims import Claims
from soroush_sched.simulator.mechanisms.live.lines import Lines, drop_lines, leave
from soroush_sched.simulator.mechanisms.live.stays import Live, start
from soroush_sched.simulator.placement import gang_of, has_gpus_for, unplace
from soroush_sched.simulator.state import NONE, Books, Floor, Records

PATIENCE = 8
"""Mean run times. Near full load, reserving at once or after 3 left both JCT and received fairness worse."""


@routine
def start_jobs(
    floor: Floor, books: Books, clock: Records, live: Live, claims: Claims, lines: Lines, batch: Batch, anywhere: bool
) -> bool:
    """One pass down the queue. Returns whether a reservation ended, which may have left room behind."""
    heads, reservations, ended = batch.heads, batch.reservations.by_type, False
    drop_lines(lines, False)
    for position in range(lines.tally.listed):
        _push_head(floor, live, lines, batch, lines.lines[lines.listed[position]].head)
    for gpu_type in range(len(reservations)):
        batch.passed_over[gpu_type] = NONE
        if reservations[gpu_type].job != NONE:
            push(heads, Item(-np.inf, 0.0, reservations[gpu_type].job, gpu_type))

    while heads.state.length > 0:
        head = pop(heads)
        gpu_type = _find_room(floor, clock, live, claims, lines, batch, head, anywhere)
        if gpu_type == NONE:
            continue
        start(floor, books, clock, live, head.job, gpu_type)
        own = floor.classes[floor.jobs[head.job].job_class]
        batch.started[own.account] += own.worth * live.stays[head.job].speed
        if head.gpu_type == NONE:
            _push_head(floor, live, lines, batch, leave(lines, head.job))
        else:
            reservations[head.gpu_type].job = NONE
            ended |= gpu_type != head.gpu_type or anywhere
    return ended


@helper
def _push_head(floor: Floor, live: Live, lines: Lines, batch: Batch, job: int) -> None:
    """A turn was given as if the account would keep all that it held or had ahead. What has ended since comes off."""
    if job == NONE:
        return
    number = floor.classes[floor.jobs[job].job_class].account
    account = batch.accounts[number]
    ended = account.holding + batch.started[number] - live.holding[number]
    relief = turn_after(account, ended) - turn_after(account, 0.0)
    push(batch.heads, Item(lines.places[job].rank - relief, lines.places[job].rank, job, NONE))


@helper
def _find_room(
    floor: Floor, clock: Records, live: Live, claims: Claims, lines: Lines, batch: Batch, head: Item, anywhere: bool
) -> int:
    """Place a job on the best of its types that has room, and return that type. A holder's `head` names its own."""
    gang = gang_of(floor, head.job)
    load_shares(claims, batch, head.job)
    shares, speeds = batch.shares, floor.speed[gang.job_class]
    favourite = gpu_type = next_choice(shares, speeds, NONE)
    while gpu_type != NONE:
        may_try = anywhere or gpu_type == head.gpu_type or is_welcome(shares, speeds, gpu_type)
        pool = claims.by_job[head.job, gpu_type].pool
        while may_try and has_gpus_for(floor, gang, gpu_type):
            if not backfill(floor, clock, live, batch.reservations, gang, gpu_type, pool):
                break
            if batch.passed_over[gpu_type] == NONE or batch.reservations.by_type[gpu_type].job != NONE:
                return gpu_type
            # Only now that it would be overtaken does the earlier job need a reservation.
            unplace(floor, gang)
            _reserve(floor, clock, live, claims, lines, batch, gpu_type)
        gpu_type = next_choice(shares, speeds, gpu_type)
    if (
        favourite != NONE
        and head.gpu_type == NONE
        and batch.passed_over[favourite] == NONE
        and _may_reserve(floor, clock, live, batch, head.job)
    ):
        batch.passed_over[favourite] = head.job
    return NONE


@helper
def _may_reserve(floor: Floor, clock: Records, live: Live, batch: Batch, job: int) -> bool:
    """Without time limits nothing can backfill, so a reservation idles GPUs for about as long as jobs run.

    That is worth it only for a job that has waited several times as long for room to turn up by itself.
    """
    if batch.accounts[floor.classes[floor.jobs[job].job_class].account].without_shares > 0:
        return False  # it would keep its reservation against the accounts that have shares
    if live.stays[job].time_limit < np.inf:
        return True
    mean_run = batch.terms.finished_seconds / max(batch.terms.finished_jobs, 1)
    return bool(clock.now - floor.jobs[job].arrival >= PATIENCE * mean_run)


@helper
def _reserve(
    floor: Floor, clock: Records, live: Live, claims: Claims, lines: Lines, batch: Batch, gpu_type: int
) -> None:
    """The job keeps the reservation until it starts, whoever comes after, so it cannot starve."""
    reservation, job = batch.reservations.by_type[gpu_type], batch.passed_over[gpu_type]
    reservation.job, batch.passed_over[gpu_type] = job, NONE
    if plan(floor, clock, live, batch.reservations, gpu_type, claims.by_job[job, gpu_type].pool):
        leave(lines, job)
    else:
        reservation.job = NONE
