"""Choose the jobs of one round on one GPU type: Gavel's order of priority, and then actual servers."""

from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.jit import helper
from soroush_sched.simulator.placement import clear, gang_of, keep, place
from soroush_sched.simulator.state import Floor, Records, Rounds, Scratch

OVERDUE_ROUNDS = 3
STARVED_ROUNDS = 10
"""A job that has been owed this many rounds while later jobs ran, and it did not, goes to the front of the queue.

Each policy call resets the time received, so without this a small share may never come to the front.
Policies that do not backfill keep their own order.
"""


@helper
def _members(rounds: Rounds, clock: Records, candidate: int) -> tuple[int, int]:
    """Candidates past the entries are jobs that have arrived but have not been through the policy."""
    if candidate >= len(rounds.entries):
        return clock.known + candidate - len(rounds.entries), -1
    return rounds.entries[candidate].job, rounds.entries[candidate].other


@helper
def _is_available(floor: Floor, clock: Records, job: int) -> bool:
    return bool(job < 0 or (floor.jobs[job].left > 0 and floor.jobs[job].picked_round != clock.round))


@helper
def _mark(floor: Floor, job: int, other: int, picked_round: int) -> None:
    floor.jobs[job].picked_round = picked_round
    if other >= 0:
        floor.jobs[other].picked_round = picked_round


@helper
def _urgency(share: float, behind: float, round_length: float) -> tuple[float, float]:
    """Whoever is owed most goes first.

    The overdue go by how long they have been so. Then, where the shares cannot all be met, small ones fall
    behind no faster than large ones.
    """
    if share > 0 and behind > OVERDUE_ROUNDS * round_length:
        return 2.0, (behind - OVERDUE_ROUNDS * round_length) / share
    return 1.0 if share > 0 else 0.0, behind


@helper
def _line_up(floor: Floor, rounds: Rounds, scratch: Scratch, clock: Records, gpu_type: int, backfills: bool) -> int:
    """Write the candidates into the queue, and their keys: priority, deficit and share."""
    length, keys = 0, scratch.keys
    for candidate in range(len(rounds.entries) + clock.admitted - clock.known):
        job, other = _members(rounds, clock, candidate)
        if not (_is_available(floor, clock, job) and _is_available(floor, clock, other)):
            continue
        priority = deficit = share = 0.0
        if candidate < len(rounds.entries):
            claim = rounds.claims[candidate, gpu_type]
            priority, deficit, share = claim.share / claim.received, claim.deficit, claim.share
            owed = share * (clock.now + clock.round_length - clock.installed_at)
            behind = deficit + owed - (claim.received - clock.round_length / 2)  # here, if it missed this round too
            if clock.most_owed_first:
                priority, deficit = _urgency(share, behind, clock.round_length)
            if clock.backfills and behind > 0 and floor.jobs[job].lag >= STARVED_ROUNDS * clock.round_length:
                priority *= 1e12
        if rounds.speed[floor.jobs[job].job_class, gpu_type] > 0 and (share > 0 or (backfills and other < 0)):
            keys[candidate, 0], keys[candidate, 1], keys[candidate, 2] = priority, deficit, share
            scratch.queue[length] = candidate
            length += 1
    return length


@helper
def _goes_before(keys: Floats, one: int, other: int) -> bool:
    column = 0 if keys[one, 0] != keys[other, 0] else 1 if keys[one, 1] != keys[other, 1] else 2
    return bool(keys[one, column] > keys[other, column])


@helper
def _sort(keys: Floats, queue: Ints, spare: Ints, length: int) -> None:
    """A stable merge sort by falling keys. numba's own sorts allocate, and take one key only."""
    width = 1
    while width < length:
        for low in range(0, length - width, 2 * width):
            middle, high = low + width, min(low + 2 * width, length)
            left, right = low, middle
            for position in range(low, high):
                if left < middle and (right == high or not _goes_before(keys, queue[right], queue[left])):
                    spare[position], left = queue[left], left + 1
                else:
                    spare[position], right = queue[right], right + 1
            for position in range(low, high):
                queue[position] = spare[position]
        width *= 2


@helper
def _pick_by_totals(
    floor: Floor, rounds: Rounds, scratch: Scratch, clock: Records, gpu_type: int, length: int, picked: int
) -> int:
    """Gavel's rule: go down the queue, and take whatever fits in what the type has left in all."""
    capacity = rounds.type_capacity[gpu_type]
    gpus, cpus, memory = capacity[0] + FIT_TOLERANCE, capacity[1] + FIT_TOLERANCE, capacity[2] + FIT_TOLERANCE
    for position in range(length):
        candidate = scratch.queue[position]
        job, other = _members(rounds, clock, candidate)
        gang = gang_of(floor, job, other)
        fits = gang.gpus * gang.parts <= gpus and gang.cpus * gang.parts <= cpus and gang.memory * gang.parts <= memory
        if fits and _is_available(floor, clock, job) and _is_available(floor, clock, other):
            gpus, cpus, memory = (
                gpus - gang.gpus * gang.parts,
                cpus - gang.cpus * gang.parts,
                memory - gang.memory * gang.parts,
            )
            _mark(floor, job, other, clock.round)
            if candidate < len(rounds.entries):  # as in Gavel, a newcomer takes a place but does not run
                scratch.picked[picked] = candidate
                picked += 1
    return picked


@helper
def _seat(
    floor: Floor,
    rounds: Rounds,
    scratch: Scratch,
    clock: Records,
    gpu_type: int,
    candidate: int,
    stay: bool,
    move: bool,
) -> bool:
    """Try the entry's servers of the last round if `stay`, and then any servers if `move`."""
    entry = rounds.entries[candidate]
    job, gang = floor.jobs[entry.job], gang_of(floor, entry.job, entry.other)
    was_here = job.last_round == clock.round - 1 and job.last_type == gpu_type and job.partner == entry.other
    entry.stays = stay and was_here and keep(floor, gang, job.shared_gpu, scratch.new_seats)
    if entry.stays:
        scratch.new_shared_gpu[candidate] = job.shared_gpu
        return True
    if not move:
        return False
    pool, may_span = rounds.claims[candidate, gpu_type].pool, rounds.spanning_speed[job.job_class, gpu_type] > 0
    seated, scratch.new_shared_gpu[candidate] = place(floor, gang, gpu_type, pool, may_span, scratch.new_seats)
    return seated


@helper
def pick(
    floor: Floor, rounds: Rounds, scratch: Scratch, clock: Records, gpu_type: int, backfills: bool, first: int
) -> int:
    """Add this type's entries to `scratch.picked` from position `first`, and return the new length."""
    length = _line_up(floor, rounds, scratch, clock, gpu_type, backfills)
    if length == 0:
        return first
    _sort(scratch.keys, scratch.queue, scratch.spare_queue, length)
    last = _pick_by_totals(floor, rounds, scratch, clock, gpu_type, length, first)

    # Jobs that ran here stay where they are. The others are seated from the largest to the smallest.
    clear(floor, gpu_type)
    size, seated = 2.0**62, True
    while size >= 0 and seated:
        next_size, staying = -1.0, size == 2.0**62
        for position in range(first, last):
            candidate = scratch.picked[position]
            entry = rounds.entries[candidate]
            own = floor.classes[floor.jobs[entry.job].job_class]
            if staying or (not entry.stays and own.gpus * own.parts == size):
                seated &= _seat(floor, rounds, scratch, clock, gpu_type, candidate, staying, not staying) or staying
            if not entry.stays and own.gpus * own.parts < size:
                next_size = max(next_size, own.gpus * own.parts)
        size = next_size
    if seated:
        return last

    # The totals fit but the servers are too fragmented, so seat one by one in order of priority instead.
    clear(floor, gpu_type)
    for position in range(first, last):
        _mark(
            floor,
            rounds.entries[scratch.picked[position]].job,
            rounds.entries[scratch.picked[position]].other,
            -1,
        )
    last = first
    for position in range(length):
        candidate = scratch.queue[position]
        job, other = _members(rounds, clock, candidate)
        available = (
            candidate < len(rounds.entries) and _is_available(floor, clock, job) and _is_available(floor, clock, other)
        )
        if available and _seat(floor, rounds, scratch, clock, gpu_type, candidate, True, True):
            _mark(floor, job, other, clock.round)
            scratch.picked[last] = candidate
            last += 1
    return last
