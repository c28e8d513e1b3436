"""The event loop. Arrivals, starts and completions happen in the mechanism; policy calls, delayed
allocations and changes of servers happen here."""

import warnings
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import Demands, Shares
from soroush_sched.errors import InputError, InputWarning, OverloadError
from soroush_sched.jit import working_time
from soroush_sched.policies.protocol import Policy, Snapshot
from soroush_sched.simulator.mechanisms import choice
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import Stop

MOST_SAMPLES = 100
SMALLEST_BACKLOG = 200  # jobs; on a small cluster a queue of this length can still be chance


class Progress(NamedTuple):
    finished: int
    total: int
    simulated_seconds: float
    active: int


class Call(NamedTuple):
    time: float
    snapshot: Snapshot
    shares: Shares


class Sample(NamedTuple):
    """What it takes to rate one call's fairness later."""

    time: float
    solve_seconds: float
    throughputs: Floats
    classes: Demands
    job_class: Ints


def check_policy(scenario: Scenario, policy: Policy) -> None:
    if (scenario.settings.team_weights or scenario.settings.team_policy) and not policy.knows_teams:
        message = f"{policy.name} takes no notice of teams; soroush_exact and the water-filling policies do"
        warnings.warn(message, InputWarning, stacklevel=2)
    if policy.single_gpu_only and (large := int((scenario.jobs["workers"] > 1).sum())):
        raise InputError(
            f"{policy.name} schedules single-GPU jobs only, and {scenario.source} has {large:,} larger ones; "
            "choose another policy, or leave those jobs out"
        )
    choice.mechanism_class(choice.mechanism_name(scenario.settings, policy)).check(scenario, policy)


class Engine:
    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self.scenario, self.policy = scenario, policy
        check_policy(scenario, policy)
        self.mechanism_name = choice.mechanism_name(scenario.settings, policy)
        self.mechanism = choice.mechanism_class(self.mechanism_name)(scenario, policy)
        self.calls, self.policy_seconds = 0, 0.0
        self.samples: list[Sample] = []  # evenly spaced calls
        self.capacities: list[tuple[float, Floats]] = []  # of each pool, from each time on
        self._sample_stride = 1
        self._events = deque(scenario.events)
        self._failures: dict[int, deque[float]] = {}
        for event in scenario.events:
            if event.kind == "fail":
                self._failures.setdefault(scenario.server_number[event.server.name], deque()).append(event.time)
        self._pending: Call | None = None

    def run(self, on_progress: Callable[[Progress], None] | None = None) -> None:
        mechanism, clock = self.mechanism, self.mechanism.clock
        total, delay = int(clock["unfinished"]), self.scenario.settings.allocation_delay
        self.capacities.append((-np.inf, self.scenario.pools.capacity(mechanism.up)))
        mechanism.load_jobs()
        self._update_servers()
        while True:
            takes_effect = self._pending.time + delay if self._pending else np.inf
            clock["wake"] = min(takes_effect, self._events[0].time if self._events else np.inf)
            clock["may_call"] = self._pending is None
            stop = mechanism.advance()
            if on_progress:
                on_progress(
                    Progress(total - int(clock["unfinished"]), total, float(clock["now"]), int(clock["active"]))
                )
            if stop in (Stop.FINISHED, Stop.STALLED):
                mechanism.close()
                return
            self._handle(stop)
            if self._pending and clock["now"] >= self._pending.time + delay:
                mechanism.install(self._pending.snapshot, self._pending.shares)
                self._pending = None

    def _handle(self, stop: Stop) -> None:
        mechanism = self.mechanism
        if stop == Stop.CALL_POLICY:
            self._call_policy()
        elif stop == Stop.LOG_FULL:
            mechanism.start_log_block()
        elif stop == Stop.GROW_TIMELINE:
            mechanism.grow_timeline()
        elif stop == Stop.NEEDS_JOBS:
            self._check_backlog(mechanism.active_jobs())
            self.scenario.extend()
            mechanism.load_jobs()
            self._update_servers()
        elif self._events and self._events[0].time <= mechanism.clock["now"]:
            self._update_servers()

    def _call_policy(self) -> None:
        mechanism, now = self.mechanism, float(self.mechanism.clock["now"])
        jobs = mechanism.active_jobs()
        self._check_backlog(jobs)
        snapshot = mechanism.snapshot(jobs)
        started = working_time()
        self._pending = Call(now, snapshot, self.policy.shares(snapshot))
        seconds = working_time() - started
        mechanism.clock["last_call"], mechanism.clock["changed"] = now, False

        if self.calls % self._sample_stride == 0:
            throughputs = self._pending.shares.throughputs(snapshot.demands)
            self.samples.append(Sample(now, seconds, throughputs, snapshot.classes, snapshot.job_class))
            if len(self.samples) > MOST_SAMPLES:
                self.samples, self._sample_stride = self.samples[::2], 2 * self._sample_stride
        self.calls, self.policy_seconds = self.calls + 1, self.policy_seconds + seconds

    def _update_servers(self) -> None:
        """Apply the events that are due, and tell the mechanism when each server fails next."""
        mechanism, up = self.mechanism, self.mechanism.up.copy()
        while self._events and self._events[0].time <= mechanism.clock["now"]:
            event = self._events.popleft()
            server = self.scenario.server_number[event.server.name]
            up[server], mechanism.clock["changed"] = event.kind != "fail", True
            if event.kind == "fail":
                self._failures[server].popleft()
            self.capacities.append((event.time, self.scenario.pools.capacity(up)))
        fails_at = np.full(len(up), np.inf)
        for server, times in self._failures.items():
            fails_at[server] = times[0] if times else np.inf
        mechanism.set_servers(up, fails_at)

    def _check_backlog(self, jobs: np.ndarray) -> None:
        """Only endless arrivals can keep a run from ending."""
        scenario = self.scenario
        if not scenario.endless or len(jobs) <= SMALLEST_BACKLOG:
            return
        wanted, gpus = (
            scenario.classes.need[scenario.classes.of_job[jobs], 0].sum(),
            scenario.pools.capacity()[:, 0].sum(),
        )
        if wanted > scenario.settings.max_backlog * gpus:
            clock = self.mechanism.clock
            raise OverloadError(
                f"the cluster is overloaded: after {clock['now'] / 3600:,.0f} simulated hours, {len(jobs):,} jobs want "
                f"{wanted:,.0f} GPUs of its {gpus:,.0f}, and {clock['unfinished']:,} jobs of the window have not "
                "finished. Raise --lam, add GPUs, or allow a longer queue with --max-backlog"
            )
