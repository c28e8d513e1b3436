"""An answer that its solver calls inaccurate is checked, and a solver that is missing has a stand-in."""

import warnings
from types import SimpleNamespace

import clarabel
import cvxpy
import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators.lp import solvers
from soroush_sched.allocators.lp.program import Program
from tests.conftest import ROOT


def at_most_three(solver):
    program = Program(solver)
    program.add_terms(program.add_rows(1, upper=3.0), program.add_columns(1, objective=1.0), 1.0)
    return program


@pytest.mark.parametrize("method", ["danna", "swan"])
def test_scs_solves_the_example(method):
    problem = ss.read_problem(ROOT / "examples/problem.json")
    expected = ss.solve(problem, method).utility
    assert ss.solve(problem, method, solver="SCS").utility == pytest.approx(expected, rel=1e-4)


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
    ecos = pytest.importorskip("ecos", reason="ECOS is installed only where it has a wheel")

    def inaccurate(*arguments, solve=ecos.solve, **options):
        answer = solve(*arguments, **options)
        return answer | {"x": answer["x"] * factor, "info": {"exitFlag": 10, "infostring": "Close to optimal"}}

    monkeypatch.setattr(ecos, "solve", inaccurate)
    program = at_most_three("ECOS")
    if factor == 1:
        np.testing.assert_allclose(program.solve().values, [3])
    else:
        with pytest.raises(ss.SolverError, match="Close to optimal"):
            program.solve()


@pytest.mark.parametrize("factor", [1.0, 0.999, 1.001])
def test_so_is_clarabels(factor, monkeypatch):
    def inaccurate(*arguments, solver=clarabel.DefaultSolver):
        answer = solver(*arguments).solve()
        changed = SimpleNamespace(x=np.array(answer.x) * factor, z=answer.z, status="AlmostSolved")
        return SimpleNamespace(solve=lambda: changed)

    monkeypatch.setattr(clarabel, "DefaultSolver", inaccurate)
    if factor == 1:
        np.testing.assert_allclose(at_most_three("CLARABEL").solve().values, [3])
    else:
        with pytest.raises(ss.SolverError, match="AlmostSolved"):
            at_most_three("CLARABEL").solve()


@pytest.mark.parametrize("ecos", [solvers.ecos, None], ids=["as installed", "without ECOS"])
@pytest.mark.parametrize("factor", [1.0, 0.99, 1.01])
def test_any_other_inaccurate_answer_must_be_feasible_and_agree_with_a_second_solver(factor, ecos, monkeypatch):
    monkeypatch.setattr(solvers, "ecos", ecos)
    x = cvxpy.Variable()
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.inv_pos(x)), [x <= 2])

    def inaccurate(problem, solver, options, solve=solvers._cvxpy_status):
        status = solve(problem, solver, options)
        if solver == "CLARABEL":
            x.value, status = x.value * factor, cvxpy.OPTIMAL_INACCURATE
        return status

    monkeypatch.setattr(solvers, "_cvxpy_status", inaccurate)
    if factor == 1:
        solvers.run_cvxpy(problem, "CLARABEL")
        assert x.value == pytest.approx(2)
    else:
        with pytest.raises(ss.SolverError, match=r"CLARABEL stopped.*inaccurate"):
            solvers.run_cvxpy(problem, "CLARABEL")


@pytest.mark.parametrize("solver", [None, "ecos"])
@pytest.mark.parametrize("policy", ["max_min_fairness_perf", "finish_time_fairness_perf"])
def test_without_ecos_clarabel_stands_in_and_says_so_once(policy, solver, monkeypatch):
    def completion_time():
        return ss.simulate(ss.Workload(600, 6), "1:1:1", policy, solver=solver, ideal=True).summary["avg_jct"]

    expected = completion_time()
    monkeypatch.setattr(solvers, "ecos", None)
    solvers._warn_once_of_stand_in.cache_clear()
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert completion_time() == pytest.approx(expected, rel=0.01)
    assert sum("Clarabel stands in" in str(each.message) for each in caught) == 1
