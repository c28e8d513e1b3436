"""Keep room for a job that is next but does not fit, and let others backfill where they cannot delay it.

The plan goes by time limits. It never looks at how long a job will really run.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Ints
from soroush_sched.jit import helper, routine
from soroush_sched.simulator.heap import Heap, Item, pop, push
from soroush_sched.simulator.mechanisms.live.stays import Live, is_current
from soroush_sched.simulator.placement import Gang, gang_of, has_gpus_for, keep, place, release, unplace
from soroush_sched.simulator.state import NONE, Floor, Records, record

RESERVATION = record(floats="starts_at kept_free", ints="job servers")
"""One for each GPU type. If it waits for a job with no time limit, `starts_at` is infinite and GPUs are `kept_free`."""

SPARE = record(floats="gpus cpus memory kept_gpus kept_cpus kept_memory", ints="server")
"""What a reserved server will have left once the job has started, and what is being kept from backfill."""


class Reservations(NamedTuple):
    by_type: Records
    spare: Records  # a type's reserved servers are listed from its first server on
    by_limit: Heap  # scratch
    lifted: Ints  # scratch


@routine
def plan(floor: Floor, clock: Records, live: Live, reservations: Reservations, gpu_type: int, pool: int) -> bool:
    """Free the running jobs' seats in the order of their limits until the job fits, and then put them all back."""
    reservation, by_limit = reservations.by_type[gpu_type], reservations.by_limit
    gang = gang_of(floor, reservation.job)
    by_limit.state.length = 0
    for position in range(live.ends.state.length):
        running = live.ends.items[position]
        if running.gpu_type == gpu_type and is_current(floor, live, running):
            stay, server = live.stays[running.job], floor.seats[floor.jobs[running.job].first_seat]
            # Among jobs without a limit, those on the emptiest server go first, and one server's go together.
            tie = server / len(floor.servers) - floor.servers[server].free_gpus
            push(by_limit, Item(max(stay.works_from + stay.time_limit, clock.now), tie, running.job, gpu_type))
    reservation.kept_free = _gpus_to_keep_free(floor, by_limit, gang, gpu_type)

    lifted, reservation.starts_at, reservation.servers = 0, clock.now, 0
    placed = has_gpus_for(floor, gang, gpu_type) and place(floor, gang, gpu_type, pool)
    while not placed and by_limit.state.length > 0:
        ending = pop(by_limit)
        release(floor, gang_of(floor, ending.job))
        reservations.lifted[lifted], reservation.starts_at = ending.job, ending.key
        lifted += 1
        ends_together = by_limit.state.length > 0 and by_limit.items[0].key == ending.key < np.inf
        placed = not ends_together and has_gpus_for(floor, gang, gpu_type) and place(floor, gang, gpu_type, pool)
    if placed:
        _note_spare(floor, reservations, gang, gpu_type)
        unplace(floor, gang)
    for position in range(lifted):
        keep(floor, gang_of(floor, reservations.lifted[position]))
    return placed


@helper
def _gpus_to_keep_free(floor: Floor, running: Heap, gang: Gang, gpu_type: int) -> float:
    """All that the gang needs, unless it cannot start until a large job ends, which will then bring its own GPUs."""
    needed = gang.gpus * gang.parts
    lacking = needed - floor.gpu_types[gpu_type].free_gpus
    if gang.gpus < 1 or floor.classes[gang.job_class].choosy:
        return needed
    all_small_jobs, least_large_job = 0.0, needed
    for item in running.items[: running.state.length]:
        own = floor.classes[floor.jobs[item.job].job_class]
        gpus = np.ceil(own.gpus * own.parts)
        if gpus < lacking:
            all_small_jobs += gpus
        else:
            least_large_job = min(least_large_job, gpus)
    return needed - least_large_job if all_small_jobs < lacking else needed


@helper
def _note_spare(floor: Floor, reservations: Reservations, gang: Gang, gpu_type: int) -> None:
    reservation, first = reservations.by_type[gpu_type], floor.gpu_types[gpu_type].first_server
    for seat in range(gang.first_seat, gang.first_seat + gang.parts):
        number = floor.new_seats[seat]
        if seat == gang.first_seat or number != floor.new_seats[seat - 1]:
            spare, server = reservations.spare[first + reservation.servers], floor.servers[number]
            spare.server, spare.gpus = number, server.free_gpus
            spare.cpus, spare.memory = server.free_cpus, server.free_memory
            reservation.servers += 1


@routine
def backfill(
    floor: Floor, clock: Records, live: Live, reservations: Reservations, gang: Gang, gpu_type: int, pool: int
) -> bool:
    """As `place`, but only where the job cannot delay the type's reservation, if there is one."""
    reservation = reservations.by_type[gpu_type]
    latest_end = clock.now + live.stays[gang.job].time_limit
    if reservation.job in (NONE, gang.job) or latest_end <= reservation.starts_at < np.inf:
        return place(floor, gang, gpu_type, pool)
    reserved, keeps_off = gang_of(floor, reservation.job), False
    if reservation.starts_at == np.inf and min(gang.gpus, reserved.gpus) > 0:
        # Any GPU that comes free may be the one that it needs, unless it could never run on that server.
        keeps_off = _free_gpus_for(floor, reserved, gpu_type) - gang.gpus * gang.parts < reservation.kept_free
        if keeps_off and not floor.classes[reserved.job_class].choosy:
            return False

    first = floor.gpu_types[gpu_type].first_server
    for position in range(first, first + reservation.servers):
        _withhold(floor, reservations.spare[position], gang)
    if keeps_off:
        _open_servers_for(floor, reserved, gpu_type, False)
    placed = place(floor, gang, gpu_type, pool)
    if keeps_off:
        _open_servers_for(floor, reserved, gpu_type, True)
    for position in range(first, first + reservation.servers):
        _restore(floor, reservations.spare[position], gang, placed)
    return placed


@helper
def _could_host(floor: Floor, server: Records, gang: Gang) -> bool:
    is_large_enough = server.gpus >= gang.gpus and server.cpus >= gang.cpus and server.memory >= gang.memory
    return bool(is_large_enough and floor.admitted[gang.job_class, server.pool])


@helper
def _free_gpus_for(floor: Floor, gang: Gang, gpu_type: int) -> float:
    of_type = floor.gpu_types[gpu_type]
    if not floor.classes[gang.job_class].choosy:
        return float(of_type.free_gpus)
    free = 0.0
    for server in floor.servers[of_type.first_server : of_type.last_server]:
        if _could_host(floor, server, gang):
            free += server.free_gpus
    return free


@helper
def _open_servers_for(floor: Floor, gang: Gang, gpu_type: int, is_open: bool) -> None:
    of_type = floor.gpu_types[gpu_type]
    for server in floor.servers[of_type.first_server : of_type.last_server]:
        if _could_host(floor, server, gang):
            server.open = is_open


@helper
def _withhold(floor: Floor, spare: Records, gang: Gang) -> None:
    server = floor.servers[spare.server]
    spare.kept_gpus = server.free_gpus - spare.gpus if server.free_gpus > spare.gpus else 0.0
    spare.kept_cpus = server.free_cpus - spare.cpus if server.free_cpus > spare.cpus else 0.0
    spare.kept_memory = server.free_memory - spare.memory if server.free_memory > spare.memory else 0.0
    server.free_gpus -= spare.kept_gpus
    server.free_cpus -= spare.kept_cpus
    server.free_memory -= spare.kept_memory
    server.open = not 0 < gang.gpus < 1  # a fraction could keep a shared GPU from ever coming free


@helper
def _restore(floor: Floor, spare: Records, gang: Gang, placed: bool) -> None:
    server = floor.servers[spare.server]
    server.free_gpus += spare.kept_gpus
    server.free_cpus += spare.kept_cpus
    server.free_memory += spare.kept_memory
    server.open = True
    for seat in range(gang.first_seat, gang.first_seat + gang.parts * placed):
        if floor.new_seats[seat] == spare.server:
            spare.gpus -= gang.gpus
            spare.cpus = max(spare.cpus - gang.cpus, 0.0)
            spare.memory = max(spare.memory - gang.memory, 0.0)
