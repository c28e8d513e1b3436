"""Max-min fairness by any of Soroush's allocators. Gavel's water-filling policies are the exact one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.exact.filling import WeightedFilling
from soroush_sched.allocators.exact.one_edge import fill_exactly
from soroush_sched.allocators.methods import method_options, run_method
from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import Demands, Shares
from soroush_sched.cluster.packing import pool_graph
from soroush_sched.cluster.pool_graph import PoolGraph
from soroush_sched.policies.protocol import PolicyOptions, Snapshot, Teams
from soroush_sched.policies.staying import stay_put
from soroush_sched.policies.team_sharing import TeamMemory, TeamSharing


class FairRates(NamedTuple):
    pools: PoolGraph
    rates: Floats
    job_row: Ints


class MaxMinFair:
    _memory: TeamMemory | None = None

    def __init__(self, options: PolicyOptions, variant: str, method: str) -> None:
        self._options, self._variant, self._method = options, variant, method
        tuning = {**options.tuning, "solver": options.solver}
        self._tuning = {name: value for name, value in tuning.items() if name in method_options(method)}
        self.prices: list[Floats] = []  # of the last exact solution, and the first guess for the next

    def __call__(self, snapshot: Snapshot) -> Shares:
        pools, rates, job_row = self.solve(snapshot.classes, snapshot.job_class, snapshot.teams)
        if self._variant != "plain":
            return stay_put(pools, rates, job_row, snapshot.running_on)
        # Any mix of GPU types is as fair as any other here, and a vertex would pin some jobs to slow ones.
        from soroush_sched.policies.single_lp import raise_minimum

        fair_time = pools.graph.utilities(rates)[job_row]
        jobs = snapshot.demands.with_speeds(np.sign(fair_time))
        pools = PoolGraph(jobs, np.where(fair_time > 0, fair_time, 1.0))
        return pools.shares(raise_minimum(pools.graph, self._options.solver))

    def solve(
        self, all_classes: Demands, job_class: Ints, teams: Teams | None, presence: Floats | None = None
    ) -> FairRates:
        """Only the exact method can share between teams."""
        teams = teams if self._method == "exact" else None
        classes, job_row = _rows(job_class, len(all_classes.count), teams)
        demands = all_classes.take(classes, np.bincount(job_row, presence, len(classes)).astype(np.float64))
        if self._variant == "plain":
            demands = demands.with_speeds(1.0)
        unit = demands.fair_units(self._options.weights)
        pools = pool_graph(demands, demands.priority * unit, packed=self._variant == "packed")
        graph = pools.graph
        if self._method != "exact" or len(graph.routes.utility) == 0:
            return FairRates(pools, run_method(graph, self._method, self._tuning), job_row)

        guesses = [prices for prices in self.prices if len(prices) == len(graph.capacity)]
        if teams is None:
            rates, self.prices = fill_exactly(graph, WeightedFilling(graph.weight), guesses, self._options.solver)
        else:
            self._memory = self._memory or TeamMemory()
            sharing = TeamSharing(pools, unit, teams, teams.of_class[classes], self._memory, self._options.solver)
            rates, self.prices = sharing.solve(guesses)
        return FairRates(pools, rates, job_row)


def _rows(job_class: Ints, classes: int, teams: Teams | None) -> tuple[Ints, Ints]:
    """The class of each row to solve for, and each job's row. In a FIFO team, arrival tells alike jobs apart."""
    key, class_of_key = job_class, np.arange(classes)
    if teams is not None and teams.in_order.any():
        key = np.where(teams.in_order[teams.of_class[job_class]], classes + np.arange(len(job_class)), job_class)
        class_of_key = np.concatenate([class_of_key, job_class])
    present = np.zeros(len(class_of_key), np.bool_)
    present[key] = True
    return class_of_key[present], (present.cumsum() - 1)[key]


def exact_throughputs(
    classes: Demands, job_class: Ints, teams: Teams | None, options: PolicyOptions, packed: bool
) -> Floats:
    """What each job would get from `soroush_exact`: the yardstick of fairness."""
    policy = MaxMinFair(replace(options, solver=None), "packed" if packed else "perf", "exact")
    pools, rates, job_row = policy.solve(classes, job_class, teams)
    return pools.graph.utilities(rates)[job_row]
