"""The arrays of a mechanism without rounds, kept in step with the jobs and the servers."""

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.policies.protocol import Policy
from soroush_sched.simulator.heap import empty_heap
from soroush_sched.simulator.mechanisms.base import Mechanism, lengthened
from soroush_sched.simulator.mechanisms.live.stays import STAY, TALLY, TYPE_USE, Live, interrupt, retake_seats
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import NONE


class LiveMechanism(Mechanism):
    """A subclass's `advance` loops over `catch_up`, its own choice of whom to `start` or `stop`, and `pass_time`."""

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario, policy)
        self.live = Live(
            tally=np.zeros(1, TALLY)[0],
            stays=np.zeros(0, STAY),
            listed=np.zeros(0, np.int64),
            ends=empty_heap(0),
            in_use=np.zeros(self.types, TYPE_USE),
            holding=np.zeros(self.accounts),
            seconds_on=np.zeros((0, self.types)),
        )

    def load_jobs(self) -> None:
        super().load_jobs()
        live, jobs = self.live, len(self.jobs)
        self.live = live._replace(
            stays=lengthened(live.stays, jobs),
            listed=lengthened(live.listed, jobs),
            ends=live.ends._replace(items=lengthened(live.ends.items, 2 * jobs)),
            seconds_on=lengthened(live.seconds_on, jobs),
        )
        self.live.stays["time_limit"] = np.nan_to_num(self.scenario.time_limit, nan=np.inf)

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        running = self.live.tally["running"] > 0
        if running:
            interrupt(self.floor._replace(jobs=self.jobs), self.books, self.clock, self.live, False)
        super().set_servers(up, fails_at)
        if running:
            retake_seats(self.floor, self.live)
        self.live.tally["disturbed"] = True

    def active_jobs(self) -> Ints:
        listed = self.live.listed[: self.live.tally["listed"]]
        return np.asarray(listed[self.jobs["left"][listed] > 0])

    def progress(self, jobs: Ints) -> tuple[Floats, Floats]:
        """A job's own record is as it was when its stay began."""
        steps_left, run_seconds = super().progress(jobs)
        stays, runs, now = self.live.stays[jobs], self.jobs["pool"][jobs] != NONE, self.clock["now"]
        steps_left = np.where(
            runs, stays["speed"] * (stays["ends_at"] - np.maximum(now, stays["works_from"])), steps_left
        )
        return steps_left, run_seconds + runs * (now - stays["since"])

    def close(self) -> None:
        if self.live.tally["running"] > 0:
            interrupt(self.floor, self.books, self.clock, self.live, True)
