"""What turns shares into progress. This is the part that rounds and the ideal fluid have in common."""

from abc import ABC, abstractmethod

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, starts
from soroush_sched.cluster.demands import Shares
from soroush_sched.policies.protocol import Policy, Snapshot
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import CLOCK, JOB, LOG_HEAD, SEGMENT, Records, Stop

LOG_BLOCK, MOST_LOG_BLOCKS = 2048, 64


class Mechanism(ABC):
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self.scenario, self.policy = scenario, policy
        settings = scenario.settings
        self.clock: Records = np.zeros(1, CLOCK)[0]
        for name in ("round_length", "policy_interval", "preemption_overhead"):
            self.clock[name] = getattr(settings, name)
        self.clock["backfills"], self.clock["endless"] = policy.backfills, scenario.endless
        self.clock["unfinished"] = scenario.measured.sum()
        self.jobs: Records = np.zeros(0, JOB)
        self.timeline: Records = np.zeros(0, SEGMENT)
        self.up = scenario.up_at_first
        self._known: Ints = np.zeros(0, np.int64)
        self._logs: list[Floats] = []
        self.start_log_block()

    @abstractmethod
    def advance(self) -> Stop:
        """Move the clock on, but not once it has reached `wake`."""

    def load_jobs(self) -> None:
        """Take in the jobs that the scenario has added."""
        scenario, classes = self.scenario, self.scenario.classes
        jobs = np.zeros(len(scenario.jobs), JOB)
        jobs["arrival"], jobs["left"], jobs["measured"] = scenario.arrival, classes.steps, scenario.measured
        jobs["job_class"], jobs["first_seat"] = classes.of_job, starts(classes.parts[classes.of_job])[:-1]
        jobs["start"] = jobs["finish"] = np.nan
        jobs["last_round"] = jobs["picked_round"] = -2
        jobs[: len(self.jobs)] = self.jobs
        self.jobs = jobs

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        self.up = up
        self.classes = self.scenario.classes.demands(up, self.policy.packs)

    def active_jobs(self) -> Ints:
        jobs = np.concatenate([self._known, np.arange(self.clock["known"], self.clock["admitted"])])
        return np.asarray(jobs[self.jobs["left"][jobs] > 0])

    def snapshot(self, jobs: Ints) -> Snapshot:
        records = self.jobs[jobs]
        now, pools = float(self.clock["now"]), self.running_on(records)
        return self.scenario.snapshot(self.classes, jobs, records["left"], now, pools, records["run_seconds"])

    def running_on(self, jobs: Records) -> Ints:
        return np.full(len(jobs), -1)

    def install(self, snapshot: Snapshot, shares: Shares) -> None:
        self._known = snapshot.job_numbers
        self.clock["known"] = max(self.clock["known"], self._known[-1] + 1)

    def start_log_block(self) -> None:
        if len(self._logs) == MOST_LOG_BLOCKS:
            self._logs = [_merge_rounds(self.log(), 4 * LOG_BLOCK)]
        self._logs.append(np.zeros((LOG_BLOCK, len(LOG_HEAD) + 3 * len(self.scenario.pools.gpu_types))))
        self.clock["logged"] = 0

    def log(self) -> Floats:
        return np.concatenate([*self._logs[:-1], self._logs[-1][: self.clock["logged"]]])


def _merge_rounds(log: Floats, rows: int) -> Floats:
    """The same totals in at most so many equal spans of time, so that a long run's log stays small."""
    start, end = log[:, 0], log[:, 0] + log[:, 1]
    first = np.unique(np.searchsorted(start, np.linspace(start[0], start[-1], rows, endpoint=False)))
    merged = np.add.reduceat(log, first)
    merged[:, 0], merged[:, 1] = start[first], np.maximum.reduceat(end, first) - start[first]
    jobs = slice(2, len(LOG_HEAD))
    merged[:, jobs] = np.add.reduceat(log[:, jobs] * log[:, 1:2], first) / np.maximum(merged[:, 1:2], 1e-300)
    return merged
