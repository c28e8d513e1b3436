"""Among equally fair shares, those that leave jobs where they are.

A job's time on one pool can go to any other where it is exactly as fast, and no throughput changes. So that time is
seated afresh, job by job: a running job where it runs, and each of the others whole on the emptiest pool.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags, Floats, Ints, owners, span, starts, sum_by, take_ranges
from soroush_sched.cluster.demands import Shares
from soroush_sched.cluster.pool_graph import PoolGraph
from soroush_sched.errors import SolverError
from soroush_sched.jit import kernel

NO_TIME = 1e-9
ATTEMPTS = 3


class _Choices(NamedTuple):
    """A choice is a class of jobs at one speed, and each pool that gives it that speed is an option."""

    start: Ints  # of each choice's options
    pool: Ints  # by option
    time: Floats  # that each job of the class spends at this speed
    need: Floats  # (choices, resources)


class _Seats(NamedTuple):
    """A claim is one job's time in one choice."""

    job: Ints  # by claim
    choice: Ints
    home: Ints  # the option where the job runs now, or -1
    unseated: Floats
    pools_used: Ints
    quota: Floats  # by option: the time that it may still give
    free: Floats  # (pools, resources)
    scale: Floats  # the same shape: one over the capacity
    shares: Floats  # (jobs, pools)


def stay_put(pools: PoolGraph, rates: Floats, job_row: Ints, running_on: Ints) -> Shares:
    """The shares of jobs at the throughputs that `rates` give them, with as few moves as it can find."""
    shares = pools.shares(rates, job_row)
    speeds = np.sort(pools.demands.throughput, axis=1)
    if not ((speeds[:, 1:] == speeds[:, :-1]) & (speeds[:, 1:] > 0)).any():
        return shares
    return replace(shares, alone=_Seating(pools, rates, shares.alone, job_row, running_on).best())


class _Seating:
    def __init__(self, pools: PoolGraph, rates: Floats, alone: Floats, job_row: Ints, running_on: Ints) -> None:
        demands, count = pools.demands, pools.demands.count
        a_job = np.empty(len(count), np.int64)
        a_job[job_row] = np.arange(len(job_row))
        row, pool = pools.whole_on_one_pool()
        time = alone[a_job[row], pool]

        label, first = group_rows(row, demands.throughput[row, pool])
        label_time, label_size = sum_by(label, time, len(first)), np.bincount(label)
        chosen = ((label_size > 1) & (label_time > NO_TIME)).nonzero()[0]
        start, position = take_ranges(starts(label_size), chosen)
        option, choice_row = label.argsort(kind="stable")[position], row[first[chosen]]
        self._choices = _Choices(start, pool[option], label_time[chosen], pools.need[choice_row])
        self._option_choice = owners(start)
        self._solved: Floats = time[option] * count[row[option]]  # by option, for all jobs of the class

        # Lift the time that has a choice off the pools. The rest stays as the allocator left it.
        lifted = np.zeros(demands.throughput.shape)
        lifted[row[option], pool[option]] = time[option]
        self._fixed_shares = alone - lifted[job_row]
        self._scale = np.divide(1.0, pools.capacity, out=np.zeros(pools.capacity.shape), where=pools.capacity > 0)
        spare = pools.capacity * (1 - pools.graph.loads(rates).reshape(pools.capacity.shape))
        self._free = np.maximum(spare, 0.0) + (lifted.T * count) @ pools.need

        # Jobs with few options and many GPUs are the hardest to seat, so they go first.
        hardest_first = np.lexsort((-self._choices.need[:, 0], label_size[chosen]))
        claim_start, position = take_ranges(starts(np.bincount(job_row)), choice_row[hardest_first])
        self._job, self._choice = job_row.argsort(kind="stable")[position], hardest_first[owners(claim_start)]
        option_at = np.full((len(chosen), len(pools.capacity)), -1)
        option_at[self._option_choice, self._choices.pool] = np.arange(len(option))
        now_on = running_on[self._job]
        self._home = np.where(now_on >= 0, option_at[self._choice, now_on], -1)

    def best(self) -> Floats:
        """Running jobs may leave no room for another job, or only room in pieces. That job then goes before them."""
        # Spread over two pools, a job that should always run would have to take turns on both.
        always_runs = self._choices.time[self._choice] >= 1 - NO_TIME
        goes_first = np.zeros(len(self._job), np.bool_)
        best, fewest_split = None, np.inf
        for _ in range(ATTEMPTS):
            seats = self._seat(goes_first, np.full(len(self._solved), np.inf))
            left_out, split = seats.unseated > 0, always_runs & (seats.pools_used > 1)
            if not left_out.any() and split.sum() < fewest_split:
                best, fewest_split = seats.shares, split.sum()
            if not ((left_out | split) & ~goes_first).any():
                break
            goes_first |= left_out | split
        return self._seat(np.zeros_like(goes_first), self._quotas()).shares if best is None else best

    def _seat(self, goes_first: Flags, quota: Floats) -> _Seats:
        choices, stays = self._choices, (self._home >= 0) & ~goes_first
        unseated, pools_used = choices.time[self._choice], np.zeros(len(self._job), np.int64)
        free, shares = self._free.copy(), self._fixed_shares.copy()
        seats = _Seats(self._job, self._choice, self._home, unseated, pools_used, quota, free, self._scale, shares)
        nothing = np.zeros(free.shape)
        if goes_first.any():
            occupied = nothing.copy()
            np.add.at(occupied, choices.pool, self._time_at_home(stays)[:, None] * choices.need[self._option_choice])
            _seat_claims(choices, seats, goes_first.nonzero()[0], occupied, True)
        _seat_claims(choices, seats, stays.nonzero()[0], nothing, False)
        _seat_claims(choices, seats, unseated.nonzero()[0], nothing, True)
        return seats

    def _time_at_home(self, claims: Flags) -> Floats:
        """By option."""
        return sum_by(self._home[claims], self._choices.time[self._choice[claims]], len(self._solved))

    def _quotas(self) -> Floats:
        """Where seating one by one fails: the time for each option that fits and keeps the most jobs at home."""
        from soroush_sched.allocators.lp.program import Program

        choices, choice, program = self._choices, self._option_choice, Program()
        at_home = self._time_at_home(self._home >= 0)
        with_home = at_home.nonzero()[0]
        option = np.concatenate([np.arange(len(choice)), with_home])  # of each column
        program.add_columns(len(choice))
        program.add_columns(len(with_home), objective=1.0, upper=at_home[with_home])
        total = sum_by(choice, self._solved, len(choices.time))
        program.add_terms(program.add_rows(len(total), total, total)[choice[option]], np.arange(len(option)), 1.0)
        edges = program.add_rows(self._free.size, upper=self._free.ravel()).reshape(self._free.shape)
        column, resource = (choices.need[choice[option]] * self._scale[choices.pool[option]]).nonzero()
        need = choices.need[choice[option[column]], resource]
        program.add_terms(edges[choices.pool[option[column]], resource], column, need)
        with suppress(SolverError):  # the allocator's own answer fits too
            return sum_by(option, np.maximum(program.solve().values, 0.0), len(choice))
        return self._solved.copy()


@kernel
def _seat_claims(choices: _Choices, seats: _Seats, claims: Ints, occupied: Floats, may_move: bool) -> None:
    """Seat each claim whole, at home or else on the pool that is emptiest after `occupied`; failing that, in pieces."""
    for claim in claims:
        choice, home = seats.choice[claim], seats.home[claim]
        while seats.unseated[claim] > 0:
            wanted = seats.unseated[claim]
            best, best_time, best_room = -1, NO_TIME, -np.inf
            for option in span(choices.start, choice):
                if not may_move and option != home:
                    continue
                pool, time, room = choices.pool[option], seats.quota[option], np.inf
                for resource in range(choices.need.shape[1]):
                    need, free = choices.need[choice, resource], seats.free[pool, resource]
                    if need > 0 and free < np.inf:
                        time = min(time, free / need)
                        if option != home:
                            left = free - occupied[pool, resource] - need * wanted
                            room = min(room, left * seats.scale[pool, resource])
                if time >= wanted - NO_TIME:
                    time = wanted
                if time > best_time or (time == best_time and room > best_room):
                    best, best_time, best_room = option, time, room
            if best < 0 or (best_time < wanted and not may_move):
                break
            pool = choices.pool[best]
            for resource in range(choices.need.shape[1]):
                seats.free[pool, resource] -= best_time * choices.need[choice, resource]
            seats.quota[best] -= best_time
            seats.shares[seats.job[claim], pool] += best_time
            seats.unseated[claim] -= best_time
            seats.pools_used[claim] += 1
