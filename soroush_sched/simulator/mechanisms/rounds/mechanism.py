"""Gavel's round mechanism: the arrays that the compiled rounds work on, kept in step with the policy."""

import random

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, starts
from soroush_sched.cluster.demands import Shares
from soroush_sched.policies.protocol import Policy, Snapshot
from soroush_sched.simulator.mechanisms.base import LOG_BLOCK, Mechanism
from soroush_sched.simulator.mechanisms.rounds.loop import advance
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import (
    CLAIM,
    ENTRY,
    JOB_CLASS,
    SEGMENT,
    SERVER,
    Floor,
    Records,
    Rounds,
    Scratch,
    Stop,
)

MOST_ROUNDS_AHEAD, MOST_ROUNDS_BEHIND = 3, 30
PAIR_KEY = 2**31  # above any job's number


class RoundMechanism(Mechanism):
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self._shuffler = random.Random(scenario.settings.seed + 5)
        super().__init__(scenario, policy)
        self.timeline = np.zeros(scenario.settings.timeline_rows, SEGMENT)
        self._entries = np.zeros(0, ENTRY)
        self._claims = np.zeros((0, len(scenario.pools.gpu_types)), CLAIM)
        self._keys: Ints = np.zeros(0, np.int64)
        self.clock["most_owed_first"] = scenario.round_order == "owed"
        self._seats: Ints = np.zeros(0, np.int64)

    def advance(self) -> Stop:
        rounds = Rounds(
            self._entries,
            self._claims,
            *self._speeds,
            self._type_capacity,
            self.scenario.type_prices,
            self._type_orders,
        )
        if len(self._scratch.queue) < len(self._entries) + len(self.jobs):
            self._make_scratch()
        return advance(self._floor, rounds, self._scratch, self.clock, self._logs[-1], self.timeline)

    def load_jobs(self) -> None:
        super().load_jobs()
        classes = self.scenario.classes
        seats = np.zeros(classes.parts[classes.of_job].sum(), np.int64)
        seats[: len(self._seats)] = self._seats
        self._seats = seats
        self._make_scratch()

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        super().set_servers(up, fails_at)
        pools, classes = self.scenario.pools, self.scenario.classes
        records = np.zeros(len(classes.parts), JOB_CLASS)
        records["gpus"], records["cpus"], records["memory"] = classes.need.T / classes.parts
        records["parts"], records["counts_steps"] = classes.parts, classes.counts_steps
        pair_speed = np.zeros((0, 0, 0))
        if self.policy.packs:
            records["kind"], pair_speed = classes.pairing[0], classes.pairing[1].beside
        fits = pools.per_type(self.classes.throughput) > 0
        self._speeds = (classes.speed * fits, classes.spanning_speed * fits, pair_speed)
        self._type_capacity = pools.per_type(self.classes.capacity, axis=0)

        servers, size = np.zeros(len(up), SERVER), pools.size
        servers["gpus"], servers["cpus"], servers["memory"] = np.where(up[:, None], size, -1.0).T
        fractional_jobs = ((records["gpus"] % 1) > 0)[classes.of_job].sum()
        first_gpu = starts(np.minimum(size[:, 0], fractional_jobs).astype(np.int64))
        servers["first_gpu"], servers["last_gpu"], servers["fails_at"] = (
            first_gpu[:-1],
            first_gpu[1:],
            fails_at,
        )
        type_start = pools.start[pools.first_pool]
        self._floor = Floor(self.jobs, records, servers, self._seats, np.ones(first_gpu[-1]), type_start, pools.start)

    def running_on(self, jobs: Records) -> Ints:
        runs = (jobs["last_round"] == self.clock["round"]) & (jobs["last_type"] >= 0)
        return np.where(runs, self.scenario.pools.server_pool[self._seats[jobs["first_seat"]]], -1)

    def install(self, snapshot: Snapshot, shares: Shares) -> None:
        """Start everyone at half a round, after adding to each deficit the time owed less the time received."""
        super().install(snapshot, shares)
        pools, jobs, now = self.scenario.pools, snapshot.job_numbers, float(self.clock["now"])
        half_round, old = self.scenario.settings.round_length / 2, self._claims
        deficit = old["deficit"] + (old["share"] * (now - self.clock["installed_at"]) - (old["received"] - half_round))
        if self.clock["most_owed_first"]:  # or time taken while GPUs were idle would be held against a job for ever
            deficit = np.clip(deficit, -MOST_ROUNDS_AHEAD * 2 * half_round, MOST_ROUNDS_BEHIND * 2 * half_round)

        by_pool, keys = shares.alone, jobs
        entries = np.zeros(len(jobs) + len(shares.pairs), ENTRY)
        entries["job"][: len(jobs)], entries["other"] = jobs, -1
        if len(shares.pairs):
            one, other = jobs[shares.pairs].T
            entries["job"][len(jobs) :], entries["other"][len(jobs) :] = one, other
            by_pool, keys = (
                np.concatenate([by_pool, shares.together]),
                np.append(jobs, (one + 1) * PAIR_KEY + other),
            )
        claims = np.zeros((len(entries), len(pools.gpu_types)), CLAIM)
        claims["share"], claims["received"], entries["share"] = (
            pools.per_type(by_pool),
            half_round,
            by_pool.sum(axis=1),
        )
        claims["pool"] = pools.first_pool[:-1]
        if len(pools.names) > len(pools.gpu_types):
            for gpu_type, (first, last) in enumerate(zip(pools.first_pool[:-1], pools.first_pool[1:], strict=True)):
                claims["pool"][:, gpu_type] += by_pool[:, first:last].argmax(axis=1)
        if len(self._keys):
            order = np.argsort(self._keys, kind="stable")
            before = order[np.searchsorted(self._keys, keys, sorter=order) % len(order)]
            claims["deficit"] = deficit[before] * (self._keys[before] == keys)[:, None]
        self._entries, self._claims, self._keys, self.clock["installed_at"] = entries, claims, keys, now

    def start_log_block(self) -> None:
        super().start_log_block()
        types = len(self.scenario.pools.gpu_types)
        orders = [list(range(types)) for _ in range(LOG_BLOCK if self.policy.shuffles_types else 1)]
        if self.policy.shuffles_types:
            for order in orders:
                self._shuffler.shuffle(order)
        self._type_orders = np.array(orders, np.int64)

    def _make_scratch(self) -> None:
        size = 2 * (len(self._entries) + len(self.jobs))
        queue, spare_queue, picked, picked_type, new_shared_gpu = np.empty((5, size), np.int64)
        new_seats = np.empty_like(self._seats)
        self._scratch = Scratch(np.empty((size, 3)), queue, spare_queue, picked, picked_type, new_seats, new_shared_gpu)
