"""The arrays that the compiled rounds work on, kept in step with the policy."""

import random
import warnings

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.checks import check_number
from soroush_sched.cluster.demands import RESOURCES, Shares
from soroush_sched.errors import InputWarning
from soroush_sched.jit import is_uncached
from soroush_sched.policies.protocol import Policy, Snapshot
from soroush_sched.simulator.mechanisms.base import LOG_BLOCK, Mechanism, lengthened, promised_speeds
from soroush_sched.simulator.mechanisms.rounds.loop import advance
from soroush_sched.simulator.mechanisms.rounds.queueing import MOST_ROUNDS_AHEAD, MOST_ROUNDS_BEHIND
from soroush_sched.simulator.mechanisms.rounds.state import ACCOUNT, CLAIM, ENTRY, RANK, RULES, TURN, Rounds, Scratch
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import NONE, USE, Records, Stop
from soroush_sched.traces.trace import Trace

MANY_SHORT_JOBS, MANY_SHORT_PART = 20, 0.2
TYPE_ORDER_SEED = 5  # added to the run's seed, as in Gavel


class RoundMechanism(Mechanism):
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario, policy)
        self._shuffler = random.Random(scenario.settings.seed + TYPE_ORDER_SEED)
        rules = np.zeros(1, RULES)[0]
        rules["backfills"], rules["most_owed_first"] = policy.backfills, scenario.round_order == "owed"
        rules["follows_teams"] = self.follows_teams and scenario.round_order == "owed"
        self._rounds = Rounds(
            rules=rules,
            turns=np.zeros(0, TURN),
            accounts=np.zeros(self.accounts, ACCOUNT),
            entries=np.zeros(0, ENTRY),
            claims=np.zeros((0, self.types), CLAIM),
            pair_speed=np.zeros((0, 0, 0)),
            type_capacity=np.zeros(self.types, USE),
            type_orders=self._type_orders(),
        )
        self._scratch = _scratch(0)

    @classmethod
    def check(cls, scenario: Scenario, policy: Policy) -> None:
        settings = scenario.settings
        check_number("the preemption overhead", settings.preemption_overhead, 0.0, settings.round_length)
        interval = max(settings.round_length, settings.policy_interval)
        short = int((scenario.classes.seconds_alone < interval).sum())
        if isinstance(scenario.workload, Trace) and short >= max(MANY_SHORT_JOBS, MANY_SHORT_PART * len(scenario.jobs)):
            message = (
                f"{short / len(scenario.jobs):.0%} of the jobs in {scenario.source} are shorter than the "
                f"{interval:,.0f} s for which Gavel's rounds can keep them waiting on an idle GPU, so their waits "
                "say little of the policy; use --mechanism leases, or batch"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    @classmethod
    def is_cold(cls) -> bool:
        return is_uncached(advance)

    def advance(self) -> Stop:
        candidates = len(self._rounds.entries) + len(self.jobs)
        if len(self._scratch.queue) < candidates:
            self._scratch = _scratch(2 * candidates)
        return advance(self.floor, self.books, self.clock, self._rounds, self._scratch)

    def load_jobs(self) -> None:
        super().load_jobs()
        self._rounds = self._rounds._replace(turns=lengthened(self._rounds.turns, len(self.jobs)))

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        super().set_servers(up, fails_at)
        capacity = self.scenario.pools.per_type(self.classes.capacity, axis=0)
        for resource, by_type in zip(RESOURCES, capacity.T, strict=False):
            self._rounds.type_capacity[resource] = by_type
        if self.policy.packs:
            self._rounds = self._rounds._replace(pair_speed=self.scenario.classes.pairing[1].beside)

    def install(self, snapshot: Snapshot, shares: Shares) -> None:
        """Start everyone at half a round, after adding to each deficit the time owed less the time received."""
        super().install(snapshot, shares)
        jobs, by_pool = snapshot.job_numbers, shares.alone
        self.jobs["promised_speed"][jobs] = promised_speeds(snapshot, shares)
        entries = np.zeros(len(jobs) + len(shares.pairs), ENTRY)
        entries["job"][: len(jobs)], entries["other"] = jobs, NONE
        if len(shares.pairs):
            entries["job"][len(jobs) :], entries["other"][len(jobs) :] = jobs[shares.pairs].T
            by_pool = np.concatenate([by_pool, shares.together])
        entries["share"] = by_pool.sum(axis=1)
        claims = np.zeros((len(entries), self.types), CLAIM)
        claims["share"], claims["pool"] = self.by_type(by_pool)
        claims["received"] = self.scenario.settings.round_length / 2
        if len(self._rounds.entries):
            claims["deficit"] = self._deficits(entries)
        self._rounds = self._rounds._replace(entries=entries, claims=claims)
        self.clock["installed_at"] = self.clock["now"]

    def start_log_block(self) -> None:
        super().start_log_block()
        self._rounds = self._rounds._replace(type_orders=self._type_orders())

    def _deficits(self, entries: Records) -> Floats:
        """What each of the new entries is owed from before; 0 for one that is new."""
        old, round_length = self._rounds.claims, self.scenario.settings.round_length
        owed = old["share"] * (self.clock["now"] - self.clock["installed_at"])
        deficit = old["deficit"] + (owed - (old["received"] - round_length / 2))
        if self._rounds.rules["most_owed_first"]:  # or time taken on idle GPUs would be held against a job for ever
            deficit = np.clip(deficit, -MOST_ROUNDS_AHEAD * round_length, MOST_ROUNDS_BEHIND * round_length)
        old_keys, keys = self._keys(self._rounds.entries), self._keys(entries)
        order = np.argsort(old_keys, kind="stable")
        before = order[np.searchsorted(old_keys, keys, sorter=order) % len(order)]
        return np.asarray(deficit[before] * (old_keys[before] == keys)[:, None])

    def _keys(self, entries: Records) -> Ints:
        """A number for each job or pair."""
        return np.asarray(entries["other"] * len(self.jobs) + entries["job"])

    def _type_orders(self) -> Ints:
        orders = [list(range(self.types)) for _ in range(LOG_BLOCK if self.policy.shuffles_types else 1)]
        if self.policy.shuffles_types:
            for order in orders:
                self._shuffler.shuffle(order)
        return np.array(orders, np.int64)


def _scratch(candidates: int) -> Scratch:
    return Scratch(np.empty(candidates, RANK), *np.empty((3, candidates), np.int64))
