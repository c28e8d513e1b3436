"""What leases keep, and a job's score: how much it is owed on a GPU type."""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Floats, Ints
from soroush_sched.jit import helper
from soroush_sched.simulator.heap import Heap
from soroush_sched.simulator.mechanisms.live.claims import Claims
from soroush_sched.simulator.mechanisms.live.lines import Lines, join
from soroush_sched.simulator.state import NONE, Floor, Records, record

TERMS = record(floats="lease next_review", flags="follows_teams")

TYPE_STATE = record(floats="reserved_gpus", ints="reserved_for tenants")
"""The GPUs that are kept free for a gang, and the length of the type's heap of tenants."""


class Leases(NamedTuple):
    terms: Records
    by_type: Records
    bids: Heap  # of a job for a type, the highest score first
    tenants: Records  # (types, items): a heap of the jobs that run on each type, the lowest score first
    lifted: Ints  # tenants whose seats are free for a moment, to see whether a bidder fits
    team_lag: Floats  # (teams, types): GPU-seconds that finished jobs left owing or owed
    team_gpus: Floats


@helper
def lag(floor: Floor, clock: Records, claims: Claims, job: int, gpu_type: int) -> float:
    """Time owed less time received. It is exact for a job that waits, or has just been settled."""
    uncredited = claims.by_job[job, gpu_type].share * (clock.now - claims.standing[job].credited_to)
    return float(claims.by_job[job, claims.twin[floor.jobs[job].job_class, gpu_type]].lag + uncredited)


@helper
def score(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int, gpu_type: int) -> float:
    """The lag that the job would have after one more lease without this type."""
    return lag(floor, clock, claims, job, gpu_type) + float(leases.terms.lease * claims.by_job[job, gpu_type].share)


@helper
def favourite(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int) -> tuple[int, float]:
    """The type on which a job scores highest, and that score. NONE while no servers that are up can run it."""
    best, highest = NONE, -np.inf
    for gpu_type in range(len(floor.gpu_types)):
        own = score(floor, clock, claims, leases, job, gpu_type)
        if floor.speed[floor.jobs[job].job_class, gpu_type] > 0 and own > highest:
            best, highest = gpu_type, own
    return best, highest


@helper
def wait(floor: Floor, clock: Records, claims: Claims, lines: Lines, leases: Leases, job: int) -> None:
    gpu_type, highest = favourite(floor, clock, claims, leases, job)
    if gpu_type != NONE:
        join(lines, job, gpu_type, -highest)
