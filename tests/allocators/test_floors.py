"""No approximate method starves a job, on the families where that is hardest."""

from pathlib import Path

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators.metrics import worst_part
from soroush_sched.bench import families, floors

FAMILIES = {
    "servers": (lambda seed: ss.Problem(**families.unlike_servers(400, 30, seed))._graph, 4, floors.ON_SERVERS),
    "pools": (lambda seed: ss.Problem(**families.short_pools(300, seed))._graph, 4, floors.ON_POOLS),
    "packing": (lambda seed: families.few_packed_jobs(3 + seed % 13, seed), 26, floors.WITH_PACKING),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_floors_hold(family):
    make, seeds, least = FAMILIES[family]
    for method, found in floors.scores(map(make, range(seeds)), least).items():
        assert found.mean_fairness >= least[method].mean_fairness, method
        assert found.worst_job >= least[method].worst_job, method


@pytest.mark.parametrize("seed", [39, 471, 2885, 3185, 3199, 4235, 4680])
def test_a_job_that_is_faster_in_a_pair_finds_a_partner_and_frees_a_gpu(seed):
    found = floors.scores([families.few_packed_jobs(3 + seed % 13, seed)], floors.WITH_PACKING)
    assert min(scores.worst_job for scores in found.values()) >= 0.5


@pytest.mark.parametrize("method", ["aw", "priced"])
def test_a_heavy_job_does_not_make_its_partners_seats_free(method):
    assert floors.scores([families.few_packed_jobs(11, 294)], [method])[method].worst_job >= 0.9


@pytest.mark.parametrize("method", floors.ON_SERVERS)
def test_no_job_stays_on_a_slow_unlimited_path_while_a_fast_one_has_room(method):
    resources = {"spare": None, "gpu": 8, "cpu": 20, "other": 1}
    paths = {"slow": ["spare"], "fast": ["gpu", "cpu"], "other": ["other"]}
    demands = [{"paths": {"slow": 1, "fast": 3}, "volume": 1}, {"paths": {"other": 1}}]
    np.testing.assert_allclose(ss.solve(ss.Problem(resources, paths, demands), method).utility, [3, 1], rtol=0.02)


@pytest.mark.filterwarnings("error")
def test_approx_is_silent_about_a_demand_without_volume():
    demands = [{"paths": {"p": 1}, "volume": volume} for volume in (0, 5)]
    assert ss.solve(ss.Problem({"e": 2}, {"p": ["e"]}, demands), "approx").utility.tolist() == [0, 2]


@pytest.mark.parametrize("method", floors.ON_SERVERS)
def test_restricted_jobs_with_priorities_on_gpus_alone(method):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        speeds = rng.uniform(1, 10, (100, 4)) * (rng.random((100, 4)) > 0.4)
        jobs = speeds, rng.choice([1, 2, 4, 8], 100), rng.integers(1, 9, 100), rng.integers(4, 64, 4)
        got, exact = ss.share_gpus(*jobs, method).throughput, ss.share_gpus(*jobs).throughput
        assert worst_part(got, exact) >= floors.ON_SERVERS[method].worst_job, seed


def test_the_worst_part_shows_what_a_mean_hides():
    got, exact = np.append(np.full(999, 1e-6), [1e-8, 0]), np.append(np.full(1000, 1e-6), 0)
    assert ss.fairness(got, exact) == 1
    assert worst_part(got, exact) == pytest.approx(0.01)
    assert worst_part([2, 3], [1, 1]) == worst_part([], []) == 1


@pytest.mark.parametrize("method", ["gb", "eb", "eb_multibin"])
def test_the_binners_starve_nobody_whom_a_users_constraint_ties_to_a_route_out_of_use(method):
    demands = [{"name": "a", "paths": {"p": 1}}, {"name": "b", "paths": {"p": 1, "q": 5}}]
    tie = {"terms": [["a", "p", 1], ["b", "p", -1]], "equals": 0}
    problem = ss.Problem({"e": 2, "f": 2}, {"p": ["e"], "q": ["f"]}, demands, [tie])
    np.testing.assert_allclose(ss.solve(problem, method).utility, [1, 11], rtol=1e-6)


def test_a_demand_held_at_nothing_does_not_hold_back_the_others():
    demands = [{"name": "barred", "paths": {"q": 1}}, {"paths": {"p": 1}}, {"paths": {"p": 1}, "weight": 3}]
    bar = {"terms": [["barred", "q", 1]], "at_most": 0}
    problem = ss.Problem({"e": 4, "f": 50}, {"p": ["e"], "q": ["f"]}, demands, [bar])
    np.testing.assert_allclose(ss.solve(problem, "eb").utility, [0, 1, 3], atol=1e-6)


def test_a_smaller_alpha_is_fairer():
    problem = ss.Problem(**families.unlike_servers(100, 20, 0))
    exact, alphas = ss.solve(problem).utility, (2, 1.5, 1.1)
    found = [ss.solve(problem, "gb", alpha=alpha).utility for alpha in alphas]
    assert np.all(np.diff([[ss.fairness(got, exact), worst_part(got, exact)] for got in found], axis=0) > 0)
    assert all((got / exact).max() < 1.15 * alpha for got, alpha in zip(found, alphas, strict=True))


def test_a_light_job_does_not_take_what_a_heavy_one_hardly_misses():
    demands = [
        {"volume": 1, "weight": 8, "paths": {"free": 3.46, "s": 4.08}, "usage": {"cpu": 24}},
        {"volume": 1, "paths": {"s": 4.04}, "usage": {"cpu": 16}},
    ]
    problem = ss.Problem({"cpu": 24}, {"free": [], "s": ["cpu"]}, demands)
    np.testing.assert_allclose(ss.solve(problem, "gb", alpha=1.1).utility, ss.solve(problem).utility, rtol=0.12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["aw", "priced", "gb", "aw_paper", "b4"])
def test_an_approximate_method_warns_where_a_users_constraint_binds(method):
    def with_constraint(**constraint):
        demands = [{"name": "a", "paths": {"p": 1, "q": 2}, "volume": 1}, {"name": "b", "paths": {"p": 1}}]
        return ss.Problem({"e": 2}, {"p": ["e"], "q": []}, demands, [constraint])

    barred = with_constraint(terms=[["a", "q", 1]], at_most=0)
    for problem in (barred, with_constraint(terms=[["a", "q", 1], ["b", "p", -1]], equals=0)):
        with pytest.warns(ss.InputWarning, match=f"{method} can leave a demand little or nothing; exact"):
            ss.solve(problem, method)
    assert ss.solve(barred).utility == pytest.approx([1, 1])
    assert ss.solve(with_constraint(terms=[["a", "q", 1]], at_most=5), method).utility.all()


def test_aw_keeps_off_detours_that_waste_a_crowded_network():
    problem = ss.wan_problem(Path(__file__).parents[2] / "examples/wan/backbone.graphml", "gravity", scale=64)
    exact = ss.solve(problem).utility
    assert ss.fairness(ss.solve(problem, "aw").utility, exact) > 0.9
    assert ss.fairness(ss.solve(problem, "aw_paper").utility, exact) == pytest.approx(0.69, abs=0.01)
