"""An answer that its solver calls inaccurate is checked, and then taken or refused."""

import cvxpy
import ecos
import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators.lp import solvers
from soroush_sched.allocators.lp.program import Program


def test_scs_is_right_or_says_that_it_failed():
    jobs = [[8, 1], [2, 3], [2, 8], [8, 6], [1, 1]], [1, 1, 2, 1, 1], [1, 1e4, 1e4, 1, 1], [2, 2]
    try:
        throughput = ss.share_gpus(*jobs, "swan", solver="SCS").throughput
    except ss.SolverError as error:
        assert "SCS" in str(error)
    else:
        assert throughput[0] == pytest.approx(1.846, abs=1e-3)


@pytest.mark.parametrize("factor", [1.0, 0.999, 1.001])
def test_an_inaccurate_lp_answer_is_taken_only_if_it_is_optimal(factor, monkeypatch):
    def inaccurate(*arguments, solve=ecos.solve, **options):
        answer = solve(*arguments, **options)
        return answer | {"x": answer["x"] * factor, "info": {"exitFlag": 10, "infostring": "Close to optimal"}}

    monkeypatch.setattr(ecos, "solve", inaccurate)
    program = Program("ECOS")
    program.add_terms(program.add_rows(1, upper=3.0), program.add_columns(1, objective=1.0), 1.0)
    if factor == 1:
        np.testing.assert_allclose(program.solve().values, [3])
    else:
        with pytest.raises(ss.SolverError, match="Close to optimal"):
            program.solve()


@pytest.mark.parametrize("factor", [1.0, 0.99, 1.01])
def test_any_other_inaccurate_answer_must_be_feasible_and_agree_with_a_second_solver(factor, monkeypatch):
    x = cvxpy.Variable()
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.inv_pos(x)), [x <= 2])

    def inaccurate(problem, solver, solve=solvers._cvxpy_status):
        status = solve(problem, solver)
        if solver == "ECOS":
            x.value, status = x.value * factor, cvxpy.OPTIMAL_INACCURATE
        return status

    monkeypatch.setattr(solvers, "_cvxpy_status", inaccurate)
    if factor == 1:
        solvers.run_cvxpy(problem, "ECOS")
        assert x.value == pytest.approx(2)
    else:
        with pytest.raises(ss.SolverError, match=r"ECOS stopped.*inaccurate"):
            solvers.run_cvxpy(problem, "ECOS")
