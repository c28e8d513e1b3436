"""What really happened: each job starts when the log says, and on the servers that it names.

Servers come and go, so a log may hold more than fits on the cluster as it is described. A job that finds no room
starts all the same, on top of the others. For the same reason, failures of servers are not applied.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from soroush_sched.arrays import Flags, Floats, Ints, starts
from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files.slurm_text import expand_hosts
from soroush_sched.jit import helper, kernel
from soroush_sched.policies.protocol import Policy
from soroush_sched.simulator.mechanisms.live.mechanism import LiveMechanism
from soroush_sched.simulator.mechanisms.live.stays import Live, catch_up, pass_time, start
from soroush_sched.simulator.placement import AISLE_SERVERS, Gang, gang_of, keep, place
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import NONE, Books, Floor, Records, Stop, record
from soroush_sched.traces.slurm_jobs import PREEMPTED
from soroush_sched.traces.trace import Trace

TALLY = record(ints="started crowded")


class Log(NamedTuple):
    tally: Records
    order: Ints  # the jobs, by start
    start: Floats  # by job
    node_list: Ints  # by job: its range of `servers`, as an index into `list_start`
    list_start: Ints
    servers: Ints
    is_whole_host: Flags  # by server: its host has no other GPU type


class RecordedMechanism(LiveMechanism):
    @classmethod
    def check(cls, scenario: Scenario, policy: Policy) -> None:
        missing = int(scenario.jobs["recorded_start"].isna().sum())
        if missing == len(scenario.jobs) > 0:
            raise InputError(
                f"{policy.name} needs to know when jobs really started, and {scenario.source} does not say; "
                "use sacct's Start, a recorded_start column, or another policy"
            )
        if missing:
            _warn(f"{missing:,} jobs have no recorded start, so under {policy.name} they start as they arrive")

    def load_jobs(self) -> None:
        super().load_jobs()
        jobs = self.scenario.jobs
        start = np.fmax(jobs["recorded_start"].to_numpy(float), self.scenario.arrival)
        node_list, texts = pd.factorize(jobs["recorded_nodes"])
        by_host: dict[str, list[int]] = {}
        for number, server in enumerate(self.scenario.pools.servers):
            by_host.setdefault(server.host, []).append(number)
        lists = [sorted(number for host in recorded_hosts(text) for number in by_host.get(host, ())) for text in texts]
        self._log = Log(
            tally=np.zeros(1, TALLY)[0],
            order=np.argsort(start, kind="stable"),
            start=start,
            node_list=node_list.astype(np.int64),
            list_start=starts(np.array([len(servers) for servers in lists], np.int64)),
            servers=np.array([number for servers in lists for number in servers], np.int64),
            is_whole_host=np.array([len(by_host[server.host]) == 1 for server in self.scenario.pools.servers]),
        )

    def set_servers(self, up: Flags, fails_at: Floats) -> None:
        if self.clock["admitted"] == 0:
            super().set_servers(np.ones_like(up), np.full(len(up), np.inf))
        self.up = up

    def advance(self) -> Stop:
        return _advance(self.floor, self.books, self.clock, self.live, self._log)

    def close(self) -> None:
        super().close()
        workload = self.scenario.workload
        if isinstance(workload, Trace) and PREEMPTED in workload.marked:  # each of a job's runs is a job here
            self.jobs["preemptions"] += self.scenario.jobs["job_id"].isin(workload.marked[PREEMPTED]).to_numpy()
        if crowded := self._log.tally["crowded"]:
            _warn(
                f"{crowded:,} jobs found no room at their recorded start, on the cluster as it is described; "
                f"{self.policy.name} runs them all the same, so it may show more GPUs in use than there are"
            )


def recorded_hosts(text: str) -> list[str]:
    """None if the text is no list of hosts."""
    try:
        return expand_hosts(text)
    except ValueError:
        return []


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


@kernel
def _advance(floor: Floor, books: Books, clock: Records, live: Live, log: Log) -> Stop:
    while True:
        stop = catch_up(floor, books, clock, live)
        if stop != Stop.GO_ON:
            return stop
        next_start = np.inf
        while log.tally.started < len(log.order):
            job = log.order[log.tally.started]
            if log.start[job] > clock.now:
                next_start = log.start[job]
                break
            start(floor, books, clock, live, job, _seat(floor, log, gang_of(floor, job)))
            log.tally.started += 1
        if not pass_time(floor, books, clock, live, next_start):
            return Stop.STALLED


@helper
def _seat(floor: Floor, log: Log, gang: Gang) -> int:
    """Returns the GPU type. That of the recorded servers is kept even without room, since it sets the job's speed."""
    node_list, speeds = log.node_list[gang.job], floor.speed[gang.job_class]
    named = log.servers[log.list_start[node_list] : log.list_start[node_list + 1]]
    gpu_type = _pace_setter(floor, log, named, speeds)
    first, count = 0, 0  # the named servers of that type, which are next to each other
    for position, number in enumerate(named):
        if floor.servers[number].gpu_type == gpu_type:
            first, count = position - count, count + 1
    floor.jobs[gang.job].shared_gpu = NONE
    for part in range(gang.parts if count else 0):
        floor.seats[gang.first_seat + part] = named[first + part * count // gang.parts]
    if count and gang.gpus % 1 == 0 and keep(floor, gang):
        return gpu_type

    for other, of_type in enumerate(floor.gpu_types):
        pool = floor.servers[named[first] if count else of_type.first_server].pool
        if speeds[other] > 0 and gpu_type in (NONE, other) and place(floor, gang, other, pool):
            return other
    if gpu_type == NONE:
        gpu_type = int(speeds.argmax())
        of_type = floor.gpu_types[gpu_type]
        for part in range(gang.parts):
            server = of_type.first_server + part * (of_type.last_server - of_type.first_server) // gang.parts
            floor.seats[gang.first_seat + part] = server
    _squeeze_in(floor, gang, gpu_type)
    log.tally.crowded += 1
    return gpu_type


@helper
def _pace_setter(floor: Floor, log: Log, named: Ints, speeds: Floats) -> int:
    """A job on unlike hosts goes at the pace of the slowest. Of the types in one host, it had the fastest it could."""
    fastest = slowest = NONE
    for number in named:
        gpu_type = floor.servers[number].gpu_type
        if speeds[gpu_type] == 0:
            continue
        if log.is_whole_host[number]:
            if slowest == NONE or speeds[gpu_type] < speeds[slowest]:
                slowest = gpu_type
        elif fastest == NONE or speeds[gpu_type] > speeds[fastest]:
            fastest = gpu_type
    if slowest == NONE or (fastest != NONE and speeds[fastest] < speeds[slowest]):
        return fastest
    return slowest


@helper
def _squeeze_in(floor: Floor, gang: Gang, gpu_type: int) -> None:
    """Take the gang's seats although they are not free. The servers owe the GPUs until it ends."""
    floor.jobs[gang.job].new_shared_gpu = NONE
    for seat in range(gang.first_seat, gang.first_seat + gang.parts):
        number = floor.new_seats[seat] = floor.seats[seat]
        floor.servers[number].free_gpus -= gang.gpus
        floor.gpu_types[gpu_type].free_gpus -= gang.gpus
        floor.aisles[number // AISLE_SERVERS].free_gpus -= gang.gpus
