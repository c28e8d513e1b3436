"""The tree of teams, and what each team gets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.allocators.exact.filling import TeamFilling
from soroush_sched.cluster.demands import Demands
from soroush_sched.policies.fair import MaxMinFair, exact_throughputs
from soroush_sched.policies.protocol import PolicyOptions
from soroush_sched.policies.teams import make_teams
from tests.policies.test_policies import first_call, shares
from tests.scenarios import jobs, servers, typed


def test_teams_nest_by_their_names():
    labels = ["lab/vision/u1", "", "lab", " lab / speech/"]
    teams = make_teams(np.arange(4), labels, {"lab": 2, "lab/vision": 3}, {"lab": "fifo", "lab/speech": "fairness"})
    assert teams.names == ("lab", "lab/vision", "lab/vision/u1", "", "lab/speech")
    assert teams.parent.tolist() == [-1, 0, 1, -1, 0] and teams.of_class.tolist() == [2, 3, 0, 4]
    assert teams.weight.tolist() == [2, 3, 1, 1, 1] and teams.in_order.tolist() == [True, True, True, False, False]
    assert teams.totals(np.bincount(teams.of_class)).tolist() == [3, 1, 1, 1, 1]


def test_a_sub_team_is_named_by_its_whole_path():
    with pytest.raises(ValueError, match="unknown team 'vision'"):
        make_teams(np.arange(1), ["lab/vision"], {"vision": 2}, {})


def test_a_policy_can_find_each_jobs_team():
    now = first_call(jobs(*[(0, 9)] * 3, team=["lab/a", "b", "lab/a"]), "x=1")
    assert [now.teams.names[team] for team in now.job_teams] == ["lab/a", "b", "lab/a"]
    assert first_call(jobs((0, 9), (0, 9)), "x=1").job_teams.tolist() == [0, 0]


def queue(*groups):
    """Each group is a number of jobs and their columns."""
    return pd.DataFrame([{"workers": 1} | columns for count, columns in groups for _ in range(count)])


def by_team(jobs, column="share"):
    return jobs.groupby("team")[column].sum().to_dict()


def test_each_level_shares_by_its_own_weights():
    teams = ["lab/vision/u1", "lab/vision/u2", "lab/speech", "lab", "ops"]
    workload = queue(*[(40, {"team": team}) for team in teams])
    got = ss.allocate(workload, "x=30", team_weights="lab=2,lab/vision=3,lab/vision/u2=2").jobs
    assert by_team(got) == pytest.approx(dict(zip(teams, [4, 8, 4, 4, 10], strict=True)))


def test_what_a_sub_team_cannot_use_stays_in_its_team():
    workload = queue((1, {"team": "lab/a"}), (20, {"team": "lab/b"}), (20, {"team": "ops"}))
    assert by_team(ss.allocate(workload, "x=12").jobs) == pytest.approx({"lab/a": 1, "lab/b": 5, "ops": 6})


@pytest.mark.parametrize("weights", ["throughput", "drf"])
class TestRestrictions:
    def test_naming_a_gpu_type_costs_the_team_nothing(self, weights):
        workload = queue(*[(25, {"team": "A", "gpu_types": name}) for name in "wxyz"], (100, {"team": "B"}))
        got = ss.allocate(workload, "w=16,x=16,y=16,z=16", weights=weights).jobs
        assert by_team(got) == pytest.approx({"A": 32, "B": 32})

    def test_a_job_that_names_a_rare_type_gets_as_much_as_any(self, weights):
        got = ss.allocate(queue((8, {"gpu_types": "h100"}), (2000, {})), "h100=8,a100=992", weights=weights).jobs
        np.testing.assert_allclose(got["share"], 1000 / 2008)

    def test_a_fifo_team_runs_its_first_jobs_and_keeps_its_half(self, weights):
        workload = queue((8, {"team": "A", "gpu_types": "h100"}), (1000, {"team": "A"}), (1000, {"team": "B"}))
        got = ss.allocate(workload, "h100=8,a100=992", team_policy="fifo", weights=weights).jobs
        np.testing.assert_allclose(got["share"], [1] * 500 + [0] * 508 + [1] * 500 + [0] * 500, atol=1e-9)

    def test_cpu_only_jobs_cost_the_team_no_gpus(self, weights):
        cluster = servers(*[("x", 8, 64, 512)] * 4, *[("", 0, 64, 512)] * 4)
        workload = queue((20, {"team": "A", "workers": 0}), (32, {"team": "A"}), (32, {"team": "B"}))
        got = ss.allocate(workload.assign(cpus=4, memory_gib=8), cluster, weights=weights).jobs
        np.testing.assert_allclose(got["share"], [1] * 20 + [0.5] * 64)

    def test_a_team_that_takes_only_fast_gpus_pays_for_their_speed(self, weights):
        workload = queue((100, {"team": "A", "gpu_types": "a100"}), (100, {"team": "B"}))
        got = ss.allocate(workload, "a100=32,t4=32", speeds="a100=1,t4=0.2", weights=weights).jobs
        assert by_team(got, "throughput") == pytest.approx({"A": 19.2, "B": 19.2})

    def test_a_partition_does_not_change_a_weight(self, weights):
        cluster = servers(("x", 8), ("y", 24))
        cluster = replace(cluster, servers=tuple(replace(s, partitions=(s.gpu_type,)) for s in cluster.servers))
        got = ss.allocate(queue((8, {"partition": "x"}), (56, {"partition": ""})), cluster, weights=weights).jobs
        np.testing.assert_allclose(got["share"], 0.5)


def test_a_zero_in_the_table_still_lowers_the_weight_as_in_gavel():
    now = first_call(jobs(typed("fussy", 9), typed("quick", 9, gpu_types="new")), "new=1,old=3")
    assert now.demands.fair_units().tolist() == [0.5, 1.75]


def test_a_team_is_assured_of_its_slice_where_equal_holdings_would_give_it_less():
    """Equal holdings are 17.9 each, for A's few jobs can only keep up on the fast GPUs."""
    workload = queue((19, {"team": "A"}), (32, {"team": "B"}))
    got = ss.allocate(workload, "a100=32,t4=32", speeds="a100=1,t4=0.2").jobs
    assert by_team(got, "throughput") == pytest.approx({"A": 16.6, "B": 19.2})


def test_a_team_cannot_crowd_another_off_the_type_that_it_names():
    workload = queue((4, {"team": "A", "gpu_types": "x"}), (96, {"team": "A"}), (50, {"team": "B", "gpu_types": "x"}))
    got = ss.allocate(workload, "x=8,y=200").jobs
    np.testing.assert_allclose(got["share"], [1] * 100 + [4 / 50] * 50)


def test_packed_teams_keep_their_slices_too():
    workload = jobs(*[typed("light", 9, team="A")] * 4, *[typed("quick", 9, team="B")] * 4)
    got = shares("soroush_exact_packed", workload, "new=2,old=2").throughputs(
        first_call(workload, "new=2,old=2").demands
    )
    assert got[:4].sum() >= 3.6 - 1e-6 and got[4:].sum() >= 5 - 1e-6


def test_an_approximate_method_says_that_it_does_not_share_between_teams():
    with pytest.warns(ss.InputWarning, match="aw shares between jobs, and not between their teams"):
        ss.allocate(queue((1, {"team": "A"}), (3, {"team": "B"})), "x=1", "aw")


def random_teams(seed):
    """Nested, weighted teams of restricted, CPU-only and CPU-hungry jobs, a class each."""
    rng = np.random.default_rng(seed)
    count, pools = rng.integers(4, 40), rng.integers(1, 5)
    labels = list(rng.choice(["a", "b", "c", "a/x", "a/y", "b/x", "a/x/1", "a/x/2"], rng.integers(2, 6), replace=False))
    need = np.column_stack([rng.choice([0, 1, 1, 1, 2, 4], count), rng.uniform(1, 12, count)])
    speed = rng.uniform(0.1, 1, (count if seed % 2 else 1, pools)) * (rng.random((count, pools)) > 0.1)
    gpus = rng.integers(1, 12, pools)
    capacity = np.column_stack([gpus, gpus * rng.choice([4, 8, np.inf])])
    allowed = (rng.random((count, pools)) > 0.5) | (rng.random((count, 1)) > 0.5)
    priority = rng.choice([1.0, 1.0, 3.0], count)
    demands = Demands(speed * allowed, need, priority, np.ones(count), capacity, np.arange(pools), unrestricted=speed)
    teams = make_teams(rng.integers(0, len(labels), count), labels, {}, {})
    size = len(teams.names)
    return demands, teams._replace(weight=rng.choice([1, 1, 2, 5.0], size), in_order=rng.random(size) < 0.2)


def slices(teams):
    """For each team that has jobs: its jobs, and its part of the cluster."""
    inside = teams.totals(np.eye(len(teams.names))[:, teams.of_class]) > 0
    part = {-1: 1.0}
    for team in np.flatnonzero(inside.any(axis=1)):
        parent = teams.parent[team]
        siblings = teams.weight[(teams.parent == parent) & inside.any(axis=1)].sum() + (parent in teams.of_class)
        part[team] = part[parent] * teams.weight[team] / siblings
        yield np.flatnonzero(inside[team]), part[team]


@pytest.mark.parametrize("weights", ["throughput", "drf"])
def test_no_team_does_worse_than_on_its_own_slice(weights):
    options = PolicyOptions(weights=weights)
    for seed in range(150):
        demands, teams = random_teams(seed)
        unit = demands.fair_units(weights)
        together = exact_throughputs(demands, np.arange(len(unit)), teams, options, False) / unit
        for members, part in slices(teams):
            own_slice = replace(demands, capacity=demands.capacity * part)
            if own_slice.capacity[:, 0].sum() < 1:  # `fair_units` counts that as one GPU
                continue
            alone = exact_throughputs(own_slice, members, teams, options, False) / unit[members]
            for ledger in (demands.need[members, 0] > 0, demands.need[members, 0] == 0):
                got, own, priority = together[members][ledger], alone[ledger], demands.priority[members][ledger]
                assert got.sum() >= own.sum() * (1 - 1e-6), seed
                runs = demands.throughput[members][ledger].any(axis=1)
                if runs.any() and len(set(teams.of_class[members])) == 1:
                    assert (got / priority)[runs].min() >= (own / priority)[runs].min() * (1 - 1e-6), seed


def test_the_answer_depends_on_neither_earlier_calls_nor_the_oracle():
    for seed in range(12):
        demands, teams = random_teams(seed)
        rng, policy = np.random.default_rng(seed), MaxMinFair(PolicyOptions(), "perf", "exact")
        job_class = rng.integers(0, len(demands.count), 30)
        for _ in range(4):
            job_class = np.append(job_class[1:], rng.integers(len(demands.count)))
            answers = [
                allocator.solve(demands, job_class, teams)
                for allocator in (policy, MaxMinFair(PolicyOptions(solver="HIGHS"), "perf", "exact"))
            ]
            np.testing.assert_allclose(*(pools.graph.utilities(rates) for pools, rates, _ in answers), atol=1e-6)


def test_the_filling_keeps_between_what_is_assured_and_the_ceilings():
    # The root, a fair team and a FIFO team, then three demands of the first and two of the second.
    parent, weight = np.array([-1, 0, 0, 1, 1, 1, 2, 2]), np.array([1, 2, 1, 1, 1, 1, 1, 1.0])
    filling = TeamFilling(parent, weight, np.array([False, False, True]), np.ones(5), np.array([3, 0, 0, 0, 1.0]))
    ceiling = np.array([9, 0.5, 9, 9, 9])
    np.testing.assert_allclose(filling.targets(0.0, ceiling), [3, 0, 0, 0, 1])
    np.testing.assert_allclose(filling.targets(2.5, ceiling), [3, 0.5, 1.5, 1.5, 1])
    assert filling.targets(filling.top(ceiling), ceiling).tolist() == ceiling.tolist()
    assert filling.lower(18.0, np.ones(5), 36.5 - 7.5, ceiling, 0.0) == pytest.approx(2.5, rel=1e-13)


def test_the_gain_from_misreporting_that_the_docs_give():
    def true_throughput(reported):
        return ss.share_gpus([[reported, 1]] + [[1.5, 1]] * 4, [1] * 5, [1] * 5, [1, 3]).shares[0] @ [10, 1]

    assert true_throughput(2) / true_throughput(10) == pytest.approx(1.76, abs=0.005)
