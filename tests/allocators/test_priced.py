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


def far_apart_speeds(seed):
    """A few jobs that mostly get all they can use, on GPU types up to 10,000 times apart. The first is unlimited."""
    rng = np.random.default_rng(seed)
    resources = {"g0": None} | {f"g{number}": int(rng.integers(1, 9)) for number in range(1, 5)}
    demands = [
        {
            "volume": 1,
            "weight": rng.uniform(1, 8),
            "paths": {str(name): 10 ** rng.uniform(0, 4) for name in rng.choice(list(resources), 3, replace=False)},
            "usage": dict.fromkeys(resources, int(rng.choice([1, 2, 4]))),
        }
        for _ in range(4)
    ]
    return ss.Problem(resources, {name: [name] for name in resources}, demands)


def test_more_iterations_are_never_much_worse():
    for seed in range(60):
        problem = far_apart_speeds(seed)
        exact = ss.solve(problem).utility
        default, *longer = (
            worst_part(ss.solve(problem, "priced", iterations=count).utility, exact) for count in (70, 120, 1000)
        )
        assert min(longer) > 0.9 * default, seed


@pytest.mark.parametrize("passes", [70, 120, 300, 1000])
def test_a_job_does_not_spend_its_volume_on_a_far_slower_path(passes):
    demands = [
        {"volume": 1, "weight": 4.67, "paths": {"free": 1880, "b": 1.05}},
        {"volume": 1, "weight": 6.38, "paths": {"free": 1.25, "a": 6.06, "b": 6060, "c": 158}},
    ]
    demands[1]["usage"] = dict.fromkeys("abc", 2)
    graph = ss.Problem({"a": 2, "b": 2, "c": 1}, {"free": [], "a": ["a"], "b": ["b"], "c": ["c"]}, demands)._graph
    np.testing.assert_allclose(graph.utilities(find_equilibrium(graph, passes).rates), [1880, 6060], rtol=0.01)


def test_an_idle_edge_is_free_also_to_a_demand_far_above_the_priced_ones():
    demands = [{"paths": {"full": 1}}, {"paths": {"free": 1, "idle": 5}, "volume": 10}]
    graph = ss.Problem({"a": 1, "b": 100}, {"full": ["a"], "idle": ["b"], "free": []}, demands)._graph
    np.testing.assert_allclose(find_equilibrium(graph, 1000, tolerance=0.0).level, [1, 50], rtol=0.01)
