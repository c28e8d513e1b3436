"""What all mechanisms have in common, on Python's side: the jobs, the floor and the books."""

from abc import ABC, abstractmethod

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, starts
from soroush_sched.cluster.demands import RESOURCES, Shares
from soroush_sched.policies.protocol import Policy, Snapshot
from soroush_sched.simulator.floor import empty_floor
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import CLOCK, JOB, NONE, SEGMENT, SPAN, USE, Books, Records, Stop

LOG_BLOCK, MOST_LOG_BLOCKS = 2048, 64
TEAM_BINS = 256
FIRST_TIMELINE_ROWS = 100_000


class Mechanism(ABC):
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self.scenario, self.policy = scenario, policy
        self.clock: Records = np.zeros(1, CLOCK)[0]
        for name in ("round_length", "policy_interval", "preemption_overhead"):
            self.clock[name] = getattr(scenario.settings, name)
        self.clock["reconsiders"], self.clock["endless"] = policy.reconsiders, scenario.endless
        self.clock["unfinished"] = scenario.measured.sum()
        self.clock["first_arrival"], self.clock["bin_seconds"] = scenario.arrival[:1].sum(), 1.0
        self.jobs: Records = np.zeros(0, JOB)
        self.up = scenario.up_at_first
        self.types, teams = len(scenario.pools.gpu_types), len(scenario.classes.team_names)
        self.follows_teams = policy.knows_teams and scenario.teams is not None
        self.accounts = 2 * teams if self.follows_teams else 2
        timeline = np.zeros(min(scenario.settings.timeline_rows, FIRST_TIMELINE_ROWS), SEGMENT)
        self.books = Books(*self._blank_block(), timeline, np.zeros((teams, self.types)), np.zeros((teams, TEAM_BINS)))
        self._full_blocks: list[tuple[Records, Records]] = []
        self._seats: Ints = np.zeros(0, np.int64)
        self._known: Ints = np.zeros(0, np.int64)

    @classmethod  # noqa: B027 (most mechanisms can run anything)
    def check(cls, scenario: Scenario, policy: Policy) -> None:
        """Before any run starts, refuse what this mechanism cannot do, and warn of what it does badly."""

    @classmethod
    def is_cold(cls) -> bool:
        """Whether its loop would have to be compiled first."""
        return False

    @abstractmethod
    def advance(self) -> Stop:
        """Move the clock on, but not once it has reached `wake`."""

    def close(self) -> None:  # noqa: B027 (only stays that outlast a step need closing)
        """The run is over. Bring the books up to date."""

    def load_jobs(self) -> None:
        """Take in the jobs that the scenario has added. `set_servers` follows."""
        scenario, classes = self.scenario, self.scenario.classes
        first_seat = starts(classes.parts[classes.of_job])
        jobs = np.zeros(len(scenario.jobs), JOB)
        jobs["arrival"], jobs["left"], jobs["measured"] = scenario.arrival, classes.steps, scenario.measured
        jobs["job_class"], jobs["team"] = classes.of_job, classes.team[classes.of_job]
        jobs["first_seat"], jobs["pool"] = first_seat[:-1], NONE
        jobs["start"] = jobs["finish"] = np.nan
        jobs[: len(self.jobs)] = self.jobs
        self.jobs, self._seats = jobs, lengthened(self._seats, first_seat[-1])
        self.grow_timeline()

    def grow_timeline(self) -> None:
        """Compiled code cannot allocate, so keep room for all that one of its steps can add, up to the limit."""
        timeline, limit = self.books.timeline, self.scenario.settings.timeline_rows
        one_step = 2 * len(self._seats)  # every part of every job starts, and then moves
        rows = min(2 * (int(self.clock["segments"]) + one_step), limit)
        if rows > len(timeline):
            self.books = self.books._replace(timeline=lengthened(timeline, rows))
        self.clock["grow_timeline_at"] = (
            limit if len(self.books.timeline) == limit else len(self.books.timeline) - one_step
        )

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        self.up = up
        self.classes = self.scenario.classes.demands(up, self.policy.packs)
        self.floor = empty_floor(self.scenario, self.jobs, self._seats, self.classes, up, fails_at)
        if not self.follows_teams:
            self.floor.classes["account"] = self.floor.classes["gpus"] == 0

    def active_jobs(self) -> Ints:
        jobs = np.concatenate([self._known, np.arange(self.clock["known"], self.clock["admitted"])])
        return np.asarray(jobs[self.jobs["left"][jobs] > 0])

    def snapshot(self, jobs: Ints) -> Snapshot:
        steps_left, run_seconds = self.progress(jobs)
        now = float(self.clock["now"])
        return self.scenario.snapshot(self.classes, jobs, steps_left, now, self.jobs["pool"][jobs], run_seconds)

    def progress(self, jobs: Ints) -> tuple[Floats, Floats]:
        """The steps that each has left, and the seconds that it has run."""
        return self.jobs["left"][jobs], self.jobs["run_seconds"][jobs]

    def install(self, snapshot: Snapshot, shares: Shares) -> None:
        self._known = snapshot.job_numbers
        self.clock["known"] = max(self.clock["known"], self._known[-1] + 1)

    def by_type(self, by_pool: Floats) -> tuple[Floats, Ints]:
        """Shares summed over each GPU type, and the pool of that type that has most of each."""
        pools = self.scenario.pools
        favourite = np.tile(pools.first_pool[:-1], (len(by_pool), 1))
        if len(pools.names) == self.types:
            return by_pool, favourite
        for gpu_type, (first, last) in enumerate(zip(pools.first_pool[:-1], pools.first_pool[1:], strict=True)):
            favourite[:, gpu_type] += by_pool[:, first:last].argmax(axis=1)
        return pools.per_type(by_pool), favourite

    def start_log_block(self) -> None:
        self._full_blocks.append((self.books.spans, self.books.busy))
        spans, busy = self._blank_block()
        self.books, self.clock["logged"] = self.books._replace(spans=spans, busy=busy), 0
        if len(self._full_blocks) >= MOST_LOG_BLOCKS:
            self._full_blocks = [_merge_spans(*self.log(), 4 * LOG_BLOCK)]

    def log(self) -> tuple[Records, Records]:
        """The spans so far, and the use of each GPU type in each."""
        logged = self.clock["logged"]
        spans, busy = zip(*self._full_blocks, (self.books.spans[:logged], self.books.busy[:logged]), strict=True)
        return np.concatenate(spans), np.concatenate(busy)

    def _blank_block(self) -> tuple[Records, Records]:
        return np.zeros(LOG_BLOCK, SPAN), np.zeros((LOG_BLOCK, self.types), USE)


def promised_speeds(snapshot: Snapshot, shares: Shares) -> Floats:
    """Each job's mean steps per second under its shares."""
    if len(shares.pairs):
        return shares.throughputs(snapshot.demands)
    return np.asarray(np.einsum("jp,jp->j", shares.alone, snapshot.classes.throughput.take(snapshot.job_class, axis=0)))


def lengthened(array: Records, rows: int) -> Records:
    """A copy with zeros added at the end."""
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def _merge_spans(spans: Records, busy: Records, rows: int) -> tuple[Records, Records]:
    """The same totals in at most so many equal spans of time, so that a long run's log stays small."""
    start, end = spans["start"], spans["start"] + spans["seconds"]
    first = np.unique(np.searchsorted(start, np.linspace(start[0], start[-1], rows, endpoint=False)))
    merged, merged_busy = spans[first], busy[first]
    merged["seconds"] = np.maximum.reduceat(end, first) - start[first]
    for jobs in ("active", "running"):
        merged[jobs] = np.add.reduceat(spans[jobs] * spans["seconds"], first) / np.maximum(merged["seconds"], 1e-300)
    for resource in RESOURCES:
        merged_busy[resource] = np.add.reduceat(busy[resource], first)
    return merged, merged_busy
