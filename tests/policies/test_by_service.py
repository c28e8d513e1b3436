"""The baselines, on cases to check on paper."""

from dataclasses import replace

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import Cluster, Server
from soroush_sched.policies.protocol import PolicyOptions
from soroush_sched.policies.registry import make_policy
from tests.policies.test_policies import first_call, shares
from tests.scenarios import jobs, typed

BY_SERVICE = ["srtf", "las", "tiresias"]


def finishes(policy, workload, cluster="x=1"):
    result = ss.simulate(workload, cluster, policy, round_length=100, policy_interval=0)
    return result.jobs["finish"].tolist()


def test_srtf_pauses_a_job_only_for_one_that_would_finish_sooner():
    # At 100 s the first job has 900 s left, and at 800 s it has 400 s left.
    assert finishes("srtf", jobs((0, 1000), (100, 200), (800, 500))) == [1200, 300, 1700]


def test_las_lets_a_new_job_catch_up_and_then_takes_turns():
    # The second job runs from 300 s to 700 s, one round past the tie. Then they take two rounds each.
    assert finishes("las", jobs((0, 1000), (300, 600))) == [1600, 1100]


def test_las_counts_gpu_seconds():
    now = replace(first_call(jobs((0, 9, 2), (0, 9, 1)), "x=2"), attained_service=np.array([200.0, 150.0]))
    assert make_policy("las", PolicyOptions()).shares(now).alone[:, 0].tolist() == [0, 1]


def test_tiresias_pauses_a_job_only_when_it_drops_to_the_second_queue():
    # The first job has had 3,600 GPU-seconds at 1,800 s. The third drops at 4,100 s, and keeps its GPUs.
    assert finishes("tiresias", jobs((0, 3000, 2), (100, 500, 2), (200, 2000, 2)), "x=2") == [5500, 2300, 4300]


@pytest.mark.parametrize("policy", BY_SERVICE)
def test_a_job_that_does_not_fit_holds_up_nobody(policy):
    assert shares(policy, jobs((0, 1, 1), (0, 2, 2), (0, 3, 1)), "x=2").alone[:, 0].tolist() == [1, 0, 1]


@pytest.mark.parametrize("policy", BY_SERVICE)
def test_the_first_job_takes_the_fastest_type_and_none_goes_where_it_cannot_run(policy):
    workload = jobs(typed("quick", 1), typed("fussy", 2), typed("light", 3))
    assert shares(policy, workload, "new=1,old=1").alone.tolist() == [[1, 0], [0, 0], [0, 1]]


@pytest.mark.parametrize("policy", [*BY_SERVICE, "fifo_perf"])
def test_fractions_do_not_straddle_gpus(policy):
    workload = jobs(*[(0, 9, size) for size in (0.6, 0.6, 0.4, 0.6)])
    assert shares(policy, workload, "x=2").alone[:, 0].tolist() == [1, 1, 1, 0]


PARTITIONED = Cluster(tuple(Server(each[0], "x", 1, partitions=each) for each in (("p", "pq"), ("q", "pq"), ("r",))))


@pytest.mark.parametrize("mechanism", ["rounds", "leases", "batch"])
def test_srtf_keeps_its_order_in_a_full_partition(mechanism):
    workload = jobs((0, 2000), (0, 1000), (0, 5000), (0, 5000), partition=["p", "p", "p", "q"])
    result = ss.simulate(workload, PARTITIONED, "srtf", mechanism=mechanism, round_length=100, policy_interval=0)
    assert result.jobs["finish"].tolist() == [3000, 1000, 8000, 5000]


@pytest.mark.parametrize("policy", [*BY_SERVICE, "fifo_perf"])
@pytest.mark.parametrize(
    ("partitions", "size", "running"),
    [("p p q r", 1, [1, 0, 1, 1]), ("pq p pq r", 1, [1, 1, 0, 1]), ("p p p r", 0.5, [1, 1, 0, 1])],
)
def test_a_partition_is_promised_only_what_it_has(policy, partitions, size, running):
    workload = jobs(*[(0, 9, size)] * 4, partition=partitions.split())
    assert shares(policy, workload, PARTITIONED).alone.sum(axis=1).tolist() == running


@pytest.mark.parametrize("policy", [*BY_SERVICE, "fifo_perf"])
@pytest.mark.parametrize("only", ["a", "b"])
def test_of_equal_types_a_job_leaves_the_one_that_another_needs(policy, only):
    assert finishes(policy, jobs((0, 1000), (0, 2000), gpu_types=["", only]), "a=1,b=1") == [1000, 2000]
