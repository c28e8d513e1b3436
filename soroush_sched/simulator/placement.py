"""Put a whole gang on actual servers of one GPU type, without oversubscribing any of them."""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Ints
from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.jit import helper, routine
from soroush_sched.simulator.state import NONE, Floor, Records

AISLE_SERVERS = 16


class Gang(NamedTuple):
    """The equal parts of a job, or of a pair that shares its GPUs."""

    job: int
    first_seat: int
    parts: int
    gpus: float  # of one part: 0, a fraction, or a whole number
    cpus: float
    memory: float
    job_class: int
    other_class: int  # the partner's, or else the job's own again


@helper
def gang_of(floor: Floor, job: int) -> Gang:
    job_class = floor.jobs[job].job_class
    own = floor.classes[job_class]
    return Gang(job, floor.jobs[job].first_seat, own.parts, own.gpus, own.cpus, own.memory, job_class, job_class)


@helper
def pair_of(floor: Floor, job: int, other: int) -> Gang:
    """The two sit in the first one's seats. `other` may be NONE."""
    gang = gang_of(floor, job)
    if other == NONE:
        return gang
    partner = gang_of(floor, other)
    cpus, memory = gang.cpus + partner.cpus, gang.memory + partner.memory
    return Gang(job, gang.first_seat, gang.parts, gang.gpus, cpus, memory, gang.job_class, partner.job_class)


@helper
def has_gpus_for(floor: Floor, gang: Gang, gpu_type: int) -> bool:
    """A quick test that rules out most hopeless searches."""
    return bool(gang.gpus < 1 or floor.gpu_types[gpu_type].free_gpus >= gang.gpus * gang.parts)


@helper
def clear(floor: Floor, gpu_type: int) -> None:
    for number in range(floor.gpu_types[gpu_type].first_server, floor.gpu_types[gpu_type].last_server):
        server = floor.servers[number]
        _free_gpus(floor, number, server.gpus - server.free_gpus)
        server.free_cpus, server.free_memory = server.cpus, server.memory
        for gpu in range(server.first_gpu, server.last_gpu):
            floor.shared_gpus[gpu].room, floor.shared_gpus[gpu].jobs = 1.0, 0


@helper
def _free_gpus(floor: Floor, number: int, gpus: float) -> None:
    server = floor.servers[number]
    server.free_gpus += gpus
    floor.aisles[number // AISLE_SERVERS].free_gpus += gpus
    floor.gpu_types[server.gpu_type].free_gpus += gpus


@helper
def _take(floor: Floor, number: int, gang: Gang, parts: int, shared_gpu: int) -> None:
    """A negative number of parts gives them back."""
    server = floor.servers[number]
    server.free_cpus = min(max(server.free_cpus - gang.cpus * parts, 0.0), server.cpus)
    server.free_memory = min(max(server.free_memory - gang.memory * parts, 0.0), server.memory)
    whole_gpus = gang.gpus * parts
    if shared_gpu != NONE:
        gpu = floor.shared_gpus[shared_gpu]
        was_in_use = gpu.jobs > 0
        gpu.jobs += parts
        gpu.room = gpu.room - gang.gpus * parts if gpu.jobs > 0 else 1.0
        whole_gpus = int(gpu.jobs > 0) - int(was_in_use)
    _free_gpus(floor, number, -whole_gpus)


@helper
def _give_back(floor: Floor, gang: Gang, seats: Ints, parts: int, shared_gpu: int) -> None:
    for seat in range(gang.first_seat, gang.first_seat + parts):
        _take(floor, seats[seat], gang, -1, shared_gpu)


@routine
def release(floor: Floor, gang: Gang) -> None:
    """Free the seats in which a gang runs."""
    _give_back(floor, gang, floor.seats, gang.parts, floor.jobs[gang.job].shared_gpu)


@helper
def unplace(floor: Floor, gang: Gang) -> None:
    """Free the seats that `place` has just found."""
    _give_back(floor, gang, floor.new_seats, gang.parts, floor.jobs[gang.job].new_shared_gpu)


@helper
def _parts_that_fit(server: Records, gang: Gang, wanted: int) -> int:
    """Up to `wanted`. For a fractional job this counts CPUs and memory only."""
    fit = float(wanted) if server.open else 0.0
    if gang.gpus >= 1 and gang.gpus * fit > server.free_gpus:
        fit = server.free_gpus / gang.gpus
    if gang.cpus * fit > server.free_cpus:
        fit = min(fit, server.free_cpus / gang.cpus + FIT_TOLERANCE)
    if gang.memory * fit > server.free_memory:
        fit = min(fit, server.free_memory / gang.memory + FIT_TOLERANCE)
    return int(fit)


@helper
def _can_share(floor: Floor, server: Records, gpu: int, gang: Gang) -> bool:
    shared = floor.shared_gpus[gpu]
    return bool(shared.room + FIT_TOLERANCE >= gang.gpus and (shared.jobs > 0 or server.free_gpus >= 1))


@helper
def keep(floor: Floor, gang: Gang) -> bool:
    """Seat a gang where it sat last, if all of that is still free."""
    job = floor.jobs[gang.job]
    for part in range(gang.parts):
        number = floor.new_seats[gang.first_seat + part] = floor.seats[gang.first_seat + part]
        server = floor.servers[number]
        has_gpu = job.shared_gpu == NONE or _can_share(floor, server, job.shared_gpu, gang)
        if not has_gpu or _parts_that_fit(server, gang, 1) == 0:
            _give_back(floor, gang, floor.seats, part, NONE)
            return False
        _take(floor, number, gang, 1, job.shared_gpu)
    job.new_shared_gpu = job.shared_gpu
    return True


@helper
def _fullest_shared_gpu(floor: Floor, server: Records, gang: Gang) -> tuple[int, float]:
    """The GPU for a fractional job, and the room on it. Opening a whole GPU comes last."""
    best, least_left = NONE, np.inf
    for gpu in range(server.first_gpu, server.last_gpu):
        shared = floor.shared_gpus[gpu]
        left = shared.room if shared.jobs > 0 else 1 + server.free_gpus
        if left < least_left and _can_share(floor, server, gpu, gang):
            best, least_left = gpu, left
    return best, least_left


@helper
def _has_nothing_better(aisle: Records, gang: Gang, wanted: int, most: int, least_left: float) -> bool:
    if aisle.free_gpus < gang.gpus * max(most, 1):
        return True
    is_empty = aisle.free_gpus == aisle.gpus
    return bool(is_empty and aisle.smallest >= least_left and min(aisle.largest // gang.gpus, wanted) <= most)


@helper
def _best_server(floor: Floor, gang: Gang, wanted: int, first: int, last: int) -> tuple[int, int, int]:
    """The server that takes the most parts, and of those the fullest. Returns it, the parts and a shared GPU."""
    best, most, best_gpu, least_left = NONE, 0, NONE, np.inf
    for aisle in range(first // AISLE_SERVERS, (last + AISLE_SERVERS - 1) // AISLE_SERVERS):
        if gang.gpus >= 1 and _has_nothing_better(floor.aisles[aisle], gang, wanted, most, least_left):
            continue
        for number in range(max(aisle * AISLE_SERVERS, first), min((aisle + 1) * AISLE_SERVERS, last)):
            server = floor.servers[number]
            if gang.gpus >= 1 and server.free_gpus < gang.gpus * max(most, 1):
                continue
            if most == wanted and gang.gpus >= 1 and server.free_gpus >= least_left:
                continue
            if not (floor.admitted[gang.job_class, server.pool] and floor.admitted[gang.other_class, server.pool]):
                continue
            parts, gpu, left = _parts_that_fit(server, gang, wanted), NONE, server.free_gpus
            if parts > 0 and 0 < gang.gpus < 1:
                gpu, left = _fullest_shared_gpu(floor, server, gang)
                parts = 0 if gpu == NONE else 1
            if parts > most or (parts == most > 0 and left < least_left):
                best, most, best_gpu, least_left = number, parts, gpu, left
                if parts == wanted and left <= wanted * gang.gpus:
                    return best, most, best_gpu
    return best, most, best_gpu


@routine
def place(floor: Floor, gang: Gang, gpu_type: int, pool: int) -> bool:
    """Seat a gang on one server, by preference in `pool`, or else on as few as possible. Says whether it fits.

    The seats are taken at once, and written to `new_seats`.
    """
    of_type, apart = floor.gpu_types[gpu_type], floor.classes[gang.job_class].apart
    may_span = floor.spanning_speed[gang.job_class, gpu_type] > 0
    first, last = floor.pool_start[pool], floor.pool_start[pool + 1]
    seated, shared_gpu = 0, NONE
    while seated < gang.parts:
        wanted = 1 if apart else gang.parts - seated
        number, parts, shared_gpu = _best_server(floor, gang, wanted, first, last)
        if parts < wanted and last - first < of_type.last_server - of_type.first_server:
            first, last = of_type.first_server, of_type.last_server
            continue
        if parts == 0 or (parts < gang.parts and not may_span):
            break
        _take(floor, number, gang, parts, shared_gpu)
        floor.servers[number].open = not apart
        for _ in range(parts):
            floor.new_seats[gang.first_seat + seated] = number
            seated += 1
    for seat in range(gang.first_seat, gang.first_seat + seated):
        floor.servers[floor.new_seats[seat]].open = True
    if seated < gang.parts:
        _give_back(floor, gang, floor.new_seats, seated, NONE)
        return False
    floor.jobs[gang.job].new_shared_gpu = shared_gpu
    return True


@helper
def sit_down(floor: Floor, gang: Gang, gpu_type: int) -> float:
    """Make the new seats the gang's own. Returns the job's speed there, alone."""
    job, spans = floor.jobs[gang.job], False
    for seat in range(gang.first_seat, gang.first_seat + gang.parts):
        floor.seats[seat] = floor.new_seats[seat]
        spans |= floor.seats[seat] != floor.seats[gang.first_seat]
    job.shared_gpu, job.pool = job.new_shared_gpu, floor.servers[floor.seats[gang.first_seat]].pool
    return float((floor.spanning_speed if spans else floor.speed)[gang.job_class, gpu_type])


@helper
def next_failure(floor: Floor, gang: Gang) -> float:
    """When the first of the gang's servers fails."""
    fails_at = np.inf
    for seat in range(gang.first_seat, gang.first_seat + gang.parts):
        fails_at = min(fails_at, floor.servers[floor.seats[seat]].fails_at)
    return fails_at
