"""The loop of the leases mechanism, and its arrays."""

import math

import numpy as np

from soroush_sched.errors import InputError
from soroush_sched.jit import is_uncached, kernel
from soroush_sched.policies.protocol import Policy
from soroush_sched.simulator.heap import ITEM, empty_heap
from soroush_sched.simulator.mechanisms.base import lengthened
from soroush_sched.simulator.mechanisms.leases.bidding import serve_bids
from soroush_sched.simulator.mechanisms.leases.review import review
from soroush_sched.simulator.mechanisms.leases.state import ACCOUNT, TERMS, TYPE_STATE, Leases, wait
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
from soroush_sched.simulator.settings import Settings
from soroush_sched.simulator.state import NONE, Books, Floor, Records, Stop

USUAL_OVERHEAD, USUAL_LEASE = 30.0, 3600.0
SHORTEST_DEFAULT_LEASE = 900.0
LEAST_OVERHEADS_PER_LEASE = 10
BIDS_PER_JOB = 4  # on each type: as a head, as a mover, when displaced, and for the job behind it


def lease_seconds(settings: Settings) -> float:
    """Waiting grows with the lease, and waste with overhead ÷ lease, so the best lease goes as the overhead's root."""
    if settings.lease is not None:
        return settings.lease
    overhead = settings.preemption_overhead
    balanced = USUAL_LEASE * math.sqrt(overhead / USUAL_OVERHEAD)
    return max(balanced, SHORTEST_DEFAULT_LEASE, LEAST_OVERHEADS_PER_LEASE * overhead)


class LeaseMechanism(SharingMechanism):
    @classmethod
    def check(cls, scenario: Scenario, policy: Policy) -> None:
        super().check(scenario, policy)
        lease, overhead = lease_seconds(scenario.settings), scenario.settings.preemption_overhead
        if lease <= overhead:
            raise InputError(f"a lease of {lease:g} s would all go on the {overhead:g} s of a resume; raise --lease")

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario, policy)
        self._accounts = np.zeros(self.accounts, ACCOUNT)
        self._by_type, self._secure_until = np.zeros(self.types, TYPE_STATE), np.zeros(0)
        self._by_type["reserved_for"] = NONE
        self._terms = np.zeros(1, TERMS)[0]
        self._terms["lease"], self._terms["follows_teams"] = lease_seconds(scenario.settings), self.follows_teams

    def load_jobs(self) -> None:
        super().load_jobs()
        jobs = len(self.jobs)
        self._secure_until = lengthened(self._secure_until, jobs)
        self._leases = Leases(
            terms=self._terms,
            by_type=self._by_type,
            bids=empty_heap(BIDS_PER_JOB * jobs * self.types),
            tenants=np.empty((self.types, jobs), ITEM),
            lifted=np.empty(jobs, np.int64),
            accounts=self._accounts,
            holding=self.live.holding,
            secure_until=self._secure_until,
        )

    @classmethod
    def is_cold(cls) -> bool:
        return is_uncached(_advance)

    def advance(self) -> Stop:
        return _advance(self.floor, self.books, self.clock, self.live, self.claims, self.lines, self._leases)


@kernel
def _advance(
    floor: Floor, books: Books, clock: Records, live: Live, claims: Claims, lines: Lines, leases: Leases
) -> Stop:
    while True:
        is_time = clock.now >= leases.terms.next_review
        clock.changed |= is_time and clock.reconsiders and clock.last_call < clock.now
        stop = catch_up_and_call(floor, books, clock, live, claims)
        if stop != Stop.GO_ON:
            return stop

        reviewed = is_time or review_is_due(live)
        for job in range(claims.pace.queued, clock.admitted):
            guess_claims(floor, claims, job)
            if not reviewed:
                wait(floor, clock, claims, lines, leases, job)
        claims.pace.queued = clock.admitted
        if reviewed:
            review(floor, clock, live, claims, lines, leases)
            serve_bids(floor, books, clock, live, claims, lines, leases, True)
        # Moves and displacements can leave room behind for jobs whose bids came before them.
        serve_bids(floor, books, clock, live, claims, lines, leases, False)

        alarm = next_call(clock, claims)
        if live.tally.running > 0 and (live.tally.running < clock.active or len(floor.gpu_types) > 1):
            alarm = min(alarm, leases.terms.next_review)
        if not pass_time(floor, books, clock, live, alarm):
            return Stop.STALLED
