"""A linear program as sparse arrays: all that a solver needs to see."""

import numpy as np
from numpy.typing import ArrayLike

from soroush_sched.arrays import Floats, Ints

# An answer that its solver calls inaccurate is taken only if it is this near to feasible and to optimal.
NEAR_ENOUGH = 1e-6


class LinearProgram:
    """Maximize `objective @ x` with `row_lower <= A @ x <= row_upper` and `lower <= x <= upper`."""

    def __init__(self, solver: str | None = None) -> None:
        self.objective: Floats = np.empty(0)
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.row_lower: Floats = np.empty(0)
        self.row_upper: Floats = np.empty(0)
        self.solver = str(solver or "HIGHS").upper()
        self.near_enough = NEAR_ENOUGH
        # A guess at the optimal vertex, for the simplex method: its columns in use and its tight rows.
        self.first_vertex: tuple[Ints, Ints] | None = None
        self.highs_options: dict[str, object] = {}
        self.ecos_options: dict[str, object] = {}
        self._terms: list[tuple[Ints, Ints, Floats]] = []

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


def _extend(array: Floats, count: int, values: ArrayLike) -> Floats:
    return np.concatenate([array, np.full(count, values, np.float64)])
