"""Max-min fairness by any of Soroush's allocators. Gavel's water-filling policies are the exact one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.exact import exact_with_prices
from soroush_sched.allocators.exact.filling import TeamFilling
from soroush_sched.allocators.methods import method_options, run_method
from soroush_sched.arrays import Floats, Ints, sum_by
from soroush_sched.cluster.demands import Demands, Shares
from soroush_sched.cluster.packing import pool_graph
from soroush_sched.cluster.pool_graph import PoolGraph
from soroush_sched.policies.protocol import PolicyOptions, Snapshot, Teams


class FairRates(NamedTuple):
    pools: PoolGraph
    rates: Floats
    job_row: Ints


class MaxMinFair:
    def __init__(self, options: PolicyOptions, variant: str, method: str) -> None:
        self._options, self._variant, self._method = options, variant, method
        tuning = {**options.tuning, "solver": options.solver}
        self._tuning = {name: value for name, value in tuning.items() if name in method_options(method)}
        self.prices: list[Floats] = []  # of the last exact solution, and the first guess for the next

    def __call__(self, snapshot: Snapshot) -> Shares:
        pools, rates, job_row = self.solve(snapshot.classes, snapshot.job_class, snapshot.teams)
        if self._variant != "plain":
            return pools.shares(rates, job_row)
        # Any mix of GPU types is as fair as any other here, and a vertex would pin some jobs to slow ones.
        from soroush_sched.policies.single_lp import raise_minimum

        fair_time = pools.graph.utilities(rates)[job_row]
        jobs = snapshot.demands.with_speeds(np.sign(fair_time))
        pools = PoolGraph(jobs, np.where(fair_time > 0, fair_time, 1.0))
        return pools.shares(raise_minimum(pools.graph, self._options.solver))

    def solve(self, all_classes: Demands, job_class: Ints, teams: Teams | None) -> FairRates:
        """Only the exact method can share between teams."""
        teams = teams if self._method == "exact" else None
        if teams is not None and teams.in_order.any():  # the order of arrival tells identical jobs apart
            classes, job_row = job_class, np.arange(len(job_class))
        else:
            classes, job_row = np.unique(job_class, return_inverse=True)
        demands = all_classes.take(classes, sum_by(job_row, np.ones(len(job_row)), len(classes)))
        if self._variant == "plain":
            demands = demands.with_speeds(1.0)
        unit = demands.fair_units(self._options.weights)
        pools = pool_graph(demands, demands.priority * unit, packed=self._variant == "packed")
        graph = pools.graph
        if self._method != "exact" or len(graph.routes.utility) == 0:
            return FairRates(pools, run_method(graph, self._method, self._tuning), job_row)

        filling = None
        if teams is not None:
            team = teams.of_class[classes]
            filling = TeamFilling(team, unit, demands.priority, demands.count, teams.weight, teams.in_order)
        guesses = [prices for prices in self.prices if len(prices) == len(graph.capacity)]
        rates, self.prices = exact_with_prices(graph, filling, guesses, self._options.solver)
        return FairRates(pools, rates, job_row)


def exact_throughputs(
    classes: Demands, job_class: Ints, teams: Teams | None, options: PolicyOptions, packed: bool
) -> Floats:
    """What each job would get from `soroush_exact`: the yardstick of fairness."""
    policy = MaxMinFair(replace(options, solver=None), "packed" if packed else "perf", "exact")
    pools, rates, job_row = policy.solve(classes, job_class, teams)
    return pools.graph.utilities(rates)[job_row]
