"""What is free on each server, as one cycle hands it out."""

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, sum_by
from soroush_sched.cluster.pools import FIT_TOLERANCE
from soroush_sched.slurm.steering.jobs import RUNNING, Jobs
from soroush_sched.slurm.steering.nodes import Nodes
from soroush_sched.slurm.steering.shares import Demand


class Room:
    """A server that is kept for a large job is still lent to jobs whose time limits end before that one could start."""

    def __init__(self, demand: Demand, jobs: Jobs, nodes: Nodes, now: float) -> None:
        self._demand, self._pools = demand, demand.scenario.pools
        servers = self._pools.servers
        self._free = np.array([nodes.free[server.name] for server in servers])
        self._server_type = self._pools.pool_type[self._pools.server_pool]
        self._lent_for = np.full(len(servers), np.inf)
        self.time_limit: Floats = jobs.requests["time_limit"].fillna(np.inf).to_numpy(float)

        # squeue does not say what a job on several servers holds of each. It counts as about to end, which lends least.
        classes, status = demand.scenario.classes, jobs.status
        server = status["host"].map({server.name: number for number, server in enumerate(servers)}).to_numpy(float)
        known = (status["state"] == RUNNING).to_numpy() & ~np.isnan(server) & ~status["spans_hosts"].to_numpy(bool)
        seconds_left = np.nan_to_num(status["start"].to_numpy(float) - now) + self.time_limit
        self._held_server: Ints = server[known].astype(np.int64)
        self._held_gpus: Floats = classes.need[demand.job_class[known], 0]
        self._held_for: Floats = seconds_left[known].clip(min=0.0)

    def idle_gpus(self) -> Floats:
        return sum_by(self._server_type, self._free[:, 0] * (self._lent_for > 0), len(self._pools.gpu_types))

    def take(self, job: int, gpu_type: int) -> bool:
        """Count the job as started on the fullest servers of this type that have room, if enough of them do."""
        is_open = self.time_limit[job] <= self._lent_for
        placed = self._place(job, gpu_type, self._free * is_open[:, None], np.argsort(self._free[:, 0], kind="stable"))
        if placed is None:
            return False
        self._free = (self._free - placed).clip(min=0.0)
        servers = np.flatnonzero(placed[:, 0])
        self._held_server = np.concatenate([self._held_server, servers])
        self._held_gpus = np.concatenate([self._held_gpus, placed[servers, 0]])
        self._held_for = np.concatenate([self._held_for, np.full(len(servers), self.time_limit[job])])
        return True

    def keep_for(self, job: int, gpu_type: int) -> None:
        """Keep the servers that time limits will free first, or else the emptiest. Lending then never puts that off."""
        size = self._pools.size
        ready_in = self._seconds_until_free(self._holds(job, gpu_type, size) * self._part(job)[0])
        placed = self._place(job, gpu_type, size, np.lexsort((-self._free[:, 0], ready_in)))
        if placed is not None:
            kept: Flags = placed[:, 0] > 0
            starts_in = self._seconds_until_free(placed[:, 0]).max()
            self._lent_for[kept] = starts_in if starts_in < np.inf else 0.0

    def _seconds_until_free(self, gpus: Floats) -> Floats:
        """When each server will have so many GPUs free, if its jobs run to their limits."""
        last_first = np.lexsort((-self._held_for, self._held_server))
        server, held = self._held_server[last_first], self._held_gpus[last_first]
        total = np.cumsum(held)
        held_as_long = total - (total - held)[np.searchsorted(server, server)]
        in_the_way = held_as_long > (self._pools.size[:, 0] - gpus)[server] + FIT_TOLERANCE
        seconds = np.zeros(len(gpus))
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
        usable = (self._server_type == gpu_type) & (self._demand.classes.throughput[own, self._pools.server_pool] > 0)
        holds = np.floor((room[:, part > 0] / part[part > 0]).min(axis=1) + FIT_TOLERANCE) * usable
        return np.asarray(np.minimum(holds, 1 if classes.apart[own] else classes.parts[own]))

    def _part(self, job: int) -> Floats:
        classes = self._demand.scenario.classes
        return np.asarray(classes.need[self._class(job)] / classes.parts[self._class(job)])

    def _class(self, job: int) -> int:
        return int(self._demand.job_class[job])
