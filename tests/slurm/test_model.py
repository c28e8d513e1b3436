"""The rules of the `slurm` policy, on cases small enough for paper. Its timers beat from time 0."""

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import Cluster, Server
from soroush_sched.errors import InputError, InputWarning
from tests.scenarios import jobs, servers

pytestmark = pytest.mark.filterwarnings("ignore:.*no time limit", "ignore:.*name no partitions")
ONLY = {"PriorityWeightAge": 0, "PriorityWeightFairShare": 0}
TWO = Cluster((Server("a", "x", 4, partitions=("all", "left")), Server("b", "x", 4, partitions=("all", "right"))))


def starts(workload, cluster="x=1", team_weights=None, **words):
    """To the nearest five seconds, which hides the time that Slurm takes to react."""
    result = ss.simulate(workload, cluster, "slurm", slurm=words, team_weights=team_weights)
    return ((result.jobs["start"] / 5).round() * 5).tolist()


def lab(*users, **limits):
    return [{"Account": "lab", **limits}, *({"Account": "lab", "User": user} for user in users)]


def test_the_team_that_has_used_less_of_its_share_goes_first():
    workload = jobs((0, 400), (1, 800), (2, 10), (3, 10), team=["a", "b", "b", "a"])
    assert starts(workload) == [0, 400, 1210, 1200]
    assert starts(workload, team_weights={"b": 3}) == [0, 400, 1200, 1210]


def test_priorities_stand_still_between_calculations():
    workload = jobs((0, 100), (1, 10), (2, 10), team=["a", "a", "b"])
    assert starts(workload) == [0, 100, 110]
    assert starts(workload, PriorityCalcPeriod=1) == [0, 110, 100]


def test_an_export_without_billing_weights_bills_cpus():
    workload = jobs((0, 600, 1), (0, 600, 3), (5, 10, 4), (6, 10, 4), team=["a", "b", "a", "b"], cpus=[9, 1, 1, 1])
    assert starts(workload, "x=4")[2:] == [600, 610]
    assert starts(workload, "x=4", Partitions=[])[2:] == [610, 600]
    assert starts(workload, "x=4", Partitions=[], TRESBillingWeights="CPU=1,GRES/gpu:x=5")[2:] == [600, 610]
    largest = {"TRESBillingWeights": "CPU=1,GRES/gpu=3.5", "PriorityFlags": "MAX_TRES"}
    assert starts(workload, "x=4", **largest)[2:] == [600, 610]


@pytest.mark.parametrize(
    "words",
    [
        {"PriorityWeightJobSize": 100},
        {"PriorityWeightTRES": "GRES/gpu=100"},
        {"PriorityWeightQOS": 100, "QOS": [{"Name": "high", "Priority": "5"}]},
        {"PriorityWeightPartition": 100, "Partitions": [{"PartitionName": "q", "PriorityJobFactor": "2"}]},
        {"Partitions": [{"PartitionName": "q", "PriorityTier": "2"}]},
        {"PriorityWeightAssoc": 100, "Associations": [{"Account": "lab", "User": "bo", "Priority": "1"}]},
    ],
)
def test_each_factor_can_put_a_later_job_first(words):
    workload = jobs((0, 100, 4), (5, 10, 3), (6, 10, 4), team="lab", user=["ada", "ada", "bo"])
    workload = workload.assign(qos=["", "", "high"], partition=["p", "p", "q"])
    assert starts(workload, "x=4", **ONLY) == [0, 100, 110]
    assert starts(workload, "x=4", **ONLY, **words) == [0, 110, 100]


def test_age_overcomes_size_in_the_end():
    words = ONLY | {"PriorityWeightJobSize": 100, "PriorityWeightAge": 100, "PriorityMaxAge": 10}
    assert starts(jobs((0, 700, 4), (5, 10, 3), (590, 10, 4)), "x=4", **words) == [0, 700, 710]


@pytest.mark.parametrize(("limit", "start"), [(540, 30), (600, 700)])
def test_backfill_waits_for_its_timer_and_goes_by_limits(limit, start):
    workload = jobs((0, 600, 3), (5, 100, 4), (10, 10, 1), time_limit=[600, 600, limit])
    assert starts(workload, "x=4") == [0, 600, start]
    assert starts(workload, "x=4", SchedulerType="sched/builtin") == [0, 600, 700]


def test_a_reservation_keeps_a_whole_node_but_only_within_the_window():
    workload = jobs((0, 600, 3), (5, 100, 2), (10, 900, 1), time_limit=[600, 600, 900])
    assert starts(workload, "x=4") == [0, 600, 600]
    assert starts(workload, "x=4", bf_window=5) == [0, 600, 30]
    assert starts(workload, "x=4", bf_window=5, bf_max_job_test=1) == [0, 600, 600]
    assert starts(workload, "x=4", bf_window=5, bf_max_job_user=1) == [0, 600, 600]


def test_running_jobs_are_taken_to_end_in_batches():
    """The first node is free at 610, but the plan has the job start with the other's end, in the next minute."""
    workload = jobs((0, 500, 3), (0, 500, 3), (5, 100, 4), (6, 100, 4), (10, 10, 1), gpus_per_node=[3, 3, 4, 4, 1])
    assert starts(workload.assign(time_limit=[610, 660, 600, 600, 620]), TWO)[-1] == 30
    assert starts(workload.assign(time_limit=[610, 640, 600, 600, 620]), TWO)[-1] > 500


def test_a_job_of_two_nodes_holds_both():
    workload = jobs((0, 600, 4), (5, 100, 8), (10, 10, 1), (11, 10, 1), time_limit=[600, 600, 900, 60])
    assert starts(workload.assign(gpus_per_node=[4, 4, 1, 1]), TWO) == [0, 600, 700, 30]


def test_a_blocked_partition_keeps_its_nodes_from_others():
    workload = jobs((0, 600, 3), (5, 10, 4), (10, 10, 1), (15, 10, 1), partition=["left", "left", "all", "right"])
    result = ss.simulate(workload, TWO, "slurm")
    assert result.jobs["start"].tolist() == [0, 600, 10.5, 15.5]
    assert result.timeline.set_index("job_id")["server"]["2"] == "b"


def test_jobs_that_come_in_a_burst_wait_for_the_delay():
    result = ss.simulate(jobs((10, 20), (11, 20), (12, 20), (17, 20)), "x=4", "slurm")
    assert result.jobs["start"].tolist() == [10.5, 13.5, 13.5, 17.5]


@pytest.mark.parametrize(
    ("words", "server"),
    [({}, "s1"), ({"NodeWeights": {"s1": "2"}}, "s0"), ({"SelectTypeParameters": "CR_LLN"}, "s0")],
)
def test_a_job_gets_the_lightest_node_and_then_the_tightest(words, server):
    cluster = servers(("x", 2, 64, 64), ("y", 4, 32, 64))
    result = ss.simulate(jobs((0, 5), cpus=1, memory_gib=1), cluster, "slurm", slurm={"NodeWeights": {}} | words)
    assert result.timeline["server"].tolist() == [server]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ({"Associations": lab("ada", "bo", GrpTRES="gres/gpu=2")}, [0, 0, 100, 100]),
        ({"Associations": lab("ada", "bo", GrpJobs="3")}, [0, 0, 0, 100]),
        ({"Associations": lab("ada", "bo", MaxJobs="1")}, [0, 100, 200, 0]),
        ({"Associations": lab("ada", "bo", MaxJobs="1"), "AccountingStorageEnforce": "none"}, [0, 0, 0, 0]),
        (
            {"Associations": lab("ada", "bo", MaxJobs="1"), "QOS": [{"Name": "normal", "MaxJobsPU": "2"}]},
            [0, 0, 100, 0],
        ),
        ({"QOS": [{"Name": "normal", "MaxTRESPU": "gres/gpu=2"}]}, [0, 0, 100, 0]),
        ({"QOS": [{"Name": "normal", "MaxJobsPA": "2"}]}, [0, 0, 100, 100]),
        (
            {"QOS": [{"Name": "cap", "GrpJobs": "2"}], "Partitions": [{"PartitionName": "p", "QoS": "cap"}]},
            [0, 0, 100, 100],
        ),
    ],
)
def test_limits_hold_a_job_back_without_blocking_others(words, expected):
    workload = jobs(*[(0, 100)] * 4, team="lab", user=["ada", "ada", "ada", "bo"], partition="p")
    assert starts(workload, "x=8", **words) == expected


def test_a_limit_on_a_type_counts_every_job_there_but_holds_only_those_that_name_it():
    workload = jobs(*[(0, 100)] * 3, team="lab", gpu_types=["", "", "x"])
    assert starts(workload, "x=8", Associations=lab(GrpTRES="gres/gpu:x=2")) == [0, 0, 100]
    assert starts(workload.assign(gpu_types=""), "x=8", Associations=lab(GrpTRES="gres/gpu:x=2")) == [0, 0, 0]


def test_a_job_that_ran_is_not_kept_out_by_a_limit_set_since():
    with pytest.warns(InputWarning, match="exceed a limit on their own .GrpTRES of account lab"):
        assert starts(jobs((0, 5, 4), team="lab"), "x=8", Associations=lab(GrpTRES="gres/gpu=2")) == [0]


def test_no_start_depends_on_how_long_a_running_job_will_take():
    rng = np.random.default_rng(0)
    rows = zip(
        np.sort(rng.uniform(0, 3000, 150)), rng.uniform(10, 600, 150), rng.choice([1, 2, 4, 8], 150), strict=True
    )
    workload = jobs(*rows, time_limit=rng.choice([600, 1200], 150), team=rng.choice(["a", "b"], 150))
    first = ss.simulate(workload, "x=24", "slurm").jobs["start"]
    longer = workload["duration"] + 500 * (first + workload["duration"] > 2000)
    second = ss.simulate(workload.assign(duration=longer), "x=24", "slurm").jobs["start"]
    assert (first < 2000).sum() > 20
    np.testing.assert_array_equal(first[first < 2000], second[first < 2000])


def test_the_settings_are_checked_and_saved():
    with pytest.raises(InputError, match="did you mean 'PriorityWeightAge'"):
        starts(jobs((0, 5)), PriorityWieghtAge=1)
    with pytest.raises(InputError, match="PriorityMaxAge 'soon'"):
        starts(jobs((0, 5)), PriorityMaxAge="soon")
    assert ss.simulate(jobs((0, 5)), "x=1", "slurm", slurm={"bf_window": 9}).config["settings"]["slurm"] == {
        "bf_window": 9
    }
