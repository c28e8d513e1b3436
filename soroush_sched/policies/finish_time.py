"""Finish-time fairness (Mahajan et al., Themis, NSDI 2020), as Gavel poses it."""

import cvxpy
import numpy as np
from scipy import sparse

from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.lp.solvers import cvxpy_constraints, run_cvxpy
from soroush_sched.arrays import Floats
from soroush_sched.cluster.demands import Shares
from soroush_sched.cluster.packing import pool_graph
from soroush_sched.errors import InputError, SolverError
from soroush_sched.policies.by_type import TypeView
from soroush_sched.policies.equal_split import equal_split
from soroush_sched.policies.protocol import PolicyOptions, Snapshot
from soroush_sched.policies.single_lp import LpPolicy


class FinishTimeFair(LpPolicy):
    """Minimizes the worst ratio of a job's completion time to what an equal part of the cluster would give."""

    def __init__(self, options: PolicyOptions, variant: str) -> None:
        super().__init__(options, variant)
        if str(options.solver).upper() in ("HIGHS", "SCIPY", "OSQP"):
            raise InputError(
                f"finish-time fairness needs a cone solver, not {options.solver}; use ECOS, SCS or CLARABEL"
            )
        # For each job, at the last call: the time that its progress took on an equal part, its steps left,
        # and its speed on that part.
        self._history: dict[int, tuple[float, float, float]] = {}

    def __call__(self, snapshot: Snapshot) -> Shares:
        jobs = self.jobs(snapshot)
        types = TypeView(jobs)
        equal_speed = (equal_split(types.need, types.capacity, types.speed > 0) * types.speed).sum(axis=1)
        runs = equal_speed > 0
        equal_speed[~runs] = 1.0
        time_left = snapshot.steps_left / equal_speed
        equal_time = self._time_so_far(snapshot, equal_speed) + time_left

        pools = pool_graph(jobs, equal_speed, self.packed)
        if not runs.any():
            return pools.shares(np.zeros(0))
        program = FeasibleProgram(pools.graph, equal_speed, rescale=False)
        x, constraints = cvxpy_constraints(program)
        owner = sparse.csr_array(
            (program.units_per_column, (pools.graph.route_demand, program.route_columns)), (len(runs), x.size)
        )
        ratio = (snapshot.seconds_since_arrival / equal_time)[runs] + cvxpy.multiply(
            (time_left / equal_time)[runs], cvxpy.inv_pos(owner[np.flatnonzero(runs)] @ x)
        )
        problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.max(ratio)), constraints)
        try:
            run_cvxpy(problem, (self.options.solver or "ECOS").upper())
        except SolverError:
            if self.options.solver:
                raise
            run_cvxpy(problem, "CLARABEL")
        return pools.shares(program.rates(x.value))

    def _time_so_far(self, snapshot: Snapshot, equal_speed: Floats) -> Floats:
        history = {}
        now = zip(snapshot.job_numbers.tolist(), snapshot.steps_left.tolist(), equal_speed.tolist(), strict=True)
        for job, steps, speed in now:
            time, steps_before, speed_before = self._history.get(job, (0.0, steps, speed))
            history[job] = time + (steps_before - steps) / speed_before, steps, speed
        self._history = history
        return np.array([time for time, _, _ in history.values()])
