"""What is free on each server, as one cycle hands it out."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from soroush_sched.arrays import Flags, Floats, Ints, sum_by
from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.files.slurm_text import expand_hosts
from soroush_sched.slurm.steering.jobs import RUNNING, Jobs
from soroush_sched.slurm.steering.nodes import Nodes
from soroush_sched.slurm.steering.shares import Demand
from soroush_sched.slurm.steering.usable_hosts import UsableHosts

_ROUNDING = 1e-6
"""What a running total over a whole cluster's memory can be off by."""
OFFER_SECONDS = 60.0
"""Slurm may have a reason that we cannot see to leave GPUs idle. After so long, we stop counting on them."""


class Offer(NamedTuple):
    """Every cycle `since` then has expected a job to start on a server, whose idle GPUs have stayed the same."""

    since: float
    idle_gpus: float


class Room:
    """A server that is kept for a large job is still lent to jobs whose time limits end before that one could start.

    Amounts are GPUs, CPUs and GiB. The servers of a host with several GPU types each see all its CPUs and memory.
    """

    def __init__(
        self, demand: Demand, jobs: Jobs, nodes: Nodes, usable: UsableHosts, offers: Mapping[str, Offer], now: float
    ) -> None:
        self._demand, self._pools = demand, demand.scenario.pools
        self.host_set, self._servers_of_set = usable.of_job, usable.by_server(self._pools.servers)
        servers = self._pools.servers
        self._host: Ints = pd.factorize(np.array([server.host for server in servers], object))[0]
        self._server_type = self._pools.pool_type[self._pools.server_pool]
        self._size = self._across_hosts(self._pools.size)
        self._lent_for = np.full(len(servers), np.inf)
        self.time_limit: Floats = jobs.requests["time_limit"].fillna(np.inf).to_numpy(float)

        taken = np.array([nodes.taken[server.name] for server in servers])
        holder, self._held_server, self._held = self._holdings(jobs, taken)
        ran_for = np.nan_to_num(now - jobs.status["start"].to_numpy(float))
        self._held_for: Floats = (self.time_limit - ran_for)[holder].clip(min=0.0)
        # A node does not count the GPUs that run shards or MPS as taken.
        taken = np.maximum(taken, _sums(self._held_server, self._held, len(servers)))
        free = (self._size - taken).clip(min=0.0)

        self._offered_since = np.full(len(servers), now)
        for number, server in enumerate(servers):
            if (offer := offers.get(server.name)) and offer.idle_gpus == free[number, 0]:
                self._offered_since[number] = offer.since
        self._declined: Flags = now - self._offered_since > OFFER_SECONDS
        self._idle_at_first = free[:, 0]
        self._free = self._free_at_first = np.where(self._declined[:, None], 0.0, free)

    def offers(self) -> dict[str, Offer]:
        """By the server's name, for the next cycle."""
        offered = self._declined | (self._free[:, 0] < self._idle_at_first)
        return {
            self._pools.servers[number].name: Offer(self._offered_since[number], self._idle_at_first[number])
            for number in np.flatnonzero(offered)
        }

    def idle_gpus(self) -> Floats:
        return sum_by(self._server_type, self._free[:, 0] * (self._lent_for > 0), len(self._pools.gpu_types))

    def servers_for(self, job: int, gpu_type: int) -> Flags:
        runs_there = self._demand.classes.throughput[self._class(job), self._pools.server_pool] > 0
        usable = self._servers_of_set[self.host_set[job]] & ~self._declined
        return np.asarray((self._server_type == gpu_type) & runs_there & usable)

    def take(self, job: int, gpu_type: int) -> bool:
        """Count the job as started on the fullest servers of this type that have room, if enough of them do."""
        is_open = self.time_limit[job] <= self._lent_for
        placed = self._place(job, gpu_type, self._free * is_open[:, None], np.argsort(self._free[:, 0], kind="stable"))
        if placed is None:
            return False
        placed = self._across_hosts(placed)
        self._free = (self._free - placed).clip(min=0.0)
        servers = np.flatnonzero(placed.any(axis=1))
        self._held_server = np.concatenate([self._held_server, servers])
        self._held = np.concatenate([self._held, placed[servers]])
        self._held_for = np.concatenate([self._held_for, np.full(len(servers), self.time_limit[job])])
        return True

    def could_overstay(self, job: int, gpu_type: int) -> bool:
        """Slurm chooses the servers. Whether it could choose a kept host that is not lent for long enough."""
        too_long = np.isin(self._host, self._host[self.time_limit[job] > self._lent_for])
        return bool(too_long.any() and self._holds(job, gpu_type, self._free_at_first)[too_long].any())

    def is_kept(self, servers: Flags) -> bool:
        return bool((self._lent_for[servers] < np.inf).any())

    def keep_for(self, job: int, gpu_types: list[int]) -> int:
        """Keep servers of the type on which the job can start soonest, and return it. Lending never puts that off."""
        offers = {gpu_type: self._soonest(job, gpu_type) for gpu_type in gpu_types}
        gpu_type = min(offers, key=lambda each: offers[each][0])
        starts_in, servers = offers[gpu_type]
        self._lent_for[servers] = starts_in if starts_in < np.inf else 0.0
        return gpu_type

    def _soonest(self, job: int, gpu_type: int) -> tuple[float, Flags]:
        """The servers that time limits will free first, or else the emptiest, and in how many seconds."""
        ready_in = self._seconds_until_free(self._holds(job, gpu_type, self._size)[:, None] * self._part(job))
        placed = self._place(job, gpu_type, self._size, np.lexsort((-self._free[:, 0], ready_in)))
        if placed is None:
            return np.inf, np.zeros(len(ready_in), np.bool_)
        return float(self._seconds_until_free(placed).max()), placed[:, 0] > 0

    def _holdings(self, jobs: Jobs, taken: Floats) -> tuple[Ints, Ints, Floats]:
        """For each running job and each server of its hosts: the job, the server, and what it holds there."""
        servers, of_host = self._pools.servers, defaultdict(list)
        for number, server in enumerate(servers):
            of_host[server.host].append(number)
        running = np.flatnonzero(jobs.status["state"] == RUNNING)
        listed = jobs.requests["recorded_nodes"].to_numpy(object)[running]
        held_types = jobs.status["held_type"].to_numpy(object)[running]
        hosts_of = {text: expand_hosts(text) for text in set(listed)}
        rows = [
            (job, number, len(hosts_of[text]), len(of_host[host]) == 1 or held_type in ("", servers[number].gpu_type))
            for job, text, held_type in zip(running.tolist(), listed, held_types, strict=True)
            for host in hosts_of[text]
            for number in of_host[host]
        ]
        holder, where, hosts, has_gpus = np.array(rows, np.int64).reshape(-1, 4).T
        held = self._demand.scenario.classes.need[self._demand.job_class[holder]] / hosts[:, None]
        held[:, 0] *= has_gpus
        # squeue does not say what a job on several hosts holds of each. Such jobs share what the others do not explain.
        wide = hosts > 1
        unexplained = (taken - _sums(where[~wide], held[~wide], len(servers))).clip(min=0.0)
        even = _sums(where[wide], held[wide], len(servers))
        held[wide] *= (unexplained / np.maximum(even, FIT_TOLERANCE))[where[wide]]
        return holder, where, held

    def _across_hosts(self, amounts: Floats) -> Floats:
        return np.column_stack([amounts[:, 0], _sums(self._host, amounts[:, 1:], len(amounts))[self._host]])

    def _seconds_until_free(self, amounts: Floats) -> Floats:
        """When each server will have so much free, if its jobs run to their limits."""
        last_first = np.lexsort((-self._held_for, self._held_server))
        server, held = self._held_server[last_first], self._held[last_first]
        total = np.cumsum(held, axis=0)
        held_as_long = total - (total - held)[np.searchsorted(server, server)]
        too_much = held_as_long > (self._size - amounts)[server] + _ROUNDING
        in_the_way = (too_much & (amounts[server] > 0)).any(axis=1)
        seconds = np.zeros(len(amounts))
        np.maximum.at(seconds, server[in_the_way], self._held_for[last_first][in_the_way])
        return seconds

    def _place(self, job: int, gpu_type: int, room: Floats, servers: Ints) -> Floats | None:
        """What the job takes of each server's `room`, trying the `servers` in order."""
        holds, parts = self._holds(job, gpu_type, room), self._demand.scenario.classes.parts[self._class(job)]
        if holds.sum() < parts:
            return None
        placed = np.zeros(len(servers))
        placed[servers] = np.diff(np.minimum(np.cumsum(holds[servers]), parts), prepend=0)
        return placed[:, None] * self._part(job)

    def _holds(self, job: int, gpu_type: int, room: Floats) -> Floats:
        """How many of the job's parts fit in each server's `room`."""
        classes, own, part = self._demand.scenario.classes, self._class(job), self._part(job)
        usable = self.servers_for(job, gpu_type)
        holds = np.floor((room[:, part > 0] / part[part > 0]).min(axis=1) + FIT_TOLERANCE) * usable
        return np.asarray(np.minimum(holds, 1 if classes.apart[own] else classes.parts[own]))

    def _part(self, job: int) -> Floats:
        classes = self._demand.scenario.classes
        return np.asarray(classes.need[self._class(job)] / classes.parts[self._class(job)])

    def _class(self, job: int) -> int:
        return int(self._demand.job_class[job])


def _sums(group: Ints, amounts: Floats, groups: int) -> Floats:
    return np.column_stack([sum_by(group, column, groups) for column in amounts.T])
