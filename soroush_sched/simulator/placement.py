"""Put a whole gang on actual servers of one GPU type, without oversubscribing any of them."""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Ints
from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.jit import helper
from soroush_sched.simulator.state import Floor, Records


class Gang(NamedTuple):
    """The equal parts of a job, or of a pair that shares its GPUs."""

    first_seat: int
    parts: int
    gpus: float  # of one part: 0, a fraction, or 1
    cpus: float
    memory: float


@helper
def gang_of(floor: Floor, job: int, other: int) -> Gang:
    own = floor.classes[floor.jobs[job].job_class]
    cpus, memory = own.cpus, own.memory
    if other >= 0:
        cpus += floor.classes[floor.jobs[other].job_class].cpus
        memory += floor.classes[floor.jobs[other].job_class].memory
    return Gang(floor.jobs[job].first_seat, own.parts, own.gpus, cpus, memory)


@helper
def clear(floor: Floor, gpu_type: int) -> None:
    for number in range(floor.type_start[gpu_type], floor.type_start[gpu_type + 1]):
        server = floor.servers[number]
        server.free_gpus, server.free_cpus, server.free_memory = server.gpus, server.cpus, server.memory
        for gpu in range(server.first_gpu, server.last_gpu):
            floor.shared_gpus[gpu] = 1.0


@helper
def _parts_that_fit(server: Records, gang: Gang, wanted: int) -> int:
    """Up to `wanted`. For a fractional job this counts CPUs and memory only."""
    fit = min(float(wanted), server.free_gpus) if gang.gpus == 1 else float(wanted)
    if gang.cpus * fit > server.free_cpus:
        fit = min(fit, server.free_cpus / gang.cpus + FIT_TOLERANCE)
    if gang.memory * fit > server.free_memory:
        fit = min(fit, server.free_memory / gang.memory + FIT_TOLERANCE)
    return int(fit) if fit > 0 else 0


@helper
def _take(floor: Floor, number: int, gang: Gang, parts: int, shared_gpu: int) -> None:
    """A negative number of parts gives them back."""
    server = floor.servers[number]
    server.free_cpus = max(server.free_cpus - gang.cpus * parts, 0.0)
    server.free_memory = max(server.free_memory - gang.memory * parts, 0.0)
    if shared_gpu >= 0:
        server.free_gpus -= 1.0 if floor.shared_gpus[shared_gpu] == 1 else 0.0
        floor.shared_gpus[shared_gpu] -= max(gang.gpus, 1e-12)
    else:
        server.free_gpus -= gang.gpus * parts


@helper
def _can_share(floor: Floor, server: Records, gpu: int, gang: Gang) -> bool:
    room = floor.shared_gpus[gpu]
    return bool(room + FIT_TOLERANCE >= gang.gpus and (room < 1 or server.free_gpus >= 1))


@helper
def keep(floor: Floor, gang: Gang, shared_gpu: int, new_seats: Ints) -> bool:
    """Seat a gang where it sat in the last round, if all of that is still free."""
    for seat in range(gang.first_seat, gang.first_seat + gang.parts):
        number = new_seats[seat] = floor.seats[seat]
        server = floor.servers[number]
        if _parts_that_fit(server, gang, 1) == 0 or (
            shared_gpu >= 0 and not _can_share(floor, server, shared_gpu, gang)
        ):
            for taken in range(gang.first_seat, seat):
                _take(floor, new_seats[taken], gang, -1, -1)
            return False
        _take(floor, number, gang, 1, shared_gpu)
    return True


@helper
def _best_server(floor: Floor, gang: Gang, wanted: int, first: int, last: int) -> tuple[int, int, int]:
    """The server that takes the most parts, and of those the fullest. Returns it, the parts and a shared GPU."""
    best, most, best_gpu, least_left = -1, 0, -1, np.inf
    fractional = 0 < gang.gpus < 1
    for number in range(first, last):
        server = floor.servers[number]
        if gang.gpus == 1 and server.free_gpus < max(most, 1):
            continue
        parts, gpu, left = _parts_that_fit(server, gang, wanted), -1, server.free_gpus
        if parts > 0 and fractional:
            left = np.inf
            for candidate in range(server.first_gpu, server.last_gpu):
                room = floor.shared_gpus[candidate]
                waste = room if room < 1 else 1 + server.free_gpus  # opening a whole GPU comes last
                if waste < left and _can_share(floor, server, candidate, gang):
                    gpu, left = candidate, waste
            parts = 1 if gpu >= 0 else 0
        if parts > most or (parts == most > 0 and left < least_left):
            best, most, best_gpu, least_left = number, parts, gpu, left
            if parts == wanted and left <= wanted * gang.gpus:
                break
    return best, most, best_gpu


@helper
def place(floor: Floor, gang: Gang, gpu_type: int, pool: int, may_span: bool, new_seats: Ints) -> tuple[bool, int]:
    """Seat a gang on one server, by preference in `pool`, or else on as few as possible.

    Returns whether it fits, and the shared GPU of a fractional job.
    """
    first, last = floor.pool_start[pool], floor.pool_start[pool + 1]
    seat, end, shared_gpu = gang.first_seat, gang.first_seat + gang.parts, -1
    while seat < end:
        number, parts, shared_gpu = _best_server(floor, gang, end - seat, first, last)
        whole_type = last - first == floor.type_start[gpu_type + 1] - floor.type_start[gpu_type]
        if parts < end - seat and not whole_type:
            first, last = floor.type_start[gpu_type], floor.type_start[gpu_type + 1]
            continue
        if parts == 0 or (parts < end - seat and not may_span):
            for taken in range(gang.first_seat, seat):
                _take(floor, new_seats[taken], gang, -1, -1)
            return False, -1
        _take(floor, number, gang, parts, shared_gpu)
        for _ in range(parts):
            new_seats[seat] = number
            seat += 1
    return True, shared_gpu
