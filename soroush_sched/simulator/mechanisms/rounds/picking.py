"""Choose the jobs of one round on one GPU type: by the type's totals as Gavel does, and then on actual servers."""

from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.jit import helper
from soroush_sched.simulator.mechanisms.rounds.queueing import are_available, line_up, members
from soroush_sched.simulator.mechanisms.rounds.state import Rounds, Scratch
from soroush_sched.simulator.placement import clear, has_gpus_for, keep, pair_of, place
from soroush_sched.simulator.state import NONE, Floor, Records


@helper
def pick(floor: Floor, rounds: Rounds, scratch: Scratch, clock: Records, gpu_type: int, top_up: bool) -> None:
    """Add this type's entries to `scratch.picked`. A `top_up` only fills the room that is left."""
    rules, first = rounds.rules, rounds.rules.picked
    length = line_up(floor, rounds, scratch, clock, gpu_type, top_up)
    if not top_up:
        clear(floor, gpu_type)
        _pick_by_totals(floor, rounds, scratch, clock, gpu_type, length)
        if _seat_all(floor, rounds, scratch, gpu_type, first):
            return
        # The totals fit but the servers are too fragmented, so start again in order of priority.
        clear(floor, gpu_type)
        for position in range(first, rules.picked):
            entry = rounds.entries[scratch.picked[position]]
            _mark(rounds, entry.job, entry.other, NONE)
        rules.picked = first
    _seat_in_order(floor, rounds, scratch, gpu_type, length)


@helper
def _mark(rounds: Rounds, job: int, other: int, picked_in: int) -> None:
    rounds.turns[job].picked_in = picked_in
    if other != NONE:
        rounds.turns[other].picked_in = picked_in


@helper
def _add_to_round(rounds: Rounds, scratch: Scratch, candidate: int, gpu_type: int) -> None:
    rounds.entries[candidate].gpu_type = gpu_type
    scratch.picked[rounds.rules.picked] = candidate
    rounds.rules.picked += 1


@helper
def _pick_by_totals(floor: Floor, rounds: Rounds, scratch: Scratch, clock: Records, gpu_type: int, length: int) -> None:
    """Gavel's rule: go down the queue, and take whatever fits in what the type has left in all."""
    capacity = rounds.type_capacity[gpu_type]
    gpus, cpus, memory = capacity.gpu + FIT_TOLERANCE, capacity.cpu + FIT_TOLERANCE, capacity.memory + FIT_TOLERANCE
    for position in range(length):
        candidate = scratch.queue[position]
        job, other = members(rounds, clock, candidate)
        gang = pair_of(floor, job, other)
        fits = gang.gpus * gang.parts <= gpus and gang.cpus * gang.parts <= cpus and gang.memory * gang.parts <= memory
        if fits and are_available(floor, rounds, job, other):
            gpus -= gang.gpus * gang.parts
            cpus -= gang.cpus * gang.parts
            memory -= gang.memory * gang.parts
            _mark(rounds, job, other, rounds.rules.round)
            if candidate < len(rounds.entries):  # as in Gavel, a newcomer takes a place but does not run
                _add_to_round(rounds, scratch, candidate, gpu_type)


@helper
def _stay(floor: Floor, rounds: Rounds, entry: Records, gpu_type: int) -> bool:
    """Seat an entry where it ran in the last round, if it did and that is free."""
    turn = rounds.turns[entry.job]
    was_here = floor.jobs[entry.job].pool != NONE and turn.gpu_type == gpu_type and turn.partner == entry.other
    entry.stays = was_here and keep(floor, pair_of(floor, entry.job, entry.other))
    return bool(entry.stays)


@helper
def _move(floor: Floor, rounds: Rounds, candidate: int, gpu_type: int) -> bool:
    gang = pair_of(floor, rounds.entries[candidate].job, rounds.entries[candidate].other)
    return has_gpus_for(floor, gang, gpu_type) and place(floor, gang, gpu_type, rounds.claims[candidate, gpu_type].pool)


@helper
def _gpus(floor: Floor, entry: Records) -> float:
    own = floor.classes[floor.jobs[entry.job].job_class]
    return float(own.gpus * own.parts)


@helper
def _seat_all(floor: Floor, rounds: Rounds, scratch: Scratch, gpu_type: int, first: int) -> bool:
    """Jobs that ran here stay where they are. The others are seated from the largest to the smallest."""
    unseated, largest = 0, 0.0
    for position in range(first, rounds.rules.picked):
        entry = rounds.entries[scratch.picked[position]]
        if not _stay(floor, rounds, entry, gpu_type):
            scratch.spare_queue[unseated] = scratch.picked[position]
            unseated, largest = unseated + 1, max(largest, _gpus(floor, entry))
    while unseated > 0:
        smaller, next_largest = 0, 0.0
        for position in range(unseated):
            candidate = scratch.spare_queue[position]
            gpus = _gpus(floor, rounds.entries[candidate])
            if gpus < largest:
                scratch.spare_queue[smaller] = candidate
                smaller, next_largest = smaller + 1, max(next_largest, gpus)
            elif not _move(floor, rounds, candidate, gpu_type):
                return False
        unseated, largest = smaller, next_largest
    return True


@helper
def _seat_in_order(floor: Floor, rounds: Rounds, scratch: Scratch, gpu_type: int, length: int) -> None:
    for position in range(length):
        candidate = scratch.queue[position]
        if candidate >= len(rounds.entries):
            continue
        entry = rounds.entries[candidate]
        if not are_available(floor, rounds, entry.job, entry.other):
            continue
        if _stay(floor, rounds, entry, gpu_type) or _move(floor, rounds, candidate, gpu_type):
            _mark(rounds, entry.job, entry.other, rounds.rules.round)
            _add_to_round(rounds, scratch, candidate, gpu_type)
