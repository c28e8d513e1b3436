"""What leases keep, and a job's score: how much it is owed on a GPU type."""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Floats, Ints
from soroush_sched.jit import helper, routine
from soroush_sched.simulator.heap import Heap, Item, push_onto
from soroush_sched.simulator.mechanisms.live.claims import Claims
from soroush_sched.simulator.mechanisms.live.lines import Lines, join
from soroush_sched.simulator.state import NONE, Floor, Records, record

TERMS = record(floats="lease next_review", flags="follows_teams")

ACCOUNT = record(floats="lag guessed due")
"""A team's work owed less received, what its newcomers seem to be owed, and its rate now, all in average GPUs."""

LEASES_WITHOUT_SHARES = 100
"""A team that is due nothing counts as so far ahead that it gets only the GPUs that no other team wants."""

TYPE_STATE = record(ints="reserved_for tenants")
"""The gang that holds the reservation, and the length of the type's heap of tenants."""


class Leases(NamedTuple):
    terms: Records
    by_type: Records
    bids: Heap  # of a job for a type, the highest score first
    tenants: Records  # (types, items): a heap of the jobs that run on each type, the lowest score first
    lifted: Ints  # tenants whose seats are free for a moment, to see whether a bidder fits
    accounts: Records
    holding: Floats  # by account; the same array as the stays keep
    secure_until: Floats  # by job: one that a reservation has seated cannot be displaced for a lease


@helper
def lag(floor: Floor, clock: Records, claims: Claims, job: int, gpu_type: int) -> float:
    """Time owed less time received. It is exact for a job that waits, or has just been settled."""
    uncredited = claims.by_job[job, gpu_type].share * (clock.now - claims.standing[job].credited_to)
    return float(claims.by_job[job, claims.twin[floor.jobs[job].job_class, gpu_type]].lag + uncredited)


@helper
def own_score(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int, gpu_type: int) -> float:
    """The lag that the job would have after one more lease without this type."""
    return lag(floor, clock, claims, job, gpu_type) + float(leases.terms.lease * claims.by_job[job, gpu_type].share)


@helper
def team_score(floor: Floor, claims: Claims, leases: Leases, job: int) -> float:
    """How long the job's team would be behind after one more lease as it is now.

    Each job may be a lease ahead or behind, and its lag ends with it. Over thousands of jobs that adds up to more
    than a team's whole share, so the team's lag counts too.
    """
    if not leases.terms.follows_teams:
        return 0.0
    number = floor.classes[floor.jobs[job].job_class].account
    account, holding = leases.accounts[number], leases.holding[number]
    if account.due == 0:
        return float(-LEASES_WITHOUT_SHARES * leases.terms.lease * claims.standing[job].known)
    behind = account.lag + account.guessed + leases.terms.lease * (account.due - holding)
    return float(behind / max(account.due, holding))


@helper
def score(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int, gpu_type: int) -> float:
    if leases.by_type[gpu_type].reserved_for == job:
        return np.inf
    return own_score(floor, clock, claims, leases, job, gpu_type) + team_score(floor, claims, leases, job)


@helper
def favourite(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int) -> tuple[int, float]:
    """The type on which a job scores highest, and that score. NONE while no servers that are up can run it."""
    best, highest = NONE, -np.inf
    for gpu_type in range(len(floor.gpu_types)):
        own = own_score(floor, clock, claims, leases, job, gpu_type)
        if floor.speed[floor.jobs[job].job_class, gpu_type] > 0 and own > highest:
            best, highest = gpu_type, own
    return best, highest


@routine
def wait(floor: Floor, clock: Records, claims: Claims, lines: Lines, leases: Leases, job: int) -> None:
    gpu_type, highest = favourite(floor, clock, claims, leases, job)
    for reserved_type, state in enumerate(leases.by_type):
        if state.reserved_for == job:  # two that are alike then each head a line
            gpu_type, highest = reserved_type, np.inf
    if gpu_type != NONE:
        join(lines, job, gpu_type, -highest)


@routine
def list_tenant(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int, gpu_type: int) -> None:
    """Of two that score the same, the later job is displaced first."""
    own, state = score(floor, clock, claims, leases, job, gpu_type), leases.by_type[gpu_type]
    push_onto(leases.tenants[gpu_type], state.tenants, Item(own, -float(job), job, gpu_type))
    state.tenants += 1
