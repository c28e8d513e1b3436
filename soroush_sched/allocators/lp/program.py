"""A linear program that is built once, and solved by HiGHS or by any solver that cvxpy knows."""

import warnings
from contextlib import suppress
from typing import Any

from soroush_sched.allocators.lp.linear import LinearProgram
from soroush_sched.allocators.lp.solvers import Solution, open_backend, solver_or_stand_in
from soroush_sched.errors import InputWarning, SolverError

# Beside the objective's largest weight. A solver takes a smaller one for 0.
LEAST_WEIGHT_FOR_HIGHS, LEAST_WEIGHT = 1e-11, 1e-8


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

    def warn_if_too_light(self, bin_weight: float) -> None:
        """Call it after solving, with the weight of the last bin that the answer depends on."""
        if bin_weight < (LEAST_WEIGHT_FOR_HIGHS if self.solver == "HIGHS" else LEAST_WEIGHT):
            message = f"the last bins weigh too little for {self.solver}, so capacity may stay idle; raise epsilon"
            warnings.warn(message, InputWarning, stacklevel=2)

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
