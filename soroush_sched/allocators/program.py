"""A linear program as sparse arrays, built once and solved by HiGHS or by any solver that cvxpy knows."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from soroush_sched.allocators.graph import Floats, Ints
from soroush_sched.allocators.solvers import Solution, open_backend
from soroush_sched.errors import SolverError

MOST_SIMPLEX_COLUMNS = 5000


class Program:
    """Maximize `objective @ x` with `row_lower <= A @ x <= row_upper` and `lower <= x <= upper`.

    After the first `solve`, bounds and the objective may still change. HiGHS then starts from its last basis.
    """

    def __init__(self, solver: str | None = None) -> None:
        self.objective: Floats = np.empty(0)
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.row_lower: Floats = np.empty(0)
        self.row_upper: Floats = np.empty(0)
        self.solver = str(solver or "HIGHS").upper()
        # A guess at the optimal vertex, for the simplex method: its columns in use and its tight rows.
        self.first_vertex: tuple[Ints, Ints] | None = None
        self.highs_options: dict[str, object] = {}
        self.ecos_options: dict[str, object] = {}
        self._solver_is_named = solver is not None
        self._terms: list[tuple[Ints, Ints, Floats]] = []
        self._backend: Any = None

    def add_columns(
        self, count: int, objective: ArrayLike = 0.0, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf
    ) -> Ints:
        self.objective = _extend(self.objective, count, objective)
        self.lower, self.upper = _extend(self.lower, count, lower), _extend(self.upper, count, upper)
        return np.arange(len(self.lower) - count, len(self.lower))

    def add_rows(self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        self.row_lower = _extend(self.row_lower, count, lower)
        self.row_upper = _extend(self.row_upper, count, upper)
        return np.arange(len(self.row_lower) - count, len(self.row_lower))

    def add_terms(self, rows: Ints, columns: ArrayLike, coefficients: ArrayLike) -> None:
        """Add to entries of A. One column or one coefficient may stand for all."""
        count = len(rows)
        self._terms.append((rows, np.full(count, columns, np.int64), np.full(count, coefficients, np.float64)))

    def terms(self) -> tuple[Ints, Ints, Floats]:
        rows, columns, coefficients = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        return rows, columns, coefficients

    def solve(self) -> Solution:
        """Raises `InfeasibleError` if nothing satisfies the rows, and `SolverError` for any other failure."""
        if self._backend is None:
            self._backend = open_backend(self)
        solution: Solution = self._backend.solve()
        return solution

    def solve_interior(self, ecos_attempts: tuple[dict[str, object], ...] = ({},)) -> Solution:
        """Unless a solver is named, use an interior-point method, which ends amid all the optimal points."""
        if not self._solver_is_named:
            self.solver = "ECOS"
            for options in ecos_attempts:
                self.ecos_options = options
                with suppress(SolverError):
                    return self.solve()
            self.solver, self._backend = "HIGHS", None
        return self.solve()

    def solve_once(self) -> Solution:
        """For an LP that will not change. The simplex method is the faster only while it is small."""
        if len(self.lower) <= MOST_SIMPLEX_COLUMNS:
            return self.solve()
        # Rescaled LPs seldom need iterative refinement, which takes a quarter of ECOS's time.
        return self.solve_interior(({"nitref": 0}, {}))


def _extend(array: Floats, count: int, values: ArrayLike) -> Floats:
    return np.concatenate([array, np.full(count, values, np.float64)])
