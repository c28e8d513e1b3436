import numpy as np
import pytest

import soroush_sched as ss
from tests.problems import oracle, random_problem

FIGURE_7 = ss.Problem(
    {"own": 0.5, "common": 1},
    {"a": ["own"], "b": ["common"]},
    [{"name": "blue", "paths": {"a": 1, "b": 1}}, {"name": "red", "paths": {"b": 1}}],
)


@pytest.mark.parametrize("algorithm", [1, 2])
@pytest.mark.parametrize(
    ("iteration", "blue_on_common"), list(enumerate([1 / 3, 2 / 7, 4 / 15, 8 / 31, 16 / 63, 32 / 127], 1))
)
@pytest.mark.parametrize("method", ["aw", "aw_paper"])
def test_the_iterations_of_figure_7(method, algorithm, iteration, blue_on_common):
    rates = ss.solve(FIGURE_7, method, iterations=iteration, algorithm=algorithm).rates["rate"]
    np.testing.assert_allclose(rates, [1 / 2, blue_on_common, 1 - blue_on_common], rtol=1e-12)


def test_the_approximate_waterfiller_is_the_first_iteration():
    np.testing.assert_allclose(ss.solve(FIGURE_7, "approx").utility, [1 / 2 + 1 / 3, 2 / 3])


def test_aw_stops_once_the_split_settles():
    # θ goes 1/2, 3/5, 7/11: the second step is the first under 0.05.
    np.testing.assert_allclose(ss.solve(FIGURE_7, "aw", tolerance=0.05).utility[1], 5 / 7)
    np.testing.assert_allclose(ss.solve(FIGURE_7, "aw", iterations=10**9, tolerance=1e-12).utility, 0.75)


def test_algorithm_1_is_exact_on_single_paths():
    for seed in range(60):
        spec = random_problem(seed)
        spec["demands"] = [{**each, "paths": dict([next(iter(each["paths"].items()))])} for each in spec["demands"]]
        np.testing.assert_allclose(ss.solve(ss.Problem(**spec), "aw").utility, oracle(spec), rtol=1e-7, atol=1e-12)


def test_algorithm_2_keeps_its_first_order_of_edges():
    """First shares are 1, 7/3 and 2.5. Edge b then gives `bc` 3, and c takes 0.5 back that nobody gets."""
    problem = ss.Problem(
        {"a": 1, "b": 7, "c": 5},
        {"ab": ["a", "b"], "b": ["b"], "bc": ["b", "c"], "c": ["c"]},
        [{"paths": {path: 1}} for path in ("ab", "b", "bc", "c")],
    )
    np.testing.assert_allclose(ss.solve(problem, "approx", algorithm=2).utility, [1, 3, 2.5, 2.5])
    np.testing.assert_allclose(ss.solve(problem, "approx", algorithm=1).utility, [1, 3.5, 2.5, 2.5])
