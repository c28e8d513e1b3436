"""AW, GB and EB as published."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import soroush_sched as ss
from tests.problems import random_problem

# Every fair rate is 7. Four demands cross both edges, three only B, and one only A.
ALPHA_BOUND = ss.Problem(
    {"A": 35, "B": 49},
    {"both": ["A", "B"], "b": ["B"], "a": ["A"]},
    [{"paths": {path: 1}} for path in ["both"] * 4 + ["b"] * 3 + ["a"]],
)


def levels(spec, method, **options):
    return ss.solve(ss.Problem(**spec), method, **options).utility / [each["weight"] for each in spec["demands"]]


def binned_objective(level, tops, epsilon):
    """Of equations 4 and 13, with each demand's bins filled from the first."""
    tops = np.array([np.inf if top is None else top for top in tops])
    bottoms = np.append(0, tops[:-1])
    return (np.clip(level[:, None] - bottoms, 0, tops - bottoms) @ epsilon ** np.arange(len(tops))).sum()


@pytest.mark.reference
@pytest.mark.parametrize("name", ["network", "servers"])
def test_the_reference_answers(shared, name):
    answers = json.loads((shared / "reference/paper_methods" / f"{name}.json").read_text())
    spec = answers["problem"]
    for case in answers["aw"]:
        found = ss.solve(ss.Problem(**spec), "aw_paper", algorithm=case["algorithm"], iterations=case["iterations"])
        np.testing.assert_allclose(found.utility, case["utility"], rtol=1e-6)
    for case in answers["gb"]:
        level = levels(spec, "gb_paper", alpha=case["alpha"], U=case["U"], epsilon=case["epsilon"])
        assert binned_objective(level, case["tops"], case["epsilon"]) == pytest.approx(case["objective"], rel=1e-6)
    for case in answers["eb"]:
        level = levels(spec, "eb_paper", bins=case["bins"], slack=case["slack"], epsilon=case["epsilon"])
        assert level @ case["epsilon"] ** np.array(case["bin_of"]) == pytest.approx(case["objective"], rel=1e-6)
    for case in answers["eb_multibin"]:
        level = levels(spec, "eb_multibin_paper", bins=case["bins"], epsilon=case["epsilon"])
        assert binned_objective(level, case["tops"], case["epsilon"]) == pytest.approx(case["objective"], rel=1e-6)


def test_aw_weighs_each_path_by_the_demands_mean_utility():
    """The first demand's weights are 1/4 on each edge, and the second's is 1 on `slow`."""
    demands = [{"paths": {"fast": 3, "slow": 1}}, {"paths": {"slow": 1}}]
    problem = ss.Problem({"f": 1, "s": 5}, {"fast": ["f"], "slow": ["s"]}, demands)
    np.testing.assert_allclose(ss.solve(problem, "aw_paper", iterations=1).utility, [3 + 1, 4])
    # Now θ on `slow` is 1/4, so its weight there is 1/8.
    np.testing.assert_allclose(ss.solve(problem, "aw_paper", iterations=2).utility, [3 + 5 / 9, 40 / 9])


def printed_algorithm_2(gamma, capacity):
    """Each subdemand's level. `gamma` is (edges, subdemands)."""
    level = np.full(gamma.shape[1], np.inf)
    for edge in np.argsort(capacity / gamma.sum(axis=1)):
        on_edge, room = gamma[edge] > 0, capacity[edge]
        while on_edge.any():
            share = room / gamma[edge, on_edge].sum()
            elsewhere = on_edge & (level < share)
            if not elsewhere.any():
                level[on_edge] = share
                break
            room -= gamma[edge, elsewhere] @ level[elsewhere]
            on_edge &= ~elsewhere
    return level


def test_one_iteration_is_algorithm_2_as_printed():
    differs_from_algorithm_1 = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        crosses = rng.random((6, 24)) < 0.3  # twelve demands, with two paths each
        capacity, volume, weight = rng.uniform(1, 9, 6), rng.uniform(0.5, 3, 12), rng.uniform(1, 3, 12)
        gamma = np.vstack([crosses, np.repeat(np.eye(12), 2, axis=1)]) * np.repeat(weight, 2) / 2
        expected = printed_algorithm_2(gamma, np.append(capacity, volume)).reshape(12, 2).mean(axis=1) * weight
        problem = ss.Problem(
            {f"e{edge}": size for edge, size in enumerate(capacity)},
            {f"p{path}": [f"e{edge}" for edge in np.flatnonzero(edges)] for path, edges in enumerate(crosses.T)},
            [
                {"paths": {f"p{2 * k}": 1, f"p{2 * k + 1}": 1}, "volume": volume[k], "weight": weight[k]}
                for k in range(12)
            ],
        )
        first, second = (ss.solve(problem, "aw_paper", iterations=1, algorithm=each).utility for each in (1, 2))
        np.testing.assert_allclose(second, expected, rtol=1e-9, err_msg=str(seed))
        differs_from_algorithm_1 += not np.allclose(first, second)
    assert differs_from_algorithm_1 > 0


def plain_gb_objective(spec, tops, epsilon):
    """Equation 4, with a variable for every demand and path, and for every demand and bin."""
    demands, edges = spec["demands"], list(spec["resources"])
    routes = [(number, path) for number, each in enumerate(demands) for path in each["paths"]]
    usage, volume, level = (np.zeros((rows, len(routes))) for rows in (len(edges), len(demands), len(demands)))
    for column, (number, path) in enumerate(routes):
        own = demands[number]
        volume[number, column], level[number, column] = 1, own["paths"][path] / own["weight"]
        for edge in spec["paths"][path]:
            usage[edges.index(edge), column] = own["usage"].get(edge, 1)
    limits = np.array([*spec["resources"].values(), *(each["volume"] for each in demands)], float)
    in_bins, finite = np.kron(np.eye(len(demands)), np.ones(len(tops))), np.isfinite(limits)
    solved = linprog(
        np.append(np.zeros(len(routes)), np.tile(-(epsilon ** np.arange(len(tops))), len(demands))),
        A_ub=np.pad(np.vstack([usage, volume]), ((0, 0), (0, in_bins.shape[1])))[finite],
        b_ub=limits[finite],
        A_eq=np.hstack([level, -in_bins]),
        b_eq=np.zeros(len(demands)),
        bounds=[(0, None)] * len(routes) + [(0, width) for width in np.diff(tops, prepend=0)] * len(demands),
    )
    return -solved.fun


def test_gb_reaches_the_optimum_of_a_plain_lp_also_when_demands_repeat():
    tops = np.append(0.1 * 2.0 ** np.arange(20), np.inf)
    for seed in range(30):
        spec = random_problem(seed)
        spec["demands"] += spec["demands"][:2]
        found = binned_objective(levels(spec, "gb_paper", U=0.1, epsilon=0.4), tops, 0.4)
        assert found == pytest.approx(plain_gb_objective(spec, tops, 0.4), rel=1e-6), seed


def test_the_alpha_bound_fails():
    np.testing.assert_allclose(ss.solve(ALPHA_BOUND).utility, 7)
    np.testing.assert_allclose(ss.solve(ALPHA_BOUND, "gb_paper", alpha=2, U=5, epsilon=0.01).utility[-1], 15)


def test_a_dear_demand_can_be_left_with_nothing():
    demands = [{"paths": {"p": 1}, "usage": {"e": usage}} for usage in (1000, 1)]
    problem = ss.Problem({"e": 1}, {"p": ["e"]}, demands)
    np.testing.assert_allclose(ss.solve(problem, "gb_paper", U=1).utility, [0, 1], atol=1e-9)


@pytest.mark.parametrize("method", ["gb_paper", "eb_paper", "eb_multibin_paper"])
def test_bins_too_light_for_the_solver_get_a_warning(method):
    """Each demand has an edge to itself, so the LP's optimum fills them all, whatever ε is."""
    sizes = {f"e{power}": 2.0**power for power in range(10)}
    problem = ss.Problem(sizes, {edge: [edge] for edge in sizes}, [{"paths": {edge: 1}} for edge in sizes])
    np.testing.assert_allclose(ss.solve(problem, method, bins=10, epsilon=0.1).load, 1)
    with pytest.warns(ss.InputWarning, match="may stay idle; raise epsilon"):
        ss.solve(problem, method, bins=10, epsilon=0.001)


@pytest.mark.filterwarnings("error")
def test_light_bins_that_nobody_reaches_get_no_warning():
    problem = ss.Problem({"e": 1}, {"p": ["e"]}, [{"paths": {"p": 1}, "weight": each} for each in (1, 2, 1000)])
    assert ss.solve(problem, "gb_paper", epsilon=0.01).load == pytest.approx([1])


def test_a_number_of_bins_sets_alpha():
    """U is 1 and the highest level is 16, so five bins end at 1, 2, 4, 8 and 16, and three at 1, 4 and 16."""
    demands = [{"paths": {"p": 1}, "usage": {"e": usage}, "volume": 16} for usage in (1, 1.5)]
    problem = ss.Problem({"e": 16}, {"p": ["e"]}, demands)
    np.testing.assert_allclose(ss.solve(problem, "gb_paper", U=1, bins=5).utility, [8, 16 / 3])
    np.testing.assert_allclose(ss.solve(problem, "gb_paper", U=1, bins=3).utility, [10, 4])


def test_eb_keeps_each_bin_under_the_next_but_for_the_slack():
    """AW's levels are 3 and 5. The first bin weighs more, so it rises as far as the second lets it."""
    demands = [{"paths": {"p": 1}}, {"paths": {"p": 1, "q": 1}}]
    problem = ss.Problem({"e": 6, "f": 2}, {"p": ["e"], "q": ["f"]}, demands)
    np.testing.assert_allclose(ss.solve(problem, "eb_paper", bins=2, iterations=1).utility, [4, 4])
    np.testing.assert_allclose(ss.solve(problem, "eb_paper", bins=2, slack=2).utility, [5, 3])


@pytest.mark.parametrize(
    ("method", "fairness", "worst"),
    [("aw_paper", 0.89, 0.65), ("gb_paper", 0.85, 0.56), ("eb_paper", 0.99, 0.81), ("eb_multibin_paper", 0.97, 0.95)],
)
@pytest.mark.reference
def test_fairness_on_the_papers_scenario(shared, method, fairness, worst):
    jobs = ss.paper_snapshot(1024, 0, ss.read_throughputs(shared / "data/gavel/simulation_throughputs.json"))
    got, exact = (ss.share_gpus(*jobs[:4], each).throughput for each in (method, "exact"))
    assert ss.fairness(got, exact) == pytest.approx(fairness, abs=0.01)
    assert ss.worst_part(got, exact) == pytest.approx(worst, abs=0.05)


def test_wider_bins_are_less_fair():
    jobs = ss.paper_snapshot(256)
    exact = ss.share_gpus(*jobs[:4]).throughput
    narrow, wide = (ss.fairness(ss.share_gpus(*jobs[:4], "gb_paper", alpha=each).throughput, exact) for each in (2, 8))
    assert narrow > wide + 0.15


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("aw_paper", {"algorithm": 3}, "from 1 to 2"),
        ("gb_paper", {"U": 0}, "U is 0"),
        ("gb_paper", {"alpha": 1 + 1e-9}, "more than 2,000 bins"),
        ("gb_paper", {"epsilon": 1}, "below 1"),
        ("eb_paper", {"slack": -1}, "slack is -1"),
        ("eb_multibin_paper", {"bins": 0}, "bins is 0"),
    ],
)
def test_a_bad_option_is_named(method, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.solve(ALPHA_BOUND, method, **options)


def test_swan_on_the_same_bins_fills_them_as_gb_does(command):
    """Without a tie inside a bin, one LP with a small ε is the sequence of LPs."""
    demands = [{"paths": {"p": 1}, "usage": {"e": usage}} for usage in (1, 1.5)]
    Path("p.json").write_text(json.dumps({"resources": {"e": 16}, "paths": {"p": ["e"]}, "demands": demands}))
    for method in ("swan", "gb_paper"):
        found = json.loads(command(f"solve p.json --method {method} --U 1 --alpha 4 --json")[1])
        assert list(found["utility"].values()) == pytest.approx([10, 4])
