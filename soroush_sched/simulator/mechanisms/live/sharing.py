"""A mechanism without rounds that follows a policy's shares."""

import numpy as np

from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags, Floats
from soroush_sched.cluster.demands import Shares
from soroush_sched.errors import InputError
from soroush_sched.policies.protocol import Policy, Snapshot
from soroush_sched.simulator.mechanisms.base import lengthened, promised_speeds
from soroush_sched.simulator.mechanisms.live.claims import CLAIM, PACE, STANDING, STEPS, Claims, set_claims, settle_all
from soroush_sched.simulator.mechanisms.live.lines import LINE, PLACE, Lines
from soroush_sched.simulator.mechanisms.live.mechanism import LiveMechanism
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import record


class SharingMechanism(LiveMechanism):
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario, policy)
        pace, no_claims = np.zeros(1, PACE)[0], np.zeros((0, self.types), CLAIM)
        pace["next_call"] = -np.inf
        twin = np.zeros((0, self.types), np.int64)
        self.claims = Claims(pace, np.zeros(0, STANDING), no_claims, no_claims, twin, np.zeros(0, STEPS))

    @classmethod
    def check(cls, scenario: Scenario, policy: Policy) -> None:
        if policy.packs:
            raise InputError(
                f"{policy.name} pairs jobs on a GPU, and only rounds can run pairs: both jobs must be free at the "
                "same moment, and here jobs start and stop one by one. Use rounds, or a policy that does not pack"
            )

    def load_jobs(self) -> None:
        super().load_jobs()
        classes, old, jobs = self.scenario.classes, self.claims, len(self.jobs)
        by_class = lengthened(old.by_class, len(classes.speed))
        new = slice(len(old.by_class), None)  # until the policy has seen one, a class has its fastest type to itself
        by_class["share"][new] = np.eye(self.types)[classes.speed[new].argmax(axis=1)]
        by_class["pool"][new] = self.scenario.pools.first_pool[:-1]
        self.claims = old._replace(
            standing=lengthened(old.standing, jobs),
            by_job=lengthened(old.by_job, jobs),
            by_class=by_class,
            twin=(classes.speed[:, :, None] == classes.speed[:, None, :]).argmax(axis=2),
            unbooked=lengthened(old.unbooked, jobs),
        )
        # The lines start empty. Changing the servers follows, and makes the mechanism line everyone up again.
        sort, first = group_rows(classes.of_job, self.live.stays["time_limit"])
        places, line_of = np.zeros(jobs, PLACE), np.arange(len(first) * self.types).reshape(len(first), self.types)
        places["sort"] = sort
        tally = np.zeros(1, record(ints="listed"))[0]
        self.lines = Lines(tally, places, np.zeros(line_of.size, LINE), line_of, np.zeros(line_of.size, np.int64))

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        if self.live.tally["listed"] > 0:  # at the old speeds, which are 0 afterwards where a job no longer fits
            settle_all(self.floor._replace(jobs=self.jobs), self.clock, self.live, self.claims)
        super().set_servers(up, fails_at)

    def install(self, snapshot: Snapshot, shares: Shares) -> None:
        super().install(snapshot, shares)
        settle_all(self.floor, self.clock, self.live, self.claims)
        by_type, pools = self.by_type(shares.alone)
        speeds = promised_speeds(snapshot, shares)
        set_claims(self.floor, self.claims, snapshot.job_numbers, np.ascontiguousarray(by_type), pools, speeds)
        self.live.tally["disturbed"] = True

    def close(self) -> None:
        super().close()
        self.claims.standing["known"] = True
        settle_all(self.floor, self.clock, self.live, self.claims)
