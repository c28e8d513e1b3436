"""Serve the bids for each GPU type from the highest score down: from free room, or else by displacing tenants."""

import numpy as np

from soroush_sched.jit import helper, routine
from soroush_sched.simulator.heap import Item, pop, pop_from, push
from soroush_sched.simulator.mechanisms.leases.state import Leases, lag, list_tenant, score, wait
from soroush_sched.simulator.mechanisms.live.claims import Claims
from soroush_sched.simulator.mechanisms.live.lines import Lines, drop_lines, is_head, leave
from soroush_sched.simulator.mechanisms.live.stays import Live, is_running, start, stop
from soroush_sched.simulator.placement import Gang, gang_of, has_gpus_for, keep, place, release
from soroush_sched.simulator.state import NONE, Books, Floor, Records

RESERVING_LEASES = 1
"""A gang that has been owed so many leases on a type gets a reservation there.

It may then displace any tenant, whatever their scores, and keeps its GPUs for a lease. Scores alone would not do:
it must outbid many tenants at once, and its share is small. No GPU is kept idle for it, since it can take any back.
"""


@routine
def serve_bids(
    floor: Floor, books: Books, clock: Records, live: Live, claims: Claims, lines: Lines, leases: Leases, reviewed: bool
) -> None:
    """Tenants can be displaced only right after a review."""
    drop_lines(lines, False)
    for position in range(lines.tally.listed):
        _bid(floor, clock, claims, leases, lines.lines[lines.listed[position]].head, reviewed)

    while leases.bids.state.length > 0:
        bid = pop(leases.bids)
        job, moves = bid.job, is_running(floor, bid.job)
        if not (live.stays[job].since < clock.now if moves else is_head(lines, job)):
            continue  # it has been served, or another has come before it
        worth_now = score(floor, clock, claims, leases, job, bid.gpu_type)
        if worth_now < -bid.key:  # its team has been served meanwhile
            push(leases.bids, Item(-worth_now, bid.tie, job, bid.gpu_type))
            continue
        gang = gang_of(floor, job)
        gpu_type = _find_room(floor, claims, gang, bid.gpu_type)
        if gpu_type == NONE and reviewed and _displace(floor, books, clock, live, claims, lines, leases, gang, bid):
            gpu_type = bid.gpu_type
        if gpu_type == NONE:
            if not moves:
                _reserve(floor, clock, live, claims, lines, leases, gang, bid)
            continue
        if moves:
            release(floor, gang)
            stop(floor, books, clock, live, job, False)
        next_in_line = NONE if moves else leave(lines, job)
        start(floor, books, clock, live, job, gpu_type)
        _bid(floor, clock, claims, leases, next_in_line, reviewed)
        for state in leases.by_type:
            if state.reserved_for == job:
                state.reserved_for = NONE
                leases.secure_until[job] = clock.now + leases.terms.lease


@routine
def _bid(floor: Floor, clock: Records, claims: Claims, leases: Leases, job: int, reviewed: bool) -> None:
    if job == NONE:
        return
    job_class = floor.jobs[job].job_class
    for gpu_type in range(len(floor.gpu_types)):
        speed = floor.speed[job_class, gpu_type]
        may_have_room = floor.classes[job_class].gpus < 1 or floor.gpu_types[gpu_type].free_gpus > 0
        if speed > 0 and (reviewed or may_have_room):
            push(leases.bids, Item(-score(floor, clock, claims, leases, job, gpu_type), -speed, job, gpu_type))


@helper
def _find_room(floor: Floor, claims: Claims, gang: Gang, wanted: int) -> int:
    """Place the gang in free room on the type that it wants, or on one that is just as fast. Returns the type."""
    types = len(floor.gpu_types)
    for step in range(types):
        gpu_type = (wanted + step) % types
        if floor.speed[gang.job_class, gpu_type] != floor.speed[gang.job_class, wanted]:
            continue
        if has_gpus_for(floor, gang, gpu_type) and place(floor, gang, gpu_type, claims.by_job[gang.job, gpu_type].pool):
            return gpu_type
    return NONE


@helper
def _reserve(
    floor: Floor, clock: Records, live: Live, claims: Claims, lines: Lines, leases: Leases, gang: Gang, bid: Item
) -> None:
    """For a job that has found no room."""
    state = leases.by_type[bid.gpu_type]
    if live.in_use[bid.gpu_type].jobs == 0:  # no room will come, until a server does
        state.reserved_for = NONE if state.reserved_for == gang.job else state.reserved_for
        return
    is_overdue = lag(floor, clock, claims, gang.job, bid.gpu_type) >= RESERVING_LEASES * leases.terms.lease
    holds_none = lines.places[gang.job].rank > -np.inf
    if gang.gpus * gang.parts > 1 and is_overdue and holds_none and state.reserved_for == NONE:
        state.reserved_for, lines.places[gang.job].rank = gang.job, -np.inf
        push(leases.bids, Item(-np.inf, bid.tie, gang.job, bid.gpu_type))


@helper
def _displace(
    floor: Floor,
    books: Books,
    clock: Records,
    live: Live,
    claims: Claims,
    lines: Lines,
    leases: Leases,
    gang: Gang,
    bid: Item,
) -> bool:
    """Place the gang in the seats of tenants that score a lease less than it does, if they are enough."""
    state, tenants = leases.by_type[bid.gpu_type], leases.tenants[bid.gpu_type]
    is_owed = floor.jobs[gang.job].promised_time > 0 or lag(floor, clock, claims, gang.job, bid.gpu_type) > 0
    if not is_owed and state.reserved_for != gang.job:  # however far ahead a tenant may be
        return False
    highest = -bid.key - leases.terms.lease
    lifted, next_try, placed = 0, 1, False
    while not placed and state.tenants > 0 and tenants[0].key <= highest:
        listed = pop_from(tenants, state.tenants)
        tenant, state.tenants = listed.job, state.tenants - 1
        if is_running(floor, tenant) and live.stays[tenant].since < clock.now:
            worth_now = score(floor, clock, claims, leases, tenant, bid.gpu_type)
            if worth_now > listed.key:  # its team has lost GPUs meanwhile
                list_tenant(floor, clock, claims, leases, tenant, bid.gpu_type)
            else:
                release(floor, gang_of(floor, tenant))
                leases.lifted[lifted] = tenant
                lifted += 1
        is_last = state.tenants == 0 or tenants[0].key > highest
        if lifted > 0 and (lifted >= next_try or is_last) and has_gpus_for(floor, gang, bid.gpu_type):
            placed = place(floor, gang, bid.gpu_type, claims.by_job[gang.job, bid.gpu_type].pool)
            next_try = 2 * lifted  # a search for every tenant would take quadratic time

    # Whoever still fits where it was has not been disturbed. The most deserving go back first.
    for position in range(lifted - 1, -1, -1):
        tenant = leases.lifted[position]
        if keep(floor, gang_of(floor, tenant)):
            list_tenant(floor, clock, claims, leases, tenant, bid.gpu_type)
        else:
            stop(floor, books, clock, live, tenant, False)
            wait(floor, clock, claims, lines, leases, tenant)
            _bid(floor, clock, claims, leases, tenant, True)
    return placed
