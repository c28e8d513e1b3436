"""Bring the accounts up to date, and put the whole queue in order."""

import math

from soroush_sched.jit import helper, routine
from soroush_sched.simulator.mechanisms.batch.ordering import give_turns, next_choice, turn_after
from soroush_sched.simulator.mechanisms.batch.reservation import plan
from soroush_sched.simulator.mechanisms.batch.state import Batch, load_shares
from soroush_sched.simulator.mechanisms.live.claims import Claims, settle
from soroush_sched.simulator.mechanisms.live.lines import Lines, drop_lines, join
from soroush_sched.simulator.mechanisms.live.stays import Live, drop_finished, is_running, recount_holdings
from soroush_sched.simulator.state import NONE, Floor, Records


@routine
def review(floor: Floor, clock: Records, live: Live, claims: Claims, lines: Lines, batch: Batch) -> None:
    for position in range(live.tally.listed):
        settle(floor, clock, live, claims, live.listed[position])
    _update_accounts(floor, clock, live, claims, batch)
    drop_finished(floor, live)
    for gpu_type, reservation in enumerate(batch.reservations.by_type):
        if reservation.job != NONE:
            pool = claims.by_job[reservation.job, gpu_type].pool
            if not plan(floor, clock, live, batch.reservations, gpu_type, pool):  # its servers have failed
                reservation.job = NONE

    length = 0
    for position in range(live.tally.listed):
        number = live.listed[position]
        if not is_running(floor, number) and not _holds_a_reservation(batch, number):
            job, waiting = floor.jobs[number], batch.queue[length]
            waiting.job, waiting.account = number, floor.classes[job.job_class].account
            waiting.owed_seconds, waiting.share = job.owed_seconds, job.promised_time
            waiting.favourite, waiting.cost = _favourite_and_cost(floor, claims, batch, number)
            length += waiting.favourite != NONE
    give_turns(batch.queue[:length], batch.accounts, batch.lanes, batch.heads)
    drop_lines(lines, True)
    for waiting in batch.queue[:length]:
        join(lines, waiting.job, waiting.favourite, waiting.turn)
    live.tally.events, live.tally.disturbed = 0, False


@helper
def join_the_back(floor: Floor, claims: Claims, lines: Lines, batch: Batch, job: int) -> None:
    """Between reviews, a newcomer goes behind the other jobs of its account."""
    favourite, cost = _favourite_and_cost(floor, claims, batch, job)
    if favourite != NONE:
        account = batch.accounts[floor.classes[floor.jobs[job].job_class].account]
        join(lines, job, favourite, turn_after(account, account.ahead))
        account.ahead += cost


@helper
def _favourite_and_cost(floor: Floor, claims: Claims, batch: Batch, job: int) -> tuple[int, float]:
    job_class = floor.jobs[job].job_class
    load_shares(claims, batch, job)
    favourite = next_choice(batch.shares, floor.speed[job_class], NONE)
    speed = 0.0 if favourite == NONE else floor.speed[job_class, favourite]
    return favourite, speed * floor.classes[job_class].worth


@helper
def _holds_a_reservation(batch: Batch, job: int) -> bool:
    holds = False
    for reservation in batch.reservations.by_type:
        holds |= reservation.job == job
    return holds


@helper
def _update_accounts(floor: Floor, clock: Records, live: Live, claims: Claims, batch: Batch) -> None:
    """Fade the means of the past, and add the time since the last review as if it had been spread evenly."""
    rate = math.log(2) / batch.terms.half_life
    faded = rate * (clock.now - batch.terms.reviewed_at)
    weight = rate * (-math.expm1(-faded) / faded if faded > 0 else 1.0)
    recount_holdings(floor, live)
    for number, account in enumerate(batch.accounts):
        account.received *= math.exp(-faded)
        account.entitled *= math.exp(-faded)
        account.holding, account.due, batch.started[number] = live.holding[number], 0.0, 0.0
    for position in range(live.tally.listed):
        number = live.listed[position]
        job, unbooked = floor.jobs[number], claims.unbooked[number]
        own = floor.classes[job.job_class]
        account = batch.accounts[own.account]
        account.received += weight * own.worth * unbooked.received
        account.entitled += weight * own.worth * unbooked.owed
        unbooked.received, unbooked.owed = 0.0, 0.0
        if job.left == 0:
            batch.terms.finished_seconds += job.run_seconds
            batch.terms.finished_jobs += 1
        if job.left > 0 and claims.standing[number].known:
            account.due += own.worth * job.promised_speed
    batch.terms.reviewed_at = clock.now
