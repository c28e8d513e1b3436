"""What the policy has promised each job, and when it is asked again."""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Floats, Ints
from soroush_sched.jit import helper, kernel, routine
from soroush_sched.simulator.mechanisms.live.stays import Live, catch_up, count_seconds, is_running
from soroush_sched.simulator.state import Books, Floor, Records, Stop, record

SAVED_CALLS = 100
"""The policy is called at every change, but in the long run once an interval at most. So many calls can be saved up."""

SMALL_QUEUE, JOBS_PER_EVENT = 256, 16
"""Reviewing every job at every event would take quadratic time, so a long queue is reviewed less often."""

CLAIM = record(floats="share lag", ints="pool")
"""A job's share of one GPU type, the time owed less the time received there, and the pool where it has most share."""

STANDING = record(floats="credited_to", flags="known")
"""A job that has not been through the policy is not `known`. It goes by the shares of the last job like it."""

STEPS = record(floats="owed received")

PACE = record(floats="next_call", ints="queued")
"""Jobs below `queued` have been given their place in a line."""


class Claims(NamedTuple):
    pace: Records
    standing: Records  # by job
    by_job: Records  # (jobs, types)
    by_class: Records  # (classes, types)
    twin: Ints  # (classes, types): the first type on which the class is just as fast
    unbooked: Records  # by job: the steps owed and received since the mechanism last took them


@helper
def catch_up_and_call(floor: Floor, books: Books, clock: Records, live: Live, claims: Claims) -> Stop:
    stop = catch_up(floor, books, clock, live)
    if stop == Stop.GO_ON and next_call(clock, claims) <= clock.now:
        earliest = clock.now - SAVED_CALLS * clock.policy_interval
        claims.pace.next_call = max(claims.pace.next_call, earliest) + clock.policy_interval
        return Stop.CALL_POLICY
    return stop


@helper
def next_call(clock: Records, claims: Claims) -> float:
    return float(claims.pace.next_call) if clock.changed and clock.may_call and clock.active > 0 else np.inf


@helper
def review_is_due(live: Live) -> bool:
    tally = live.tally
    return bool(tally.disturbed or tally.events * JOBS_PER_EVENT > max(tally.listed - SMALL_QUEUE, 0))


@helper
def guess_claims(floor: Floor, claims: Claims, number: int) -> None:
    """For a job that has just arrived."""
    job, standing = floor.jobs[number], claims.standing[number]
    if standing.known:
        return
    standing.credited_to = job.arrival
    for gpu_type in range(len(floor.gpu_types)):
        like = claims.by_class[job.job_class, gpu_type]
        claims.by_job[number, gpu_type].share, claims.by_job[number, gpu_type].pool = like.share, like.pool
        job.promised_time += like.share
        job.promised_speed += like.share * floor.speed[job.job_class, gpu_type]


@routine
def settle(floor: Floor, clock: Records, live: Live, claims: Claims, number: int) -> None:
    """Bring a job's lags up to now. Types on which it is equally fast keep one lag, so that either repays it.

    A guessed share may be far off, so a job is credited only once it is known, and then from its arrival.
    """
    job, standing, unbooked = floor.jobs[number], claims.standing[number], claims.unbooked[number]
    until = clock.now if job.left > 0 else job.finish
    seconds = until - standing.credited_to if standing.known or job.left == 0 else 0.0
    if is_running(floor, number):
        count_seconds(live, clock, number)
    for gpu_type in range(len(floor.gpu_types)):
        received, live.seconds_on[number, gpu_type] = live.seconds_on[number, gpu_type], 0.0
        owed = claims.by_job[number, gpu_type].share * seconds
        claims.by_job[number, claims.twin[job.job_class, gpu_type]].lag += owed - received
        unbooked.received += received * floor.speed[job.job_class, gpu_type]
    unbooked.owed += job.promised_speed * seconds
    job.owed_seconds += job.promised_time * seconds
    job.owed_steps += job.promised_speed * seconds
    standing.credited_to += seconds


@kernel
def settle_all(floor: Floor, clock: Records, live: Live, claims: Claims) -> None:
    for position in range(live.tally.listed):
        settle(floor, clock, live, claims, live.listed[position])


@kernel
def set_claims(floor: Floor, claims: Claims, jobs: Ints, shares: Floats, pools: Ints, speeds: Floats) -> None:
    """The old shares have been settled."""
    for row in range(len(jobs)):
        job, standing = floor.jobs[jobs[row]], claims.standing[jobs[row]]
        if not standing.known and job.left > 0:
            standing.known, standing.credited_to = True, job.arrival
        job.promised_time, job.promised_speed = 0.0, speeds[row]
        for gpu_type in range(len(floor.gpu_types)):
            own, like = claims.by_job[jobs[row], gpu_type], claims.by_class[job.job_class, gpu_type]
            own.share = like.share = shares[row, gpu_type]
            own.pool = like.pool = pools[row, gpu_type]
            job.promised_time += own.share
