"""A linear program that is built once, and solved by HiGHS or by any solver that cvxpy knows."""

from contextlib import suppress
from typing import Any

from soroush_sched.allocators.lp.linear import LinearProgram
from soroush_sched.allocators.lp.solvers import Solution, open_backend, solver_or_stand_in
from soroush_sched.errors import SolverError


class Program(LinearProgram):
    """After the first `solve`, bounds and the objective may still change. HiGHS then starts from its last basis."""

    def __init__(self, solver: str | None = None) -> None:
        super().__init__(solver)
        self._solver_is_named = solver is not None
        self._backend: Any = None

    def solve(self) -> Solution:
        """Raises `InfeasibleError` if nothing satisfies the rows, and `SolverError` for any other failure."""
        if self._backend is None:
            self._backend = open_backend(self)
        solution: Solution = self._backend.solve()
        return solution

    def solve_interior(self, ecos_attempts: tuple[dict[str, object], ...] = ({},)) -> Solution:
        """Unless a solver is named, use an interior-point method, which ends amid all the optimal points."""
        if not self._solver_is_named:
            self.solver = solver_or_stand_in("ECOS")
            for options in ecos_attempts if self.solver == "ECOS" else ({},):
                self.ecos_options = options
                with suppress(SolverError):
                    return self.solve()
            self.solver, self._backend = "HIGHS", None
        return self.solve()
