"""Slurm's jobs as the exact policy sees them: classes, teams, speeds and costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.cluster.servers import Cluster
from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.policies.fair import MaxMinFair
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.settings import Settings
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.steering.jobs import Jobs
from soroush_sched.traces.trace import Trace


@dataclass(frozen=True)
class Terms:
    """What counts as fair. `options` are the simulator's."""

    table: ThroughputTable | None = None
    by_user: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        Settings.from_options(self.options)

    @property
    def half_life(self) -> float:
        return Settings.from_options(self.options).half_life

    @property
    def stated_speeds(self) -> Mapping[str, float]:
        return Settings.from_options(self.options).speeds

    def teams_of(self, requests: pd.DataFrame, accounts: Accounts, cluster: Cluster) -> tuple[Trace, dict[str, Any]]:
        """The jobs with their places in the tree of accounts as teams, and the options that go with them."""
        users = requests["user"] if self.by_user else np.full(len(requests), "")
        member, members = pd.MultiIndex.from_arrays([requests["team"], users]).factorize()
        teams = np.array([accounts.team(*each) for each in members], object)[member]
        # All the nodes of a type may be down.
        stated = self.stated_speeds
        speeds = {name: stated[name] for name in {server.gpu_type for server in cluster.servers} & set(stated)}
        options = {**self.options, "speeds": speeds, "team_weights": accounts.team_weights(members)}
        return Trace(requests.assign(team=teams), source="the queue"), options


class AccountKey(NamedTuple):
    """As in the simulator, a team's CPU-only jobs have an account of their own: they do not compete for GPUs."""

    team: str
    cpu_only: bool


class Demand:
    """Arrays are by job. Amounts are in average GPUs."""

    def __init__(self, jobs: Jobs, cluster: Cluster, accounts: Accounts, terms: Terms) -> None:
        trace, options = terms.teams_of(jobs.requests, accounts, cluster)
        table, settings = terms.table or modelled_table(), Settings.from_options(options)
        self.scenario = scenario = Scenario(trace, cluster, table, (), settings, keep_unrunnable=True)
        classes, pools = scenario.classes, scenario.pools
        self.classes, self.job_class = classes.demands(), classes.of_job
        self.per_step: Floats = 1 / self.classes.fair_units(settings.weights)[self.job_class]
        fastest = np.maximum.reduceat(self.classes.throughput, pools.first_pool[:-1], axis=1)
        self.speeds: Floats = fastest[self.job_class]
        """By GPU type, and 0 where the job may not run or does not fit."""

        teams, cpu_only = classes.team_names.tolist(), classes.need[:, 0] == 0
        self.accounts = [AccountKey(team, only) for only in (False, True) for team in teams]
        self.account: Ints = (classes.team + len(teams) * cpu_only)[self.job_class]
        self.holding: Floats = self.per_step * self._speed_where_it_ran(jobs.status, classes.speed[self.job_class])

    def shares(self, present: Flags, presence: Floats | None = None) -> tuple[Floats, Floats]:
        """Among the jobs that are `present`: each one's part of the time on each GPU type, and what that is worth."""
        scenario = self.scenario
        by_type, due = np.zeros(self.speeds.shape), np.zeros(len(present))
        if present.any():
            policy = MaxMinFair(scenario.settings.policy_options(), "perf", "exact")
            graph, rates, row = policy.solve(self.classes, self.job_class[present], scenario.teams, presence)
            by_type[present] = scenario.pools.per_type(graph.shares(rates).alone)[row]
            due[present] = graph.graph.utilities(rates)[row] * self.per_step[present]
        return by_type, due

    def _speed_where_it_ran(self, status: pd.DataFrame, speeds: Floats) -> Floats:
        """A job on a node that has left service since is taken to be on its fastest type."""
        pools = self.scenario.pools
        number = {name: position for position, name in enumerate(pools.gpu_types)}
        of_host = {server.host: number[server.gpu_type] for server in pools.servers}
        known = status["held_type"].map(number).fillna(status["host"].map(of_host)).to_numpy(float)
        gpu_type = np.where(np.isnan(known), speeds.argmax(axis=1), known).astype(np.int64)
        return np.asarray(speeds[np.arange(len(speeds)), gpu_type] * status["start"].notna().to_numpy())
