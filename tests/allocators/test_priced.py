import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators import priced
from soroush_sched.allocators.metrics import worst_part
from soroush_sched.allocators.priced.equilibrium import find_equilibrium
from soroush_sched.bench.families import unlike_servers
from tests.problems import assert_feasible, random_problem


def test_more_iterations_are_fairer():
    problem = ss.Problem(**unlike_servers(200, 15, 0))
    exact = ss.solve(problem).utility
    few, some, many = (ss.solve(problem, "priced", iterations=count).utility for count in (10, 70, 500))
    assert ss.fairness(few, exact) < ss.fairness(some, exact) < ss.fairness(many, exact)
    assert ss.fairness(many, exact) > 0.995 and worst_part(many, exact) > 0.98


@pytest.mark.parametrize("iterations", [1, 2, 7])
def test_any_number_of_iterations_is_feasible(iterations):
    for seed in range(8):
        spec = random_problem(seed)
        assert_feasible(spec, ss.solve(ss.Problem(**spec), "priced", iterations=iterations))


def test_it_stops_once_prices_have_settled():
    demands = [{"paths": {"own": 1, "common": 1}}, {"paths": {"common": 1}}]
    problem = ss.Problem({"a": 0.5, "b": 1}, {"own": ["a"], "common": ["b"]}, demands)
    np.testing.assert_allclose(ss.solve(problem, "priced", iterations=10**9).utility, 0.75, rtol=1e-3)


def test_the_bottleneck_has_the_price_and_the_slack_edge_none():
    demands = [{"paths": {"s": 1}, "weight": weight} for weight in (1, 3)]
    found = find_equilibrium(ss.Problem({"gpu": 8, "cpu": 20}, {"s": ["gpu", "cpu"]}, demands)._graph)
    np.testing.assert_allclose(found.level, 2)
    np.testing.assert_allclose(found.edge_level, [2, np.inf], rtol=0.02)
    assert np.isfinite(found.log_price).tolist() == [True, False]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["priced", "aw", "gb", "eb"])
def test_levels_far_apart_overflow_nothing(method):
    """Two copies of a cluster, with every weight in one 10³⁰ times that in the other."""
    spec = unlike_servers(12, 3, 1)
    exact = ss.solve(ss.Problem(**spec)).utility
    spec["resources"] |= {f"{edge}'": size for edge, size in spec["resources"].items()}
    spec["paths"] |= {f"{path}'": [f"{edge}'" for edge in edges] for path, edges in spec["paths"].items()}
    for demand in list(spec["demands"]):
        copy = {field: {f"{name}'": value for name, value in demand[field].items()} for field in ("paths", "usage")}
        spec["demands"].append({"volume": 1, "weight": demand["weight"] * 1e30, **copy})
    assert worst_part(ss.solve(ss.Problem(**spec), method).utility, np.tile(exact, 2)) > 0.7


def test_a_large_graph_is_reordered_and_put_back(monkeypatch):
    problem = ss.Problem(**unlike_servers(40, 5, 0))
    expected = ss.solve(problem, "priced").rates["rate"]
    monkeypatch.setattr(priced, "MOST_EDGES_IN_CACHE", 0)
    np.testing.assert_allclose(ss.solve(problem, "priced").rates["rate"], expected, atol=1e-4)
