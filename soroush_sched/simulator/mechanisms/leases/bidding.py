"""Serve the bids for each GPU type from the highest score down: from free room, or else by displacing tenants."""

from soroush_sched.jit import helper, kernel
from soroush_sched.simulator.heap import Item, pop, pop_from, push, push_onto
from soroush_sched.simulator.mechanisms.leases.state import Leases, lag, score, wait
from soroush_sched.simulator.mechanisms.live.claims import Claims
from soroush_sched.simulator.mechanisms.live.lines import Lines, drop_lines, is_head, leave
from soroush_sched.simulator.mechanisms.live.stays import Live, is_running, start, stop
from soroush_sched.simulator.placement import Gang, gang_of, has_gpus_for, keep, place, release
from soroush_sched.simulator.state import NONE, Books, Floor, Records

RESERVING_LEASES = 1
"""A job that has been owed so many leases on a type, and does not fit, has the GPUs that come free kept for it."""


@kernel
def serve_bids(
    floor: Floor, books: Books, clock: Records, live: Live, claims: Claims, lines: Lines, leases: Leases, reviewed: bool
) -> bool:
    """Tenants can be displaced only right after a review. Returns whether some room may have been passed over."""
    drop_lines(lines, False)
    for state in leases.by_type:
        state.reserved_for, state.reserved_gpus = NONE, 0.0
    for position in range(lines.tally.listed):
        _bid(floor, clock, claims, leases, lines.lines[lines.listed[position]].head, reviewed)

    again = reviewed
    while leases.bids.state.length > 0:
        bid = pop(leases.bids)
        job, moves = bid.job, is_running(floor, bid.job)
        if not (live.stays[job].since < clock.now if moves else is_head(lines, job)):
            continue  # it has been served, or another has come before it
        gang = gang_of(floor, job)
        gpu_type = _find_room(floor, claims, leases, gang, bid.gpu_type)
        if gpu_type == NONE and reviewed and _displace(floor, books, clock, live, claims, lines, leases, gang, bid):
            gpu_type = bid.gpu_type
        if gpu_type == NONE:
            if not moves:
                _reserve(floor, clock, live, claims, leases, gang, bid.gpu_type)
            continue
        if moves:
            release(floor, gang)
            stop(floor, books, clock, live, job, False)
        else:
            _bid(floor, clock, claims, leases, leave(lines, job), reviewed)
        start(floor, books, clock, live, job, gpu_type)
        for state in leases.by_type:
            again |= state.reserved_for == job
    return again


@helper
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
def _find_room(floor: Floor, claims: Claims, leases: Leases, gang: Gang, wanted: int) -> int:
    """Place the gang in free room on the type that it wants, or on one that is just as fast. Returns the type."""
    types = len(floor.gpu_types)
    for step in range(types):
        gpu_type = (wanted + step) % types
        if floor.speed[gang.job_class, gpu_type] != floor.speed[gang.job_class, wanted]:
            continue
        spare_gpus = floor.gpu_types[gpu_type].free_gpus - leases.by_type[gpu_type].reserved_gpus
        if gang.gpus > 0 and leases.by_type[gpu_type].reserved_gpus > 0 and spare_gpus < gang.gpus * gang.parts:
            continue
        if has_gpus_for(floor, gang, gpu_type) and place(floor, gang, gpu_type, claims.by_job[gang.job, gpu_type].pool):
            return gpu_type
    return NONE


@helper
def _reserve(
    floor: Floor, clock: Records, live: Live, claims: Claims, leases: Leases, gang: Gang, gpu_type: int
) -> None:
    state, gpus = leases.by_type[gpu_type], gang.gpus * gang.parts
    is_overdue = lag(floor, clock, claims, gang.job, gpu_type) >= RESERVING_LEASES * leases.terms.lease
    if gpus > 1 and is_overdue and state.reserved_for == NONE and live.in_use[gpu_type].jobs > 0:
        state.reserved_for, state.reserved_gpus = gang.job, gpus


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
    if state.reserved_for != NONE:
        return False
    highest = -bid.key - leases.terms.lease
    lifted, next_try, placed = 0, 1, False
    while not placed and state.tenants > 0 and tenants[0].key <= highest:
        tenant = pop_from(tenants, state.tenants).job
        state.tenants -= 1
        if is_running(floor, tenant) and live.stays[tenant].since < clock.now:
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
            own = score(floor, clock, claims, leases, tenant, bid.gpu_type)
            push_onto(tenants, state.tenants, Item(own, -float(tenant), tenant, bid.gpu_type))
            state.tenants += 1
        else:
            stop(floor, books, clock, live, tenant, False)
            wait(floor, clock, claims, lines, leases, tenant)
            _bid(floor, clock, claims, leases, tenant, True)
    return placed
