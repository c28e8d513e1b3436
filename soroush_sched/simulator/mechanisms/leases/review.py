"""Bring every job's lag up to date, line up those that wait, and list those that could be displaced or moved."""

from soroush_sched.jit import helper, routine
from soroush_sched.simulator.heap import Item, push
from soroush_sched.simulator.mechanisms.leases.state import Leases, list_tenant, score, wait
from soroush_sched.simulator.mechanisms.live.claims import Claims, settle
from soroush_sched.simulator.mechanisms.live.lines import Lines, drop_lines
from soroush_sched.simulator.mechanisms.live.stays import Live, drop_finished, is_running, recount_holdings
from soroush_sched.simulator.state import NONE, Floor, Records

REVIEWS_PER_LEASE = 4
MOST_LEASES_AHEAD = 2
"""Or time on GPUs that nobody wanted would be held against a job for ever."""
MOST_LEASES_BEHIND = 3
"""For a job that runs. The lag of one that waits has no limit, so in the end it displaces anyone."""
MOST_TEAM_LEASES = 3


@routine
def review(floor: Floor, clock: Records, live: Live, claims: Claims, lines: Lines, leases: Leases) -> None:
    for position in range(live.tally.listed):
        settle(floor, clock, live, claims, live.listed[position])
    if leases.terms.follows_teams:
        recount_holdings(floor, live)
        _update_accounts(floor, clock, live, claims, leases)
    drop_finished(floor, live)
    drop_lines(lines, True)
    for gpu_type, state in enumerate(leases.by_type):
        state.tenants = 0
        if state.reserved_for != NONE and floor.speed[floor.jobs[state.reserved_for].job_class, gpu_type] == 0:
            state.reserved_for = NONE  # its servers have failed
    for position in range(live.tally.listed):
        job = live.listed[position]
        runs = is_running(floor, job)
        if claims.standing[job].known:
            _limit_lags(claims, leases.terms.lease, job, runs)
        if not runs:
            wait(floor, clock, claims, lines, leases, job)
        elif _may_be_stopped(clock, live, leases, job):
            list_tenant(floor, clock, claims, leases, job, live.stays[job].gpu_type)
            _bid_to_move(floor, clock, claims, leases, job, live.stays[job].gpu_type)
    live.tally.events, live.tally.disturbed = 0, False
    leases.terms.next_review = clock.now + leases.terms.lease / REVIEWS_PER_LEASE


@helper
def _may_be_stopped(clock: Records, live: Live, leases: Leases, job: int) -> bool:
    """A job that has resumed first works for as long as that cost, or jobs could swap for ever and do nothing."""
    stay = live.stays[job]
    has_paid = clock.now - stay.works_from >= stay.works_from - stay.since
    is_in_the_way = leases.by_type[stay.gpu_type].reserved_for != NONE
    return bool(stay.since < clock.now and leases.secure_until[job] <= clock.now and (has_paid or is_in_the_way))


@helper
def _limit_lags(claims: Claims, lease: float, job: int, runs: bool) -> None:
    for gpu_type in range(claims.by_job.shape[1]):
        claim = claims.by_job[job, gpu_type]
        claim.lag = max(claim.lag, -MOST_LEASES_AHEAD * lease)
        if runs:
            claim.lag = min(claim.lag, MOST_LEASES_BEHIND * lease)


@helper
def _bid_to_move(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int, gpu_type: int) -> None:
    """A tenant bids for each faster type on which it is owed a lease more than where it is."""
    job_class = floor.jobs[job].job_class
    for other in range(len(floor.gpu_types)):
        if floor.speed[job_class, other] > floor.speed[job_class, gpu_type]:
            there = score(floor, clock, claims, leases, job, other)
            if there >= score(floor, clock, claims, leases, job, gpu_type) + leases.terms.lease:
                push(leases.bids, Item(-there, -floor.speed[job_class, other], job, other))


@helper
def _update_accounts(floor: Floor, clock: Records, live: Live, claims: Claims, leases: Leases) -> None:
    for account in leases.accounts:
        account.guessed, account.due = 0.0, 0.0
    for position in range(live.tally.listed):
        number = live.listed[position]
        job, unbooked = floor.jobs[number], claims.unbooked[number]
        own = floor.classes[job.job_class]
        account = leases.accounts[own.account]
        account.lag += own.worth * (unbooked.owed - unbooked.received)
        unbooked.owed, unbooked.received = 0.0, 0.0
        if job.left > 0:
            account.due += own.worth * job.promised_speed
            account.guessed += own.worth * job.promised_speed * (clock.now - claims.standing[number].credited_to)
    for account in leases.accounts:
        most = MOST_TEAM_LEASES * leases.terms.lease * account.due
        account.lag = min(max(account.lag + account.guessed, -most), most) - account.guessed
