"""The loop of the batch mechanism, and its arrays."""

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.cluster.demands import Shares
from soroush_sched.jit import is_uncached, kernel
from soroush_sched.policies.protocol import Policy, Snapshot
from soroush_sched.policies.teams import levels_without_shares
from soroush_sched.simulator.heap import empty_heap
from soroush_sched.simulator.mechanisms.batch.ordering import ACCOUNT, LANE, WAITING
from soroush_sched.simulator.mechanisms.batch.reservation import RESERVATION, SPARE, Reservations
from soroush_sched.simulator.mechanisms.batch.review import join_the_back, review
from soroush_sched.simulator.mechanisms.batch.starting import start_jobs
from soroush_sched.simulator.mechanisms.batch.state import TERMS, Batch
from soroush_sched.simulator.mechanisms.live.claims import (
    Claims,
    catch_up_and_call,
    guess_claims,
    next_call,
    review_is_due,
)
from soroush_sched.simulator.mechanisms.live.lines import Lines
from soroush_sched.simulator.mechanisms.live.sharing import SharingMechanism
from soroush_sched.simulator.mechanisms.live.stays import Live, pass_time
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import NONE, Books, Floor, Records, Stop


class BatchMechanism(SharingMechanism):
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario, policy)
        self._terms = np.zeros(1, TERMS)[0]
        self._terms["half_life"] = scenario.settings.half_life
        self._accounts = np.zeros(self.accounts, ACCOUNT)
        self._reserved = np.zeros(self.types, RESERVATION)
        self._reserved["job"] = NONE

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        super().set_servers(up, fails_at)
        jobs = len(self.jobs)
        reservations = Reservations(
            self._reserved, np.zeros(len(up), SPARE), empty_heap(jobs), np.empty(jobs, np.int64)
        )
        self._batch = Batch(
            terms=self._terms,
            accounts=self._accounts,
            reservations=reservations,
            started=np.zeros(self.accounts),
            lanes=np.zeros((self.accounts, self.types), LANE),
            queue=np.empty(jobs, WAITING),
            heads=empty_heap(jobs),
            passed_over=np.empty(self.types, np.int64),
            shares=np.empty(self.types),
        )
        self._put_accounts_without_shares_last(self.active_jobs())

    def install(self, snapshot: Snapshot, shares: Shares) -> None:
        super().install(snapshot, shares)
        self._put_accounts_without_shares_last(snapshot.job_numbers)

    def _put_accounts_without_shares_last(self, jobs: Ints) -> None:
        teams = self.scenario.teams
        if self.follows_teams and teams is not None and not teams.weight.all():
            waiting = jobs[self.jobs["pool"][jobs] == NONE]
            levels = levels_without_shares(teams, self.scenario.classes.of_job[waiting])
            self._accounts["without_shares"][self.floor.classes["account"]] = levels

    @classmethod
    def is_cold(cls) -> bool:
        return is_uncached(_advance)

    def advance(self) -> Stop:
        return _advance(self.floor, self.books, self.clock, self.live, self.claims, self.lines, self._batch)


@kernel
def _advance(
    floor: Floor, books: Books, clock: Records, live: Live, claims: Claims, lines: Lines, batch: Batch
) -> Stop:
    while True:
        stop = catch_up_and_call(floor, books, clock, live, claims)
        if stop != Stop.GO_ON:
            return stop

        reviewed = review_is_due(live)
        for job in range(claims.pace.queued, clock.admitted):
            guess_claims(floor, claims, job)
            if not reviewed:
                join_the_back(floor, claims, lines, batch, job)
        claims.pace.queued = clock.admitted
        if reviewed:
            review(floor, clock, live, claims, lines, batch)
        again = True
        while again and live.tally.running < clock.active:
            again = False
            for sweep in range(2):
                again |= start_jobs(floor, books, clock, live, claims, lines, batch, sweep == 1)

        if not pass_time(floor, books, clock, live, next_call(clock, claims)):
            return Stop.STALLED
