"""Demands on pools as the paper's graph: a pool is a path, and its GPUs, CPUs and memory are edges."""

import numpy as np

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.arrays import Floats, Ints, starts
from soroush_sched.cluster.demands import Demands, Shares
from soroush_sched.cluster.fractions import gpu_footprints


class PoolGraph:
    """Edge `pool * resources + resource`. Each job has volume 1, so its rates are fractions of time.

    `need` and `capacity` are those of the demands, but for fractional jobs: those need their footprint on whole GPUs,
    and each further limit that they bring is one more resource, after the real ones.
    """

    def __init__(self, demands: Demands, weight: Floats) -> None:
        self.demands = demands
        self.need, self.capacity = demands.need, demands.capacity
        self._footprints = gpu_footprints(demands.need[:, 0], demands.count, demands.capacity[:, 0])
        if self._footprints is not None:
            self.need = _with_gpu_columns(demands.need, self._footprints)
            pool_gpus = np.repeat(demands.capacity[:, :1], self._footprints.shape[1], axis=1)
            self.capacity = _with_gpu_columns(demands.capacity, pool_gpus)
        runs = demands.throughput > 0
        for resource in np.flatnonzero((demands.capacity == 0).any(axis=0)):
            runs &= ~np.outer(demands.need[:, resource] > 0, demands.capacity[:, resource] == 0)
        self._row, self._pool = row, pool = np.nonzero(runs)
        self._part = None if demands.spread is None else demands.spread[runs]
        # A job that needs several pools at once has one route over all of them.
        begins_route = np.ones(len(row), np.bool_)
        need = demands.need[row]
        if self._part is not None:
            same_type = (np.diff(row) == 0) & (np.diff(demands.pool_type[pool]) == 0)
            begins_route[1:] = ~(same_type & (self._part[1:] < 1))
            need *= self._part[:, None]
        self._begins_route = begins_route
        self.graph = self._build(weight, row, pool, demands.throughput[runs], need, begins_route)

    def _build(
        self, weight: Floats, row: Ints, pool: Ints, speed: Floats, need: Floats, begins_route: np.ndarray
    ) -> Graph:
        """Each entry is a job's use of one pool. Entries come in order of job."""
        capacity, rows = self.capacity, len(weight)
        if self._footprints is not None:
            gpus = need[:, :1]
            need = _with_gpu_columns(need, np.where(self.demands.need[row, :1] < 1, self._footprints[row], gpus))
        limited = np.flatnonzero(np.isfinite(capacity).any(axis=0))
        if len(limited) < need.shape[1]:
            need = need[:, limited]
        edge = pool[:, None] * capacity.shape[1] + limited
        holds = (need > 0) & np.isfinite(capacity).ravel()[edge]
        if holds.all():
            hop_start, edge, usage = np.arange(len(row) + 1) * len(limited), edge.ravel(), need.ravel()
        else:
            hop_start, edge, usage = starts(holds.sum(axis=1)), edge[holds], need[holds]
        if not begins_route.all():
            row, pool, speed = row[begins_route], pool[begins_route], speed[begins_route]
            hop_start = hop_start[np.append(begins_route, True)]
        self.route_pool = pool
        routes = Routes(starts(np.bincount(row, minlength=rows)), speed, hop_start, edge, usage)
        return Graph(capacity.flatten(), weight, np.ones(rows), self.demands.count, routes)

    def whole_on_one_pool(self) -> tuple[Ints, Ints]:
        """The row and the pool of each way for a job to run alone that needs no other pool."""
        whole = slice(None) if self._part is None else self._part == 1
        return self._row[whole], self._pool[whole]

    def shares(self, rates: Floats, job_row: Ints | None = None) -> Shares:
        """The shares of jobs, given the row of each. By default each row is one job."""
        alone = np.zeros(self.demands.throughput.shape)
        if self._part is not None:
            rates = rates[np.cumsum(self._begins_route) - 1] * self._part
        alone[self._row, self._pool] = rates
        return Shares.unpaired(alone if job_row is None else alone.take(job_row, axis=0))


def _with_gpu_columns(by_resource: Floats, gpus: Floats) -> Floats:
    return np.column_stack([gpus[:, 0], by_resource[:, 1:], gpus[:, 1:]])
