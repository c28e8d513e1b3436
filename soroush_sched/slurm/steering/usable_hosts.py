"""The hosts on which each pending job could start, given those that it requires or excludes, and reservations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags
from soroush_sched.cluster.servers import Server
from soroush_sched.files.slurm_text import expand_hosts
from soroush_sched.slurm.steering.jobs import PENDING, SET_ASIDE, Jobs
from soroush_sched.slurm.steering.nodes import Nodes
from soroush_sched.slurm.steering.shares import Demand


class UsableHosts:
    """Most jobs have the same hosts, so each distinct set is kept once, and `of_job` gives each job's."""

    def __init__(self, jobs: Jobs, nodes: Nodes, now: float) -> None:
        self._servers, self._has_magnetic_reservation = nodes.cluster.servers, nodes.has_magnetic_reservation
        self._hosts = pd.Index(dict.fromkeys(server.host for server in self._servers), dtype=object)
        is_planned = ((jobs.status["state"] == PENDING) & ~jobs.status["unmodelled"]).to_numpy(bool)
        required, excluded = (
            np.where(is_planned, jobs.status[name], "") for name in ("required_nodes", "excluded_nodes")
        )

        # Slurm starts a job on a host only if its time limit ends before the host is reserved.
        reserved_from = np.array([nodes.reserved_from.get(host, np.inf) for host in self._hosts])
        ends = np.where(is_planned, now + jobs.requests["time_limit"].fillna(np.inf).to_numpy(float), -np.inf)
        reservations_reached = np.searchsorted(np.unique(reserved_from), ends)

        self.of_job, first = group_rows(pd.factorize(required)[0], pd.factorize(excluded)[0], reservations_reached)
        self._sets: Flags = ends[first, None] <= reserved_from
        for usable, job in zip(self._sets, first, strict=True):
            if required[job]:
                usable &= self._hosts.isin(expand_hosts(required[job]))
            if excluded[job]:
                usable &= ~self._hosts.isin(expand_hosts(excluded[job]))

    def by_server(self, servers: Sequence[Server]) -> Flags:
        """(sets, servers)."""
        return self._sets[:, self._hosts.get_indexer([server.host for server in servers])]

    def confine(self, jobs: Jobs) -> Jobs:
        """The jobs, each allowed only the GPU types of its hosts. One that has none left is set aside,
        unless a magnetic reservation may take it.
        """
        server_types = np.array([server.gpu_type for server in self._servers], object)
        asked = jobs.requests["gpu_types"].to_numpy(object)
        gpu_types, state = asked.copy(), jobs.status["state"].to_numpy(object, copy=True)
        by_server = self.by_server(self._servers)
        for number in np.flatnonzero(~by_server.all(axis=1)):
            of_hosts = set(server_types[by_server[number]])
            members = np.flatnonzero(self.of_job == number)
            for text in set(asked[members]):
                alike = members[asked[members] == text]
                left = of_hosts & set(text.split("|")) if text else of_hosts
                if not left and not self._has_magnetic_reservation:
                    state[alike] = SET_ASIDE
                elif left and left != set(server_types):
                    gpu_types[alike] = "|".join(sorted(left))
        return Jobs(jobs.requests.assign(gpu_types=gpu_types), jobs.status.assign(state=state))

    def types_with_room(self, demand: Demand) -> Flags:
        """(jobs, GPU types): False where the job's own hosts of that type could not hold it even if they were idle."""
        pools, classes = demand.scenario.pools, demand.scenario.classes
        has_room = np.ones(demand.speeds.shape, np.bool_)
        by_server = self.by_server(pools.servers)
        for number in np.flatnonzero(~by_server.all(axis=1)):
            members = np.flatnonzero(self.of_job == number)
            own, position = np.unique(demand.job_class[members], return_inverse=True)
            parts = classes.parts[own, None]
            room, _ = pools.room(classes.need[own] / parts, classes.apart[own], up=by_server[number])
            has_room[members] = (pools.per_type(room * (demand.classes.throughput[own] > 0)) >= parts)[position]
        return has_room
