"""Bring every job's lag up to date, line up those that wait, and list those that could be displaced or moved."""

from soroush_sched.jit import helper, kernel
from soroush_sched.simulator.heap import Item, push, push_onto
from soroush_sched.simulator.mechanisms.leases.state import Leases, score, wait
from soroush_sched.simulator.mechanisms.live.claims import Claims, settle_all
from soroush_sched.simulator.mechanisms.live.lines import Lines, drop_lines
from soroush_sched.simulator.mechanisms.live.stays import Live, drop_finished, is_running
from soroush_sched.simulator.state import Floor, Records

REVIEWS_PER_LEASE = 4
MOST_LEASES_AHEAD = 2
"""Or time on GPUs that nobody wanted would be held against a job for ever."""
MOST_LEASES_BEHIND = 3
"""For a job that runs. The lag of one that waits has no limit, so in the end it displaces anyone."""


@kernel
def review(floor: Floor, clock: Records, live: Live, claims: Claims, lines: Lines, leases: Leases) -> None:
    settle_all(floor, clock, live, claims)
    if leases.terms.follows_teams:
        _pass_on_lags(floor, live, claims, leases)
    drop_finished(floor, live)
    drop_lines(lines, True)
    for state in leases.by_type:
        state.tenants = 0
    for position in range(live.tally.listed):
        job = live.listed[position]
        runs = is_running(floor, job)
        if claims.standing[job].known:
            _limit_lags(claims, leases.terms.lease, job, runs)
        if not runs:
            wait(floor, clock, claims, lines, leases, job)
        elif live.stays[job].since < clock.now:
            _list_tenant(floor, clock, claims, leases, job, live.stays[job].gpu_type)
    live.tally.events, live.tally.disturbed = 0, False
    leases.terms.next_review = clock.now + leases.terms.lease / REVIEWS_PER_LEASE


@helper
def _limit_lags(claims: Claims, lease: float, job: int, runs: bool) -> None:
    for gpu_type in range(claims.by_job.shape[1]):
        claim = claims.by_job[job, gpu_type]
        claim.lag = max(claim.lag, -MOST_LEASES_AHEAD * lease)
        if runs:
            claim.lag = min(claim.lag, MOST_LEASES_BEHIND * lease)


@helper
def _list_tenant(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int, gpu_type: int) -> None:
    """A tenant also bids for each faster type on which it is owed a lease more than where it is."""
    here, state = score(floor, clock, claims, leases, job, gpu_type), leases.by_type[gpu_type]
    push_onto(leases.tenants[gpu_type], state.tenants, Item(here, -float(job), job, gpu_type))
    state.tenants += 1
    job_class = floor.jobs[job].job_class
    for other in range(len(floor.gpu_types)):
        if floor.speed[job_class, other] > floor.speed[job_class, gpu_type]:
            there = score(floor, clock, claims, leases, job, other)
            if there >= here + leases.terms.lease:
                push(leases.bids, Item(-there, -floor.speed[job_class, other], job, other))


@helper
def _pass_on_lags(floor: Floor, live: Live, claims: Claims, leases: Leases) -> None:
    """A finished job leaves its lag to the rest of its team.

    A short job with a tiny share ends far ahead of it. If that were forgotten, a team of them would take everything.
    """
    types = len(floor.gpu_types)
    for position in range(live.tally.listed):
        team = floor.jobs[live.listed[position]].team
        leases.team_gpus[team] = 0.0
        for gpu_type in range(types):
            leases.team_lag[team, gpu_type] = 0.0
    for position in range(live.tally.listed):
        number = live.listed[position]
        job = floor.jobs[number]
        gpus = floor.classes[job.job_class].gpus * floor.classes[job.job_class].parts
        if job.left > 0:
            leases.team_gpus[job.team] += gpus
            continue
        for gpu_type in range(types):
            leases.team_lag[job.team, gpu_type] += gpus * claims.by_job[number, gpu_type].lag
    for position in range(live.tally.listed):
        number = live.listed[position]
        job = floor.jobs[number]
        if job.left > 0 and floor.classes[job.job_class].gpus > 0:
            for gpu_type in range(types):
                part = leases.team_lag[job.team, gpu_type] / leases.team_gpus[job.team]
                claims.by_job[number, claims.twin[job.job_class, gpu_type]].lag += part
