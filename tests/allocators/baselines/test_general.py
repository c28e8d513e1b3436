"""The baselines on everything that the graph model can say."""

import json

import pytest

import soroush_sched as ss
from tests.problems import assert_feasible, oracle, random_problem

BASELINES = ("swan", "danna", "k_waterfilling", "b4", "one_shot")


@pytest.mark.reference
@pytest.mark.parametrize(
    ("method", "names"),
    [("danna", ["figure7", "drf", "gb_bound", "servers"]), ("one_shot", ["figure7", "drf"])],
)
def test_exact_methods_match_the_reference(shared, method, names):
    folder = shared / "reference" / "problems"
    answers = json.loads((folder / "exact_utilities.json").read_text())
    for name in names:
        utility = ss.solve(ss.read_problem(folder / f"{name}.json"), method).utility
        assert utility == pytest.approx(list(answers[name].values()), rel=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_exact_methods_match_an_independent_oracle(seed):
    for method, demands in (("danna", 20), ("one_shot", 5)):
        spec = random_problem(seed, demands)
        assert ss.solve(ss.Problem(**spec), method).utility == pytest.approx(oracle(spec), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("method", BASELINES)
def test_rates_are_feasible_and_repeatable(method):
    for seed in range(24):
        spec = random_problem(seed)
        allocation = ss.solve(ss.Problem(**spec), method)
        assert_feasible(spec, allocation)
        assert (ss.solve(ss.Problem(**spec), method).utility == allocation.utility).all()


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(method, factor):
    spec = random_problem(6, 6)
    demands = [
        demand | {"volume": demand["volume"] * factor, "weight": demand["weight"] / factor}
        for demand in spec["demands"]
    ]
    resources = {name: capacity * factor for name, capacity in spec["resources"].items()}
    scaled = ss.solve(ss.Problem(resources, spec["paths"], demands), method).utility
    assert scaled / factor == pytest.approx(ss.solve(ss.Problem(**spec), method).utility, rel=1e-6)


@pytest.mark.parametrize("method", BASELINES)
def test_gpus_go_by_priority_and_a_job_that_cannot_run_gets_none(method):
    shares = ss.share_gpus([[2], [2], [5], [0]], [1, 1, 1, 1], [1, 1, 2, 1], [1], method=method).shares
    assert shares.ravel() == pytest.approx([0.25, 0.25, 0.5, 0])


@pytest.mark.parametrize("method", BASELINES)
def test_affine_constraints_hold(method):
    demands = [{"name": name, "paths": {"p": 1}} for name in "ab"]
    problem = ss.Problem({"link": 10}, {"p": ["link"]}, demands, [{"terms": [["a", "p", 1]], "at_most": 2}])
    # The fillers cannot see the constraint, so what it takes from one demand goes to no other.
    assert ss.solve(problem, method).utility == pytest.approx([2, 5 if method in ("b4", "k_waterfilling") else 8])


@pytest.mark.parametrize("method", ["swan", "danna", "one_shot"])
def test_an_interior_point_solver_gives_the_same_answer(method):
    problem = ss.Problem(**random_problem(2, 4))
    assert ss.solve(problem, method, solver="ECOS").utility == pytest.approx(ss.solve(problem, method).utility, 1e-3)
