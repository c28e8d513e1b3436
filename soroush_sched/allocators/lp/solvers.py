"""The solvers behind a `Program`. cvxpy takes most of a second to import, so that waits until it is needed."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple, cast

import clarabel
import highspy
import numpy as np
from scipy import sparse

from soroush_sched.allocators.lp.linear import NEAR_ENOUGH, LinearProgram
from soroush_sched.arrays import Floats, Ints, sum_by
from soroush_sched.errors import InfeasibleError, InputError, InputWarning, SolverError, unknown_name

try:
    import ecos
except ImportError:  # it is a dependency only where it has a wheel
    ecos = None

# The defaults of the first-order solvers stop at three or four digits.
_SCS_OPTIONS = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 100_000}
# Options to try in turn. SCS's acceleration stalls where frozen demands leave an LP almost no interior.
_CVXPY_ATTEMPTS: dict[str, list[dict[str, float]]] = {
    "SCS": [_SCS_OPTIONS | {"acceleration_lookback": 0}, _SCS_OPTIONS, _SCS_OPTIONS | {"adaptive_scale": False}],
    "OSQP": [{"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 200_000}],
}
_HIGHS_DEVEX, _HIGHS_DUAL, _HIGHS_PRIMAL = 1, 1, 4
_HIGHS_OPTIONS: dict[str, object] = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    # Measured on these LPs: presolve costs more than it saves, and so does steepest-edge pricing.
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": _HIGHS_DEVEX,
}
# ECOS's exit flags, from its header ecos.h. Ten more means the same answer at reduced accuracy.
_ECOS_OPTIMAL, _ECOS_INACCURATE, _ECOS_INFEASIBLE, _ECOS_INTERRUPTED = 0, 10, (1, 11), -4
_SAME_OPTIMUM = 1e-4  # between two solvers


class Solution(NamedTuple):
    values: Floats
    row_duals: Floats  # the objective's gain per unit that the row's active bound rises


def check_solver(solver: str | None) -> None:
    if solver is not None and str(solver).upper() not in ("HIGHS", "ECOS", "CLARABEL"):
        import cvxpy

        if str(solver).upper() not in cvxpy.installed_solvers():
            raise InputError(unknown_name("or uninstalled solver", solver, cvxpy.installed_solvers()))


def solver_or_stand_in(solver: str) -> str:
    """Clarabel is an interior-point method too, so it also ends amid all the optimal points."""
    if solver == "ECOS" and ecos is None:
        _warn_once_of_stand_in()
        return "CLARABEL"
    return solver


@cache
def _warn_once_of_stand_in() -> None:
    message = "ECOS is not installed, so Clarabel stands in; where several answers are optimal, it may choose another"
    warnings.warn(message, InputWarning, stacklevel=3)


def open_backend(program: LinearProgram) -> "_Highs | _Conic":
    check_solver(program.solver)
    program.solver = solver_or_stand_in(program.solver)
    return _Highs(program) if program.solver == "HIGHS" else _Conic(program)


def run_cvxpy(problem: Any, solver: str, is_accurate: Callable[[], bool] | None = None) -> None:
    """Solve a cvxpy problem, and turn anything short of an optimum into our errors.

    An "inaccurate" answer must pass `is_accurate`. By default it must be feasible, and another solver must agree.
    """
    import cvxpy

    solver = solver_or_stand_in(solver)
    for options in _CVXPY_ATTEMPTS.get(solver, [{}]):
        status = _cvxpy_status(problem, solver, options)
        if status == cvxpy.OPTIMAL:
            return
        if status != cvxpy.OPTIMAL_INACCURATE:
            break
        if is_accurate() if is_accurate else _is_confirmed(problem, solver):
            return
    raise _failure(solver, status, status in (cvxpy.INFEASIBLE, cvxpy.INFEASIBLE_INACCURATE))


def _cvxpy_status(problem: Any, solver: str, options: Mapping[str, float]) -> str:
    import cvxpy

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver, **options)
    except cvxpy.SolverError as error:
        raise SolverError(f"{solver} failed: {error}") from error
    return str(problem.status)


def _is_confirmed(problem: Any, solver: str) -> bool:
    import cvxpy

    for constraint in problem.constraints:
        size = max(1.0, *(np.abs(side.value).max() for side in constraint.args))
        if not np.max(constraint.violation()) <= NEAR_ENOUGH * size:
            return False
    optimum, answer = problem.objective.value, [(variable, variable.value) for variable in problem.variables()]
    second = "CLARABEL" if solver != "CLARABEL" else "ECOS" if ecos else "SCS"
    status = _cvxpy_status(problem, second, _SCS_OPTIONS if second == "SCS" else {})
    for variable, value in answer:
        variable.save_value(value)
    solved = status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)
    return solved and bool(np.isclose(optimum, problem.value, rtol=_SAME_OPTIMUM, atol=NEAR_ENOUGH))


def _failure(solver: str, status: str, infeasible: bool) -> SolverError:
    kind = InfeasibleError if infeasible else SolverError
    return kind(f"{solver} stopped without an optimal answer ({status}); try another solver")


class _Highs:
    def __init__(self, program: LinearProgram) -> None:
        self._highs = cast(Any, highspy.Highs())  # its type stubs lack some of its methods
        self._program, self._status = program, highspy.HighsModelStatus
        self._set(_HIGHS_OPTIONS | program.highs_options)
        rows, columns, coefficients = program.terms()
        matrix = sparse.csc_array((coefficients, (rows, columns)), (len(program.row_lower), len(program.lower)))
        passed = self._highs.passModel(
            matrix.shape[1],
            matrix.shape[0],
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMaximize),
            0.0,
            *self._vectors(),
            matrix.indptr,
            matrix.indices,
            matrix.data,
            np.zeros(matrix.shape[1], np.int32),  # every column is continuous
        )
        if passed == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the LP, whose numbers are too far apart in size")
        self._sent = self._vectors()
        if program.first_vertex is not None:
            self._start_from(*program.first_vertex)

    def _start_from(self, used_columns: Ints, tight_rows: Ints) -> None:
        status, program, basis = highspy.HighsBasisStatus, self._program, highspy.HighsBasis()
        columns, rows = [status.kLower] * len(program.lower), [status.kBasic] * len(program.row_lower)
        for column in used_columns.tolist():
            columns[column] = status.kBasic
        for row in tight_rows.tolist():
            rows[row] = status.kUpper if program.row_upper[row] < np.inf else status.kLower
        basis.col_status, basis.row_status, basis.alien = columns, rows, True  # HiGHS mends an alien basis
        self._highs.setBasis(basis)
        self._highs.setOptionValue("simplex_strategy", _HIGHS_PRIMAL)

    def solve(self) -> Solution:
        highs = self._highs
        self._send_changes()
        highs.run()
        # A worn basis can lose a point that is only just feasible. Runs from scratch settle it.
        for options in ({"simplex_strategy": _HIGHS_DUAL}, {"presolve": "on", "simplex_scale_strategy": 2}):
            if highs.getModelStatus() not in (self._status.kOptimal, self._status.kTimeLimit):
                highs.clearSolver()
                self._set({"solver": "simplex", **options})
                highs.run()
                self._set(_HIGHS_OPTIONS | self._program.highs_options)
        status = highs.getModelStatus()
        if status != self._status.kOptimal:
            raise _failure("HiGHS", highs.modelStatusToString(status), status == self._status.kInfeasible)
        solution = highs.getSolution()
        return Solution(np.array(solution.col_value), np.array(solution.row_dual))

    def _set(self, options: Mapping[str, object]) -> None:
        for option, value in options.items():
            self._highs.setOptionValue(option, value)

    def _vectors(self) -> list[Floats]:
        program = self._program
        vectors = (program.objective, program.lower, program.upper, program.row_lower, program.row_upper)
        return [vector.copy() for vector in vectors]

    def _send_changes(self) -> None:
        highs, new = self._highs, self._vectors()
        for change, parts in (
            (highs.changeColsCost, [0]),
            (highs.changeColsBounds, [1, 2]),
            (highs.changeRowsBounds, [3, 4]),
        ):
            first, last = parts[0], parts[-1]
            changed = np.flatnonzero((new[first] != self._sent[first]) | (new[last] != self._sent[last]))
            if len(changed):
                change(len(changed), changed, *(new[part][changed] for part in parts))
        self._sent = new


class _Side(NamedTuple):
    """Some rows of the program, as `matrix @ x <= bound` or `== bound`."""

    matrix: sparse.csc_matrix
    bound: Floats
    row: Ints
    sign: Floats


class _Conic:
    """Solvers that take equalities and one-sided inequalities, and no bounds on variables."""

    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        rows, columns, coefficients = program.terms()
        own = np.arange(len(program.lower))  # a variable's bounds become a row of its own
        self._rows = np.concatenate([rows, len(program.row_lower) + own])
        self._columns = np.concatenate([columns, own])
        self._coefficients = np.concatenate([coefficients, np.ones(len(own))])

    def solve(self) -> Solution:
        program, sides = self._program, self.sides()
        # These two are called directly, because cvxpy takes longer to pass a small LP on than they take to solve it.
        run = {"ECOS": self._run_ecos, "CLARABEL": self._run_clarabel}.get(program.solver, self._run_cvxpy)
        values, *duals = run(*sides)
        row_duals = np.zeros(len(program.row_lower) + len(program.lower))
        for side, dual in zip(sides, duals, strict=True):
            if side is not None:
                row_duals += sum_by(side.row, dual * side.sign, len(row_duals))
        return Solution(values, row_duals[: len(program.row_lower)])

    def sides(self) -> tuple[_Side, _Side | None]:
        """The inequalities, and the equalities if there are any."""
        program = self._program
        lower = np.concatenate([program.row_lower, program.lower])
        upper = np.concatenate([program.row_upper, program.upper])
        equal = lower == upper
        below = self._side((np.isfinite(upper) & ~equal, upper, 1.0), (np.isfinite(lower) & ~equal, lower, -1.0))
        return below, self._side((equal, upper, 1.0)) if equal.any() else None

    def _side(self, *parts: tuple[np.ndarray, Floats, float]) -> _Side:
        pieces, count = [], 0
        for chosen, bound, sign in parts:
            row, terms = np.flatnonzero(chosen), chosen[self._rows]
            number = count + np.cumsum(chosen)[self._rows[terms]] - 1
            entries = (number, self._columns[terms], sign * self._coefficients[terms])
            pieces.append((*entries, sign * bound[row], row, np.full(len(row), sign)))
            count += len(row)
        rows, columns, coefficients, *rest = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return _Side(sparse.csc_matrix((coefficients, (rows, columns)), (count, len(self._program.lower))), *rest)

    def _run_ecos(self, below: _Side, fixed: _Side | None) -> tuple[Floats, Floats, Floats]:
        equalities = (fixed.matrix, fixed.bound) if fixed else ()
        cones = {"l": len(below.bound)}
        answer = ecos.solve(
            -self._program.objective,
            below.matrix,
            below.bound,
            cones,
            *equalities,
            verbose=False,
            **self._program.ecos_options,
        )
        flag = answer["info"]["exitFlag"]
        if flag == _ECOS_INTERRUPTED:
            raise KeyboardInterrupt
        point = answer["x"], answer["z"], answer["y"]
        if flag == _ECOS_OPTIMAL or (flag == _ECOS_INACCURATE and self._is_optimal(below, fixed, *point)):
            return point
        raise _failure("ECOS", answer["info"]["infostring"], flag in _ECOS_INFEASIBLE)

    def _run_clarabel(self, below: _Side, fixed: _Side | None) -> tuple[Floats, Floats, Floats]:
        matrix, bound, cones = below.matrix, below.bound, [clarabel.NonnegativeConeT(len(below.bound))]
        if fixed is not None:
            matrix, bound = sparse.vstack([matrix, fixed.matrix], format="csc"), np.append(bound, fixed.bound)
            cones.append(clarabel.ZeroConeT(len(fixed.bound)))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        no_quadratic = sparse.csc_matrix((matrix.shape[1], matrix.shape[1]))
        answer = clarabel.DefaultSolver(no_quadratic, -self._program.objective, matrix, bound, cones, settings).solve()
        status, duals = str(answer.status), np.array(answer.z)
        point = np.array(answer.x), duals[: len(below.bound)], duals[len(below.bound) :]
        if status == "Solved" or (status == "AlmostSolved" and self._is_optimal(below, fixed, *point)):
            return point
        raise _failure("CLARABEL", status, status in ("PrimalInfeasible", "AlmostPrimalInfeasible"))

    def _run_cvxpy(self, below: _Side, fixed: _Side | None) -> tuple[Floats, Floats, Floats]:
        import cvxpy

        x, rows = _cvxpy_rows(below, fixed)

        def point() -> tuple[Floats, Floats, Floats]:
            return np.asarray(x.value), np.asarray(rows[0].dual_value), np.asarray(rows[-1].dual_value)

        problem = cvxpy.Problem(cvxpy.Maximize(self._program.objective @ x), rows)
        run_cvxpy(problem, self._program.solver, lambda: self._is_optimal(below, fixed, *point()))
        return point()

    def _is_optimal(
        self, below: _Side, fixed: _Side | None, values: Floats, below_duals: Floats, fixed_duals: Floats
    ) -> bool:
        """The point and its duals are feasible, and their objectives meet."""
        objective = self._program.objective
        excess = (below.matrix @ values - below.bound) / np.maximum(np.abs(below.bound), 1.0)
        charged, dual_optimum = below.matrix.T @ below_duals, below.bound @ below_duals
        if fixed is not None:
            miss = np.abs(fixed.matrix @ values - fixed.bound) / np.maximum(np.abs(fixed.bound), 1.0)
            excess = np.append(excess, miss)
            charged, dual_optimum = charged + fixed.matrix.T @ fixed_duals, dual_optimum + fixed.bound @ fixed_duals
        size = np.abs(objective).max() or 1.0
        gap = abs(dual_optimum - objective @ values) / max(abs(dual_optimum), size)
        errors = excess.max(), np.abs(charged - objective).max() / size, -below_duals.min() / size, gap
        return bool(np.max(errors) <= self._program.near_enough)


def cvxpy_constraints(program: LinearProgram) -> tuple[Any, list[Any]]:
    """The program's columns and rows in cvxpy, for an objective that is not linear."""
    return _cvxpy_rows(*_Conic(program).sides())


def _cvxpy_rows(below: _Side, fixed: _Side | None) -> tuple[Any, list[Any]]:
    import cvxpy

    x = cvxpy.Variable(below.matrix.shape[1])
    return x, [below.matrix @ x <= below.bound] + ([fixed.matrix @ x == fixed.bound] if fixed else [])
