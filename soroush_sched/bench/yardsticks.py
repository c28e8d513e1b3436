"""LPs written plainly in cvxpy, as a user would write them. They exist only to be timed against."""

from typing import Any

import cvxpy
import numpy as np

from soroush_sched.allocators import binners
from soroush_sched.allocators.binners import equi_depth, geometric
from soroush_sched.allocators.lp.solvers import run_cvxpy
from soroush_sched.allocators.paper.adaptive_waterfiller import ALGORITHM, ITERATIONS, estimated_levels
from soroush_sched.allocators.paper.equi_depth_binner import equal_bins
from soroush_sched.allocators.paper.geometric_binner import geometric_boundaries
from soroush_sched.allocators.priced.equilibrium import find_equilibrium
from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import Demands
from soroush_sched.cluster.pool_graph import PoolGraph
from soroush_sched.traces.generator import Snapshot


class PlainLp:
    """A variable for each job and GPU type. Each method returns the jobs' throughputs."""

    def __init__(self, jobs: Snapshot) -> None:
        self._demands = Demands.on_gpus(*jobs[:4])
        self._weight = jobs.priorities * self._demands.fair_units()
        self._time = x = cvxpy.Variable(jobs.throughputs.shape)
        self._level = cvxpy.sum(cvxpy.multiply(jobs.throughputs / self._weight[:, None], x), axis=1)
        self._feasible = [x >= 0, jobs.workers @ x <= jobs.capacity, cvxpy.sum(x, axis=1) <= 1]

    def gavel_max_min(self) -> Floats:
        return self._solve(cvxpy.min(self._level), [], "ECOS")

    def geometric_binner(self, solver: str) -> Floats:
        guess = self._estimate(geometric.PASSES)
        boundaries = binners.geometric_boundaries(guess, 2.0)
        bins, rows = self._split_into_bins(boundaries)
        earning = np.outer(guess.cost / guess.level, binners.bin_weights(len(boundaries) + 1))
        rows.append(self._level >= guess.level / 2.0**geometric.LEEWAY_IN_BINS)
        return self._solve(cvxpy.sum(cvxpy.multiply(earning, bins)), rows, solver)

    def equi_depth_binner(self, solver: str) -> Floats:
        guess = self._estimate(equi_depth.PASSES)
        bin_of = binners.equi_depth_bins(guess, binners.DEFAULT_BINS)
        rows = [*self._boundary_rows(bin_of), self._level >= guess.level / equi_depth.LEEWAY]
        earning = guess.cost / guess.level * binners.bin_weights(bin_of.max() + 1)[bin_of]
        return self._solve(earning @ self._level, rows, solver)

    def paper_geometric_binner(self, solver: str) -> Floats:
        graph = PoolGraph(self._demands, self._weight).graph
        boundaries = geometric_boundaries(graph, estimated_levels(graph, ITERATIONS, ALGORITHM), None, None, None)
        bins, rows = self._split_into_bins(boundaries)
        return self._solve(cvxpy.sum(bins @ np.geomspace(1, 1e-8, len(boundaries) + 1)), rows, solver)

    def paper_equi_depth_binner(self, solver: str) -> Floats:
        graph = PoolGraph(self._demands, self._weight).graph
        bin_of = equal_bins(estimated_levels(graph, ITERATIONS, ALGORITHM), graph.count, 5)
        earning = np.geomspace(1, 1e-6, bin_of.max() + 1)[bin_of]
        return self._solve(earning @ self._level, self._boundary_rows(bin_of), solver)

    def _split_into_bins(self, boundaries: Floats) -> tuple[cvxpy.Variable, list[Any]]:
        bins = cvxpy.Variable((len(self._weight), len(boundaries) + 1))
        widths = np.tile(np.diff(boundaries, prepend=0.0), (len(self._weight), 1))
        return bins, [bins >= 0, bins[:, :-1] <= widths, cvxpy.sum(bins, axis=1) == self._level]

    def _boundary_rows(self, bin_of: Ints) -> list[Any]:
        boundary = cvxpy.Variable(bin_of.max())
        below, above = np.flatnonzero(bin_of < bin_of.max()), np.flatnonzero(bin_of > 0)
        return [self._level[below] <= boundary[bin_of[below]], self._level[above] >= boundary[bin_of[above] - 1]]

    def _estimate(self, passes: int) -> binners.Estimate:
        graph = PoolGraph(self._demands, self._weight).graph
        return binners.estimate(graph, find_equilibrium(graph, passes).rates)

    def _solve(self, objective: Any, rows: list[Any], solver: str) -> Floats:
        run_cvxpy(cvxpy.Problem(cvxpy.Maximize(objective), self._feasible + rows), solver)
        return np.asarray((np.asarray(self._time.value) * self._demands.throughput).sum(axis=1))


PLAIN_LPS = {
    "gb": PlainLp.geometric_binner,
    "eb": PlainLp.equi_depth_binner,
    "gb_paper": PlainLp.paper_geometric_binner,
    "eb_paper": PlainLp.paper_equi_depth_binner,
}
