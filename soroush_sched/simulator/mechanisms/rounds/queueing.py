"""Gavel's order of priority on one GPU type."""

from soroush_sched.arrays import Ints
from soroush_sched.jit import helper
from soroush_sched.simulator.mechanisms.rounds.state import Rounds, Scratch
from soroush_sched.simulator.state import NONE, Floor, Records

STARVED_ROUNDS = 10
"""A job that has been owed this many rounds while later jobs ran, and it did not, goes to the front of the queue.

Each policy call resets the time received, so without this a small share may never come to the front.
Policies that do not backfill keep their own order.
"""
OVERDUE_ROUNDS = 3
MOST_ROUNDS_AHEAD, MOST_ROUNDS_BEHIND = 3, 30
OVERDUE, OWED, UNOWED = 2.0, 1.0, 0.0  # priorities, when the most owed go first
SOLVER_NOISE = 1e-12


@helper
def members(rounds: Rounds, clock: Records, candidate: int) -> tuple[int, int]:
    if candidate >= len(rounds.entries):
        return clock.known + candidate - len(rounds.entries), NONE
    return rounds.entries[candidate].job, rounds.entries[candidate].other


@helper
def are_available(floor: Floor, rounds: Rounds, job: int, other: int) -> bool:
    """Neither has finished, nor been picked for this round."""
    if floor.jobs[job].left == 0 or rounds.turns[job].picked_in == rounds.rules.round:
        return False
    return bool(other == NONE or (floor.jobs[other].left > 0 and rounds.turns[other].picked_in != rounds.rules.round))


@helper
def line_up(floor: Floor, rounds: Rounds, scratch: Scratch, clock: Records, gpu_type: int, top_up: bool) -> int:
    """Write the candidates into the queue, the first in line first, and return its length.

    Those with a share of another type that is just as fast are left for the `top_up`, or they would move for nothing.
    """
    rules, length = rounds.rules, 0
    for candidate in range(len(rounds.entries) + clock.admitted - clock.known):
        job, other = members(rounds, clock, candidate)
        if not are_available(floor, rounds, job, other) or floor.speed[floor.jobs[job].job_class, gpu_type] == 0:
            continue
        rank = scratch.ranks[candidate]
        rank.priority, rank.deficit, rank.share, rank.starved = 0.0, 0.0, 0.0, False
        is_entry = candidate < len(rounds.entries)
        if is_entry:
            _rank(rounds, clock, rounds.claims[candidate, gpu_type], rounds.turns[job].lag, rank)
            if rules.follows_teams and rank.priority == OWED:
                _speak_for_team(rounds.accounts[floor.classes[floor.jobs[job].job_class].account], clock, rank)
        if rank.share == 0 and not (other == NONE and (rules.backfills or rules.last_resort)):
            continue
        deferred = rank.share == 0 and is_entry and _belongs_on_a_twin(floor, rounds, candidate, gpu_type)
        rules.deferred += deferred
        if deferred == top_up:
            scratch.queue[length] = candidate
            length += 1
    _sort(scratch.ranks, scratch.queue, scratch.spare_queue, length)
    return length


@helper
def _rank(rounds: Rounds, clock: Records, claim: Records, lag: float, rank: Records) -> None:
    rank.priority, rank.deficit, rank.share = claim.share / claim.received, claim.deficit, claim.share
    owed = claim.share * (clock.now + clock.round_length - clock.installed_at)
    behind = claim.deficit + owed - (claim.received - clock.round_length / 2)  # if it missed this round too
    is_owed = behind > 0 and claim.share > SOLVER_NOISE
    rank.starved = rounds.rules.backfills and is_owed and lag >= STARVED_ROUNDS * clock.round_length
    if not rounds.rules.most_owed_first:
        return
    overdue = behind - OVERDUE_ROUNDS * clock.round_length
    if claim.share > 0 and overdue > 0:
        # By how long they have been so. Where the shares cannot all be met, small ones then fall behind no faster.
        rank.priority, rank.deficit = OVERDUE, overdue / claim.share
    else:
        rank.priority, rank.deficit = OWED if claim.share > 0 else UNOWED, behind


@helper
def _speak_for_team(account: Records, clock: Records, rank: Records) -> None:
    """Thousands of jobs can each be within a round of their shares while their team is far behind its own."""
    overdue = account.lag / account.due - OVERDUE_ROUNDS * clock.round_length if account.due > 0 else 0.0
    if overdue > 0:
        rank.priority, rank.deficit = OVERDUE, rank.deficit + overdue


@helper
def _belongs_on_a_twin(floor: Floor, rounds: Rounds, entry: int, gpu_type: int) -> bool:
    job = rounds.entries[entry].job
    if floor.jobs[job].pool != NONE and rounds.turns[job].gpu_type == gpu_type:
        return False
    job_class = floor.jobs[job].job_class
    for twin in range(len(floor.gpu_types)):
        if rounds.claims[entry, twin].share > 0 and floor.speed[job_class, twin] == floor.speed[job_class, gpu_type]:
            return True
    return False


@helper
def _goes_before(one: Records, other: Records) -> bool:
    if one.starved != other.starved:
        return bool(one.starved)
    if one.priority != other.priority:
        return bool(one.priority > other.priority)
    if one.deficit != other.deficit:
        return bool(one.deficit > other.deficit)
    return bool(one.share > other.share)


@helper
def _sort(ranks: Records, queue: Ints, spare: Ints, length: int) -> None:
    """A stable merge sort. numba's own sorts allocate, and take one key only."""
    width = 1
    while width < length:
        for low in range(0, length - width, 2 * width):
            middle, high = low + width, min(low + 2 * width, length)
            left, right = low, middle
            for position in range(low, high):
                if left < middle and (right == high or not _goes_before(ranks[queue[right]], ranks[queue[left]])):
                    spare[position], left = queue[left], left + 1
                else:
                    spare[position], right = queue[right], right + 1
            for position in range(low, high):
                queue[position] = spare[position]
        width *= 2
