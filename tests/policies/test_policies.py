"""Each policy's first allocation on a case small enough to check on paper."""

from dataclasses import replace

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators.lp import solvers
from soroush_sched.policies.protocol import PolicyOptions
from soroush_sched.policies.registry import BUILT_IN, SOROUSH_POLICIES, make_policy
from soroush_sched.simulator.simulate import make_scenario
from tests.scenarios import TABLE, jobs, servers, typed

BY_COST = "max_sum_throughput_normalized_by_cost"
QUICK_AND_LIGHT = jobs(typed("light", 3600), typed("quick", 3600))


def first_call(workload, cluster, **options):
    scenario = make_scenario(workload, cluster, TABLE, None, options)
    everyone = np.arange(len(workload))
    return scenario.snapshot(scenario.classes.demands(packed=True), everyone, scenario.classes.steps, 0.0)


def shares(policy, workload, cluster, **options):
    settings = PolicyOptions(weights=options.get("weights", "throughput"))
    return make_policy(policy, settings).shares(first_call(workload, cluster, **options))


def test_all_22_of_gavels_policies_are_there():
    families = ("fifo", "finish_time_fairness", "max_min_fairness", "max_min_fairness_water_filling")
    names = {family + end for family in (*families, "min_total_duration") for end in ("", "_perf", "_packed")}
    names |= {f"{BY_COST}_{end}" for end in ("perf", "perf_SLOs", "packed_SLOs")}
    names |= {"allox", "gandiva", "isolated", "max_sum_throughput_perf"}
    assert len(names) == 22 and names <= set(BUILT_IN) - set(SOROUSH_POLICIES)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("fifo_perf", [[1, 0], [0, 1]]),
        ("allox", [[0, 1], [1, 0]]),
        ("max_sum_throughput_perf", [[0, 1], [1, 0]]),
        ("isolated", [[0.5, 0.5], [0.5, 0.5]]),
        ("gandiva", [[0.5, 0.5], [0.5, 0.5]]),
        ("max_min_fairness", [[0.5, 0.5], [0.5, 0.5]]),
        ("max_min_fairness_water_filling", [[0.5, 0.5], [0.5, 0.5]]),
        # `light` on the new GPU for x: (1 + x / 4) / 1.125 = (4 - 3x) / 2.5 at x = 1/2.
        ("max_min_fairness_perf", [[0.5, 0.5], [0.5, 0.5]]),
        ("max_min_fairness_water_filling_perf", [[0.5, 0.5], [0.5, 0.5]]),
        ("finish_time_fairness_perf", [[0.5, 0.5], [0.5, 0.5]]),
    ],
)
def test_two_jobs_on_two_types(policy, expected):
    np.testing.assert_allclose(shares(policy, QUICK_AND_LIGHT, "new=1,old=1").alone, expected, atol=1e-3)


def test_the_shortest_makespan_ends_all_jobs_together():
    alone = shares("min_total_duration_perf", jobs((0, 3000), (0, 9000)), "x=1").alone
    np.testing.assert_allclose(alone[:, 0], [0.25, 0.75], rtol=0.05)  # as the guide promises


def test_finish_time_fairness_favours_the_job_that_has_waited():
    now = replace(first_call(jobs((0, 1000), (0, 1000)), "x=1"), seconds_since_arrival=np.array([1500.0, 0.0]))
    # 1500 + 1000 / x = 1000 / (1 - x) at x = 2/3.
    alone = make_policy("finish_time_fairness_perf", PolicyOptions()).shares(now).alone
    np.testing.assert_allclose(alone[:, 0], [2 / 3, 1 / 3], atol=1e-3)


def test_fifo_lets_nobody_pass_a_job_that_does_not_fit():
    assert shares("fifo_perf", jobs((0, 9, 1), (0, 9, 2), (0, 9, 1)), "x=2").alone[:, 0].tolist() == [1, 0, 0]


def test_allox_starts_the_shortest_job_first():
    assert shares("allox", jobs((0, 900), (0, 100), (0, 500)), "x=1").alone[:, 0].tolist() == [0, 1, 0]


def test_allox_refuses_multi_gpu_jobs_before_the_start():
    with pytest.raises(ValueError, match=r"allox schedules single-GPU jobs only.* has 1 larger"):
        ss.simulate(jobs((0, 5), (9e6, 5, 2)), "x=4", "allox")


@pytest.mark.parametrize("policy", [name for name, entry in BUILT_IN.items() if entry.variant == "packed"])
def test_every_packed_policy_pairs_two_light_jobs(policy):
    answer = shares(policy, jobs(*[typed("light", 3600)] * 2), "new=1")
    # AW is an approximation, and Gavel's search for the makespan stops within 5%.
    shortfall = {"soroush_aw_packed": 0.01, "min_total_duration_packed": 0.025}.get(policy, 1e-5)
    assert answer.pairs.tolist() == [[0, 1]] and answer.together[0, 0] == pytest.approx(1, abs=shortfall)


def test_prices_move_a_job_to_the_cheap_gpu_unless_its_slo_needs_the_dear_one():
    workload, prices = jobs(typed("quick", 3600, slo=1.6)), "new=8,old=1"
    np.testing.assert_allclose(
        shares(f"{BY_COST}_perf", workload, "new=1,old=1", prices=prices).alone, [[0, 1]], atol=1e-6
    )
    alone = shares(f"{BY_COST}_perf_SLOs", workload, "new=1,old=1", prices=prices).alone
    np.testing.assert_allclose(alone, [[0.5, 0.5]], atol=1e-6)  # 4 / 1.6 steps a second


def test_a_lost_deadline_does_not_take_the_others_with_it():
    workload = jobs(typed("quick", 3600, slo=0.5), typed("light", 3600, slo=2))
    np.testing.assert_allclose(shares(f"{BY_COST}_perf_SLOs", workload, "new=1").alone, [[0.5], [0.5]], atol=1e-6)


@pytest.mark.parametrize("policy", [f"{BY_COST}_perf_SLOs", f"{BY_COST}_packed_SLOs"])
@pytest.mark.parametrize("slo", [np.nan, 1.01])
def test_slo_policies_run_without_slos_and_with_impossible_ones(policy, slo):
    result = ss.simulate(QUICK_AND_LIGHT.assign(slo=slo), "new=1", policy, throughputs=TABLE)
    assert result.summary["jobs_completed"] == 2 and result.summary["slo_violations"] == (None if np.isnan(slo) else 1)


# The shares of a job that runs only on the new GPU and of one that prefers it. Other policies split it evenly.
UNEVEN = {
    # AW settles where the quick job's level is 1.6 times the other's: its speed on `new` over its mean speed.
    "soroush_aw_paper": [[4 / 11, 0], [7 / 11, 4 / 11]],
    # The first bin ends at AW's least level. The second goes to the fussy job, which gains more from a GPU.
    "soroush_gb_paper": [[8 / 11, 0], [3 / 11, 8 / 11]],
    "fifo fifo_perf fifo_packed las tiresias max_min_fairness_water_filling": [[1, 0], [0, 1]],
    f"allox srtf max_sum_throughput_perf {BY_COST}_perf {BY_COST}_perf_SLOs {BY_COST}_packed_SLOs": [[0, 0], [1, 0]],
    "min_total_duration_perf min_total_duration_packed": [[0.8, 0], [0.2, 0.8]],
}
# These have many optima, in all of which each job has at least this much time.
LEAST_TIME = {"max_min_fairness": [0.5, 1], "finish_time_fairness": [0.5, 1], "min_total_duration": [1, 0.5]}


@pytest.mark.parametrize("policy", BUILT_IN)
def test_no_policy_depends_on_gpu_names_or_gives_time_where_a_job_cannot_run(policy):
    alone = shares(policy, jobs(typed("fussy", 500), typed("quick", 500)), "new=1,old=1").alone
    assert alone[0, 1] == 0
    tolerance = 0.01 if policy.startswith(("soroush_aw", "min_total_duration")) else 1e-4
    if policy in LEAST_TIME:
        assert (alone.sum(axis=1) >= np.array(LEAST_TIME[policy]) - tolerance).all()
    else:
        expected = next((each for names, each in UNEVEN.items() if policy in names.split()), [[0.5, 0], [0.5, 0.5]])
        np.testing.assert_allclose(alone, expected, atol=tolerance)


def test_water_filling_reports_a_solver_failure(monkeypatch):
    monkeypatch.setitem(solvers._HIGHS_OPTIONS, "time_limit", 0.0)
    with pytest.raises(ss.SolverError, match="HiGHS stopped"):
        ss.simulate(jobs(*[typed("light", 9)] * 3), "new=1", "max_min_fairness_water_filling_packed", throughputs=TABLE)


@pytest.mark.parametrize(
    "policy",
    ["soroush_exact", "soroush_exact_packed", *(f"max_min_fairness_water_filling{end}" for end in ("", "_perf"))],
)
def test_teams(policy):
    workload = jobs(*[(0, 9)] * 4, team=["a", "b", "b", "b"])

    def times(**options):
        return shares(policy, workload, "x=1", **options).alone[:, 0]

    assert times() == pytest.approx([1 / 2, 1 / 6, 1 / 6, 1 / 6], abs=1e-6)
    assert times(team_weights="b=4", team_policy="b=fifo") == pytest.approx([0.2, 0.8, 0, 0], abs=1e-6)
    assert times(teams=False) == pytest.approx([1 / 4] * 4, abs=1e-6)


def test_dominant_resource_fairness():
    """The example of Ghodsi et al. (NSDI 2011), with three or four of their tasks to a job."""
    workload = jobs((0, 9, 0), (0, 9, 0), cpus=[4, 9], memory_gib=[16, 3])
    alone = shares("soroush_exact", workload, servers(("", 0, 9, 18)), weights="drf").alone
    np.testing.assert_allclose(alone[:, 0] * [4, 3], [3, 2])


def test_drf_charges_a_gpu_job_for_its_cpus():
    workload, cluster = jobs((0, 9), (0, 9), cpus=[12, 6], memory_gib=1), servers(("x", 4, 12, 64))
    np.testing.assert_allclose(shares("soroush_exact", workload, cluster).alone[:, 0], [2 / 3, 2 / 3])
    np.testing.assert_allclose(shares("soroush_exact", workload, cluster, weights="drf").alone[:, 0], [0.5, 1])


def test_grouping_leaves_the_packed_minimum_where_it_was():
    now = first_call(jobs(*[typed("light", 9)] * 5, *[typed("quick", 9)] * 3), "new=1,old=2")
    each_alone = replace(now, classes=now.demands, job_class=np.arange(8))
    policy, unit = make_policy("max_min_fairness_packed", PolicyOptions()), now.demands.fair_units()
    grouped, ungrouped = (policy.shares(each).throughputs(now.demands) / unit for each in (now, each_alone))
    assert grouped.min() == pytest.approx(ungrouped.min(), rel=1e-6)
