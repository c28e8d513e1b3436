import json
import os

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators import exact
from soroush_sched.allocators.exact import prices
from soroush_sched.allocators.exact.filling import WeightedFilling
from tests.problems import assert_feasible, oracle, random_problem

PROBLEMS = int(os.environ.get("SOROUSH_RANDOM_PROBLEMS", 300))


def by_prices(problem):
    """Without the fallback to the LP, so that a failure of the price search is seen."""
    graph = problem._graph
    return graph.utilities(exact.by_prices(graph, WeightedFilling(graph.weight)).rates)


@pytest.mark.parametrize("block", range(4))
def test_prices_and_the_lp_agree_with_one_lp_per_level(block):
    for seed in range(block, PROBLEMS, 4):
        spec = random_problem(seed)
        problem, expected = ss.Problem(**spec), oracle(spec)
        for utility in (by_prices(problem), ss.solve(problem).utility, ss.solve(problem, solver="HIGHS").utility):
            np.testing.assert_allclose(utility, expected, rtol=1e-6, atol=1e-12, err_msg=f"seed {seed}")


@pytest.mark.parametrize("seed", range(4))
def test_problems_large_enough_to_be_sampled(seed):
    problem = ss.Problem(**random_problem(seed, demands=700))
    np.testing.assert_allclose(by_prices(problem), ss.solve(problem, solver="HIGHS").utility, rtol=1e-6)


@pytest.mark.parametrize("seed", [9, 93, 154, 194, 253, 269, 649, 927, 1584])
def test_weights_a_million_times_apart(seed):
    spec, rng = random_problem(seed), np.random.default_rng(seed)
    spec["demands"] = [{**each, "weight": each["weight"] * 10.0 ** rng.choice([-3, 0, 3])} for each in spec["demands"]]
    for solver in (None, "HIGHS"):
        allocation = ss.solve(ss.Problem(**spec), solver=solver)
        assert_feasible(spec, allocation)
        np.testing.assert_allclose(allocation.utility, oracle(spec), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("solver", ["ECOS", "SCS", "clarabel"])
def test_other_solvers_give_the_same_answer(solver):
    for seed in range(6):
        spec = random_problem(seed)
        allocation = ss.solve(ss.Problem(**spec), solver=solver)
        assert_feasible(spec, allocation)
        np.testing.assert_allclose(allocation.utility, oracle(spec), rtol=1e-4, atol=1e-9)


def test_resources_fill_at_three_levels():
    problem = ss.Problem(
        {"small": 1, "medium": 4, "large": 20},
        {"s": ["small"], "m": ["medium"], "l": ["large"]},
        [{"paths": paths} for paths in ({"s": 1}, {"s": 1}, {"s": 1, "m": 1}, {"m": 1}, {"m": 1, "l": 1})],
    )
    np.testing.assert_allclose(by_prices(problem), [0.5, 0.5, 2, 2, 20])


def test_a_frozen_demand_moves_out_of_the_way():
    """Its utility is fixed by `hub`, but which side it takes still matters to the others."""
    problem = ss.Problem(
        {"hub": 1, "left": 4, "right": 10},
        {"a": ["hub", "left"], "b": ["hub", "right"], "l": ["left"], "r": ["right"]},
        [{"paths": {"a": 1, "b": 1}}, {"paths": {"l": 1}}, {"paths": {"r": 1}}],
    )
    np.testing.assert_allclose(by_prices(problem), [1, 4, 9])


def test_the_lp_answers_when_the_price_search_fails_its_own_check(monkeypatch):
    spec = random_problem(2)
    monkeypatch.setattr(prices, "GAP_TOLERANCE", -1.0)
    with pytest.raises(ss.SolverError, match="duality gap"):
        by_prices(ss.Problem(**spec))
    np.testing.assert_allclose(ss.solve(ss.Problem(**spec)).utility, oracle(spec), rtol=1e-6)


def test_a_graph_with_many_edges():
    edges = exact.MOST_PRICED_SERVER_EDGES + 10
    problem = ss.Problem(
        {f"e{n}": 1 + n % 3 for n in range(edges)},
        {f"p{n}": [f"e{n}"] for n in range(edges)},
        [{"paths": {f"p{n}": 1}, "weight": weight} for n in range(edges) for weight in (1, 3)],
    )
    np.testing.assert_allclose(ss.solve(problem).utility, np.outer(1 + np.arange(edges) % 3, [0.25, 0.75]).ravel())


@pytest.mark.reference
@pytest.mark.parametrize("solver", [None, "HIGHS"])
@pytest.mark.parametrize("name", ["figure7", "drf", "gb_bound", "servers"])
def test_reference_problems(shared, name, solver):
    expected = json.loads((shared / "reference/problems/exact_utilities.json").read_text())[name]
    problem = ss.read_problem(shared / f"reference/problems/{name}.json")
    utility = ss.solve(problem, solver=solver).utility
    np.testing.assert_allclose(utility, [expected[demand] for demand in problem.demand_names], rtol=1e-6)
