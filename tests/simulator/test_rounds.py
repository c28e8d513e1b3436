"""Scenarios small enough to check on paper."""

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import Server, ServerEvent
from soroush_sched.job_types.throughputs import ThroughputTable
from tests.scenarios import TABLE, jobs, servers, stays, typed


def test_two_jobs_take_turns_on_one_gpu():
    result = ss.simulate(jobs((0, 720), (0, 400)), servers(("x", 1)))
    assert stays(result) == [
        ("0", "s0", 0, 360),
        ("1", "s0", 360, 720),
        ("0", "s0", 720, 1080),
        ("1", "s0", 1080, 1120),
    ]
    assert result.jobs["preemptions"].tolist() == [1, 1]
    summary = result.summary
    assert (summary["avg_jct"], summary["makespan"], summary["utilization"]) == (1100, 1120, 1)


def test_a_round_does_whole_steps_and_ends_with_its_last_job():
    result = ss.simulate(jobs(typed("light", 27)), "new=1", throughputs=TABLE, round_length=10)
    assert result.usage["end"].iloc[-1] == result.summary["avg_jct"] == pytest.approx(27 / 1.25)
    assert len(result.usage) == 3  # 12, 12 and 3 steps


def test_a_job_slower_than_one_step_a_round_still_finishes():
    result = ss.simulate(jobs(typed("light", 2)), "slow=1", throughputs=TABLE, speeds={"slow": 1e-3})
    assert result.summary["avg_jct"] == pytest.approx(1600)


def test_a_newcomer_waits_for_the_next_policy_call():
    workload = jobs((100, 10_000), (200, 50))
    assert ss.simulate(workload, "x=2").jobs["start"].tolist() == [100, 100 + 6 * 360]
    assert ss.simulate(workload, "x=2", policy_interval=0).jobs["start"].tolist() == [100, 460]


def test_a_job_that_reaches_an_idle_cluster_starts_at_once_and_the_gap_is_not_busy_time():
    result = ss.simulate(jobs((100, 50), (400, 50), (1050, 50)), "x=1")
    assert result.jobs["jct"].tolist() == [50, 50, 50]
    assert result.summary["utilization"] == pytest.approx(150 / 1000)


def test_a_delayed_allocation_takes_effect_late():
    assert ss.simulate(jobs((10, 100)), "x=1", allocation_delay=45).jobs["start"].tolist() == [55]


def test_preemption_overhead_is_paid_on_resuming_only():
    assert ss.simulate(jobs((0, 720), (0, 360)), "x=1", preemption_overhead=60).jobs["finish"].tolist() == [1140, 720]
    assert ss.simulate(jobs((0, 2000)), "x=1", preemption_overhead=60).summary["avg_jct"] == 2000


def test_jobs_stay_where_they_are_and_are_consolidated():
    result = ss.simulate(jobs((0, 2000, 1), (0, 100, 2), (0, 2000, 1), (0, 2000, 4)), servers(("x", 4), ("x", 4)))
    assert sorted(stays(result)) == [
        ("0", "s1", 0, 2000),
        ("1", "s1", 0, 100),
        ("2", "s1", 0, 2000),
        ("3", "s0", 0, 2000),
    ]


def test_a_large_job_spans_servers_and_may_run_slower():
    workload, cluster = jobs(typed("quick", 800, workers=2)), servers(("new", 1), ("new", 1))
    assert stays(ss.simulate(workload, cluster, throughputs=TABLE)) == [("0", "s0", 0, 100), ("0", "s1", 0, 100)]
    assert ss.simulate(workload, cluster, throughputs=TABLE, spanning_slowdown=True).summary["avg_jct"] == 400
    assert ss.simulate(workload, "new=2", throughputs=TABLE, spanning_slowdown=True).summary["avg_jct"] == 100


def test_a_job_spans_unlike_servers_of_one_type():
    result = ss.simulate(jobs((0, 100, 6), cpus=6, memory_gib=6), servers(("x", 4, 8, 64), ("x", 2, 16, 32)))
    assert result.timeline["gpus"].tolist() == [4, 2]


def test_fractions_must_fit_on_one_gpu():
    result = ss.simulate(jobs(*[(0, 100, 0.6)] * 3, (0, 100, 0.4)), servers(("x", 2)))
    assert result.jobs["finish"].tolist() == [100, 100, 200, 100]


def test_cpu_only_jobs_take_servers_without_gpus_first():
    workload = jobs((0, 100, 0), (0, 100, 1), cpus=8, memory_gib=1)
    assert sorted(stays(ss.simulate(workload, servers(("x", 1, 8, 8), ("", 0, 8, 8))))) == [
        ("0", "s1", 0, 100),
        ("1", "s0", 0, 100),
    ]


def test_allowed_gpu_types_and_relative_speeds():
    workload = jobs((0, 100), (0, 100), gpu_types=["", "slow"])
    result = ss.simulate(workload, "slow=1,fast=1", speeds="fast=4,slow=0.5")
    assert result.jobs["jct"].tolist() == [25, 200]


def test_a_large_job_does_not_starve_behind_a_stream_of_small_ones():
    """Its share is 1/41, and each arrival resets the priorities before so small a share would come first."""
    crowd, trickle = [(1, 1e7, 1)] * 40, [(arrival, 1, 1) for arrival in range(1, 3_000_000, 500)]
    large = ss.simulate(jobs((0, 36_000, 8), *crowd, *trickle), "x=8", window=(0, 1)).jobs.iloc[0]
    assert large["shortfall_seconds"] <= 11 * 360 and large["finish"] < 1.3 * 41 * 36_000


def test_a_failure_loses_the_rounds_work():
    cluster = servers(("x", 1))
    events = [ServerEvent(500, "fail", cluster.servers[0]), ServerEvent(900, "return", cluster.servers[0])]
    result = ss.simulate(jobs((0, 1000)), cluster, events=events)
    assert stays(result) == [("0", "s0", 0, 500), ("0", "s0", 900, 1540)]
    assert result.jobs[["steps_done", "steps_lost"]].to_numpy().tolist() == [[1000, 140]]
    assert result.summary["utilization"] == 1


def test_a_job_waits_for_a_server_to_join():
    events = [ServerEvent(700, "join", Server("late", "y", 2))]
    assert stays(ss.simulate(jobs((0, 50, 2)), "x=1", events=events)) == [("0", "late", 700, 750)]


@pytest.mark.parametrize("ideal", [False, True])
def test_a_job_whose_servers_are_gone_for_good_is_counted(ideal):
    cluster = servers(("x", 2), ("x", 1))
    events = [ServerEvent(50, "fail", cluster.servers[0])]
    summary = ss.simulate(jobs((0, 100, 2), (0, 100, 1)), cluster, events=events, ideal=ideal).summary
    assert (summary["jobs_completed"], summary["skipped"]) == (1, {"unfinished, with no server left that fits": 1})


def test_ideal_jobs_run_at_exactly_their_shares():
    result = ss.simulate(jobs((0, 100), (50, 100)), "x=1", ideal=True)
    np.testing.assert_allclose(result.jobs["finish"], [150, 200])
    assert result.summary["utilization"] == pytest.approx(1)


@pytest.mark.parametrize("ideal", [False, True])
def test_a_pair_shares_a_gpu_and_its_price(ideal):
    workload = jobs(*[typed("light", 3600)] * 2)
    result = ss.simulate(workload, "new=1", "soroush_exact_packed", throughputs=TABLE, prices="new=3", ideal=ideal)
    np.testing.assert_allclose(result.jobs[["finish", "cost"]], [[3600, 1.5]] * 2)


def test_slo_violations_count_from_each_jobs_own_arrival():
    result = ss.simulate(jobs((5000, 360), (5000, 360), slo=1.5), "x=1")
    assert result.jobs["slo_violated"].tolist() == [False, True] and result.summary["slo_violations"] == 1


def test_a_team_of_many_short_jobs_gets_its_half():
    """Gavel's order would run the one long job in every round, since each short job's share is tiny."""
    workload = jobs((0, 1e6), *[(0, 360)] * 200, team=["one"] + ["many"] * 200)

    def last_short_finish(**options):
        return ss.simulate(workload, "x=1", window=(1, 201), policy_interval=0, **options).summary["makespan"] / 360

    assert last_short_finish() == pytest.approx(400, abs=12)  # the long job may end a few rounds behind
    assert last_short_finish(round_order="priority") > 1000


def test_shares_that_cannot_all_be_met_fall_short_together():
    """The one-GPU job leaves no room for the others whenever it runs."""
    workload = jobs((0, 1e5), *[(0, 1e9, 8)] * 4, team=list("aaccc"))
    gangs = ss.simulate(workload, "x=8", window=(0, 1)).jobs.iloc[1:]
    received = gangs["run_seconds"] / gangs["owed_seconds"]
    assert received.min() > 0.5 and received.max() < 1.05 * received.min()


def test_a_job_that_cannot_run_across_servers_waits_for_a_whole_one():
    table = ThroughputTable(["x"], alone={("j", 2): [1]}, spanning={("j", 2): [0]})
    workload, cluster = jobs(*[typed("j", 360, workers=2)] * 3), servers(("x", 3), ("x", 3))
    result = ss.simulate(workload, cluster, throughputs=table, spanning_slowdown=True)
    assert result.jobs["finish"].tolist() == [360, 360, 720]


def test_a_long_run_keeps_its_totals_when_its_log_is_merged(monkeypatch):
    workload = jobs((0, 2e6), (3e6, 2e6), (3e6, 1e6))
    whole = ss.simulate(workload, "x=2")
    monkeypatch.setattr("soroush_sched.simulator.mechanisms.base.MOST_LOG_BLOCKS", 2)
    merged = ss.simulate(workload, "x=2")
    assert merged.summary["utilization"] == pytest.approx(0.5)
    np.testing.assert_allclose(merged.usage, whole.usage, atol=0.1)
