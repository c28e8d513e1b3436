"""Among equally fair answers, the one that leaves jobs where they are."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.policies.fair import MaxMinFair
from soroush_sched.policies.protocol import PolicyOptions
from soroush_sched.policies.registry import make_policy
from soroush_sched.policies.staying import stay_put
from tests.policies.test_policies import first_call
from tests.policies.test_teams import random_teams
from tests.scenarios import jobs

STAYERS = ["soroush_exact", "soroush_aw", "soroush_gb", "soroush_eb", "soroush_exact_packed"]
STAYERS += ["fifo_perf", "srtf", "las", "tiresias"]


def answer(policy, workload, cluster, running_on):
    now = replace(first_call(workload, cluster), running_on=np.array(running_on))
    return make_policy(policy, PolicyOptions()).shares(now).alone


@pytest.mark.parametrize("policy", STAYERS)
class TestEqualSpeeds:
    def test_a_hundred_jobs_on_two_types_are_never_preempted(self, policy):
        result = ss.simulate(jobs(*[(0, 36_000)] * 100), "a100=64,t4=64", policy)
        assert result.jobs["preemptions"].sum() == 0 and (result.jobs["finish"] == 36_000).all()

    def test_nor_as_others_come_and_go(self, policy):
        rng = np.random.default_rng(0)
        workload = jobs(*zip(np.arange(60) * 2000.0, rng.uniform(5000, 25_000, 60), strict=True))
        assert ss.simulate(workload, "x=4,y=4,z=5", policy).jobs["preemptions"].sum() == 0

    def test_a_new_job_takes_the_room_that_is_left(self, policy):
        alone = answer(policy, jobs(*[(0, 9)] * 4), "x=2,y=2", [-1, 0, 1, 0])
        np.testing.assert_allclose(alone, [[0, 1], [1, 0], [0, 1], [1, 0]], atol=1e-6)


@pytest.mark.parametrize("policy", ["soroush_exact", "fifo_perf"])
def test_only_one_job_makes_way_for_one_that_names_its_type(policy):
    alone = answer(policy, jobs(*[(0, 9)] * 4, gpu_types=["x", "", "", ""]), "x=2,y=2", [-1, 0, 0, 1])
    np.testing.assert_allclose(alone, [[1, 0], [1, 0], [0, 1], [0, 1]], atol=1e-9)


def test_small_jobs_move_so_that_a_gang_is_whole():
    alone = answer("soroush_exact", jobs(*[(0, 9)] * 4, (0, 9, 4)), "x=4,y=4", [0, 0, 0, 1, -1])
    np.testing.assert_allclose(alone, [[1, 0]] * 4 + [[0, 1]], atol=1e-9)


def test_jobs_that_take_turns_do_so_on_one_pool():
    alone = answer("soroush_exact", jobs(*[(0, 9)] * 6), "x=2,y=2", [1, 0, -1, 0, 1, -1])
    np.testing.assert_allclose(np.sort(alone), [[0, 2 / 3]] * 6, atol=1e-9)
    assert alone.argmax(axis=1)[[0, 1, 3, 4]].tolist() == [1, 0, 0, 1]


def test_staying_changes_no_throughput_and_oversubscribes_nothing():
    for seed in range(200):
        demands, rng = random_teams(seed)[0], np.random.default_rng(seed)
        demands = replace(
            demands, throughput=np.ceil(demands.throughput * 2), capacity=demands.capacity * (1 + seed % 9)
        )
        job_class = rng.integers(0, len(demands.count), 50)
        pools, rates, job_row = MaxMinFair(PolicyOptions(), "perf", "exact").solve(demands, job_class, None)
        running_on, each = rng.integers(-1, len(demands.capacity), 50), demands.take(job_class)
        shares = stay_put(pools, rates, job_row, running_on)
        np.testing.assert_allclose(shares.throughputs(each), pools.graph.utilities(rates)[job_row], atol=1e-7)
        assert (shares.alone.T @ each.need <= demands.capacity + 1e-6).all(), seed
        assert (shares.alone >= 0).all() and (shares.alone.sum(axis=1) <= 1 + 1e-9).all(), seed
        assert not shares.alone[each.throughput == 0].any()


@pytest.mark.parametrize("policy", ["fifo_perf", "fifo_packed"])
def test_staying_does_not_hold_up_the_head_of_the_queue(policy):
    workload = pd.DataFrame({"arrival": 0, "workers": [4, 4, 4, 8], "duration": [3600, 36_000, 36_000, 3600]})
    assert ss.simulate(workload, "a100=8,t4=8", policy).jobs["jct"].tolist()[-1] == 7200
