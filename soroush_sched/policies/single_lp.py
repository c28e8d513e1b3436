"""Gavel's policies that optimize one number with an LP.

Many allocations reach that number. Gavel's results come from an interior-point solver, which ends amid them
all. Where it ends depends on the LP's variables and even on their scale, so these policies do not
rescale, and group jobs only where a variable for each would be too slow.
"""

from contextlib import suppress

import numpy as np

from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import Demands, Shares
from soroush_sched.cluster.packing import pool_graph
from soroush_sched.errors import InfeasibleError
from soroush_sched.policies.protocol import PolicyOptions, Snapshot


class LpPolicy:
    def __init__(self, options: PolicyOptions, variant: str) -> None:
        self.options, self.packed, self._blind = options, variant == "packed", variant == "plain"

    def jobs(self, snapshot: Snapshot) -> Demands:
        """A policy that is blind to GPU types takes each job's speed on the first type that runs it."""
        jobs = snapshot.demands
        if not self._blind:
            return jobs
        return jobs.with_speeds(jobs.throughput[np.arange(len(jobs.count)), (jobs.throughput > 0).argmax(axis=1)])


def raise_minimum(graph: Graph, solver: str | None) -> Floats:
    """Rates that make the smallest level as large as it can be."""
    if len(graph.routes.utility) == 0:
        return np.zeros(0)
    program = FeasibleProgram(graph, graph.weight, solver, rescale=False)
    level = program.add_columns(1, objective=1.0, lower=-np.inf)
    program.add_terms(program.add_demand_rows(program.has_routes, lower=0.0), level[0], -1.0)
    return program.rates(program.solve_interior().values)


class RaiseMinimum(LpPolicy):
    """With space sharing a job has a variable for every kind of partner, so there alike jobs are solved as one."""

    def __call__(self, snapshot: Snapshot) -> Shares:
        jobs, job_row = group_jobs(snapshot) if self.packed else (self.jobs(snapshot), None)
        pools = pool_graph(jobs, jobs.priority * jobs.fair_units(self.options.weights), self.packed)
        return pools.shares(raise_minimum(pools.graph, self.options.solver), job_row)


def group_jobs(snapshot: Snapshot) -> tuple[Demands, Ints]:
    """A row for each class that has jobs, and each job's row."""
    classes, job_row, count = np.unique(snapshot.job_class, return_inverse=True, return_counts=True)
    return snapshot.classes.take(classes, count.astype(np.float64)), job_row


class ShortestMakespan(LpPolicy):
    """Any allocation that finishes all jobs within 5% of the shortest possible time."""

    def __call__(self, snapshot: Snapshot) -> Shares:
        jobs, steps = self.jobs(snapshot), snapshot.steps_left
        fastest = jobs.throughput.max(axis=1)
        runs = fastest > 0
        pools = pool_graph(jobs, steps / (steps[runs] / fastest[runs]).max(initial=1e-9), self.packed)
        rates = raise_minimum(pools.graph, self.options.solver)
        if not runs.any():
            return pools.shares(rates)
        # A job with almost nothing left is served to the solver's tolerance only, so it cannot set the time.
        serious = pools.graph.weight > 1e-4 * fastest
        shortest = (steps / np.maximum(pools.graph.utilities(rates), 1e-300))[runs & serious].max(initial=0.0)
        program = FeasibleProgram(pools.graph, np.ones(len(steps)), self.options.solver, rescale=False)
        program.add_demand_rows(program.has_routes, lower=steps[runs] / _deadline(shortest))
        with suppress(InfeasibleError):  # a deadline right on the shortest time leaves only the first answer
            rates = program.rates(program.solve_interior().values)
        return pools.shares(rates)


def _deadline(shortest: float) -> float:
    """Where Gavel's bisection stops. The slack that it leaves goes to short jobs, so it shapes the results."""
    low, limit = 100.0, 1e6
    while True:
        high = limit
        while 1.05 * low < high:
            middle = (low + high) / 2
            low, high = (low, middle) if middle >= shortest else (middle, high)
        if high < limit:
            return high
        low, limit = limit, limit * 10


class MostThroughput(LpPolicy):
    def __init__(self, options: PolicyOptions, variant: str, by_cost: bool = False, slos: bool = False) -> None:
        super().__init__(options, variant)
        self._by_cost, self._slos = by_cost, slos

    def __call__(self, snapshot: Snapshot) -> Shares:
        pools = pool_graph(snapshot.demands, np.ones(len(snapshot.job_numbers)), self.packed)
        graph = pools.graph
        if len(graph.routes.utility) == 0:
            return pools.shares(np.zeros(0))
        fastest = snapshot.throughputs.max(axis=1)
        program = FeasibleProgram(graph, fastest, self.options.solver, rescale=False)
        worth = graph.routes.utility / (snapshot.prices[pools.route_pool] if self._by_cost else 1.0)
        program.objective[program.route_columns] = worth / worth.max()
        if self._slos:
            # A deadline that is already lost would make the LP infeasible, and take the others with it.
            within_reach = snapshot.steps_left < fastest * snapshot.seconds_to_deadline
            needed = snapshot.steps_left[within_reach] / (fastest * snapshot.seconds_to_deadline)[within_reach]
            rows = program.add_demand_rows(within_reach, lower=needed)
            try:
                return pools.shares(program.rates(program.solve_interior().values))
            except InfeasibleError:
                program.row_lower[rows] = -np.inf
        return pools.shares(program.rates(program.solve_interior().values))
