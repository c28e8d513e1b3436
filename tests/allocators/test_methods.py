"""What holds for every one of Soroush's allocators."""

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators.lp import solvers
from soroush_sched.allocators.lp.program import Program
from tests.problems import assert_feasible, random_problem

METHODS = ["aw", "approx", "priced", "gb", "eb", "eb_multibin", "exact"]
METHODS += ["aw_paper", "gb_paper", "eb_paper", "eb_multibin_paper"]
# An LP over bins can have several optimal points, which share a bin differently.
ONE_ANSWER = ["aw", "approx", "exact", "aw_paper"]


@pytest.mark.parametrize("method", METHODS)
def test_every_allocation_is_feasible(method):
    for seed in range(40):
        spec = random_problem(seed)
        assert_feasible(spec, ss.solve(ss.Problem(**spec), method))


@pytest.mark.parametrize("method", ONE_ANSWER)
def test_the_order_of_demands_paths_and_resources_does_not_matter(method):
    for seed in range(40):
        spec = random_problem(seed)
        demands = [{**each, "paths": dict(reversed(each["paths"].items()))} for each in reversed(spec["demands"])]
        turned = ss.Problem(dict(reversed(spec["resources"].items())), spec["paths"], demands)
        expected = ss.solve(ss.Problem(**spec), method).utility
        np.testing.assert_allclose(ss.solve(turned, method).utility[::-1], expected, rtol=1e-6, err_msg=str(seed))


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    for seed in range(30):
        spec, rng = random_problem(seed), np.random.default_rng(seed)
        # Powers of two change no digit, so that even an LP with several optima must give the same one.
        unit = dict(zip(spec["resources"], 2.0 ** rng.integers(-30, 30, len(spec["resources"])), strict=True))
        step = 2.0 ** rng.integers(-30, 30, len(spec["demands"]))
        if method not in ONE_ANSWER:
            step[:] = step[0]  # or identical demands would no longer be grouped
        demands = [
            {
                "volume": each["volume"],
                "weight": each["weight"] * own * 1024,
                "paths": {path: utility * own for path, utility in each["paths"].items()},
                "usage": {edge: usage * unit[edge] for edge, usage in each["usage"].items()},
            }
            for each, own in zip(spec["demands"], step, strict=True)
        ]
        scaled = ss.Problem(
            {edge: size * unit[edge] for edge, size in spec["resources"].items()}, spec["paths"], demands
        )
        expected = ss.solve(ss.Problem(**spec), method).utility
        np.testing.assert_allclose(ss.solve(scaled, method).utility / step, expected, rtol=1e-6, err_msg=str(seed))


@pytest.mark.parametrize("method", METHODS)
def test_identical_demands_get_the_same(method):
    spec = random_problem(6)
    utility = ss.solve(ss.Problem(spec["resources"], spec["paths"], spec["demands"] * 3), method).utility
    assert utility.any()
    np.testing.assert_array_equal(utility.reshape(3, -1), np.tile(utility[: len(spec["demands"])], (3, 1)))


@pytest.mark.parametrize("method", ["eb", "eb_multibin", "gb_paper", "eb_paper", "eb_multibin_paper"])
@pytest.mark.parametrize("bins", [1, 2, 1000])
def test_any_number_of_bins(method, bins):
    spec = random_problem(3)
    allocation = ss.solve(ss.Problem(**spec), method, bins=bins)
    assert_feasible(spec, allocation)
    assert allocation.load.max() == pytest.approx(1)


def test_gb_does_not_let_cheap_demands_starve_a_dear_one():
    demands = [{"paths": {"p": 1}, "usage": {"e": usage}} for usage in (1e5, 1, 1)]
    problem = ss.Problem({"e": 100}, {"p": ["e"]}, demands)
    assert (ss.solve(problem, "gb").utility >= ss.solve(problem).utility * 0.87).all()


@pytest.mark.parametrize("method", METHODS)
def test_affine_constraints_hold(method):
    demands = [{"name": name, "paths": {"p": 1}} for name in "abc"]
    constraints = [
        {"terms": [["a", "p", 2], ["b", "p", -1]], "equals": 0},
        {"terms": [["c", "p", 1]], "at_most": 1},
    ]
    a, b, c = ss.solve(ss.Problem({"e": 10}, {"p": ["e"]}, demands, constraints), method).utility
    assert b == pytest.approx(2 * a) and a > 0 and 0 < c <= 1 + 1e-9
    if method == "exact":
        assert (a, b, c) == pytest.approx((3, 6, 1))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("exakt", {}, "did you mean 'exact'"),
        ("aw", {"alpha": 2}, "aw has no option 'alpha'"),
        ("aw", {"iterations": 0}, "iterations is 0"),
        ("gb", {"alpha": 1}, "above 1"),
        ("gb", {"alpha": float("nan")}, "above 1"),
        ("gb", {"alpha": 1 + 1e-9}, "more than 2,000 bins"),
        ("eb", {"bins": 2.5}, "whole number"),
        ("eb", {"solver": "CLARABLE"}, "did you mean 'CLARABEL'"),
    ],
)
def test_bad_options(method, options, message):
    with pytest.raises(ValueError, match=message):
        ss.solve(ss.Problem(**random_problem(3)), method, **options)


@pytest.mark.parametrize("solver", ["HIGHS", "ECOS", "SCS", "CLARABEL"])
def test_an_infeasible_lp_is_an_error_that_names_the_solver(solver):
    program = Program(solver)
    program.add_terms(program.add_rows(1, upper=-1.0), program.add_columns(1, objective=1.0), 1.0)
    with pytest.raises(ss.SolverError, match=f"(?i){solvers.solver_or_stand_in(solver)} stopped.*infeasible"):
        program.solve()


@pytest.mark.parametrize("method", ["gb", "eb", "exact"])
def test_a_solver_that_gives_up_is_an_error_and_not_a_partial_answer(method, monkeypatch):
    monkeypatch.setitem(solvers._HIGHS_OPTIONS, "time_limit", 0.0)
    with pytest.raises(ss.SolverError, match="Time limit"):
        ss.solve(ss.Problem(**random_problem(2, demands=60)), method, solver="HIGHS")


def test_fairness_and_efficiency():
    assert ss.fairness([1, 8], [2, 1]) == pytest.approx(1 / 4)
    assert ss.fairness([0, 1], [1e-5, 1]) == ss.fairness([], []) == 1
    assert ss.efficiency([1, 8], [2, 1]) == 3
    with pytest.raises(ValueError, match="shapes"):
        ss.fairness([1], [1, 2])
