"""Leases, on scenarios small enough to check on paper."""

from functools import partial

import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import ServerEvent
from soroush_sched.simulator.mechanisms.leases.mechanism import lease_seconds
from soroush_sched.simulator.settings import Settings
from tests.scenarios import TABLE, jobs, servers, stays, typed

leases = partial(ss.simulate, mechanism="leases")


def test_a_job_starts_the_moment_that_there_is_room():
    result = leases(jobs((100, 500), (200, 50), (210, 5)), "x=2")
    assert result.jobs["start"].tolist() == [100, 200, 250] and result.summary["preemptions"] == 0


def test_two_jobs_swap_when_one_is_owed_a_lease_more():
    """Each is owed half. After 1000 s their lags are -500 and +500, and it takes 2000 s to turn that round."""
    assert stays(leases(jobs((0, 4000), (0, 3000)), servers(("x", 1)), lease=1000)) == [
        ("0", "s0", 0, 1000),
        ("1", "s0", 1000, 3000),
        ("0", "s0", 3000, 5000),
        ("1", "s0", 5000, 6000),
        ("0", "s0", 6000, 7000),
    ]


def test_a_longer_lease_trades_fairness_for_preemptions():
    workload = ss.Workload(lam=3000, num_jobs=60, seed=1)
    short, long = (leases(workload, "2:2:2", lease=lease).summary for lease in (600, 40_000))
    assert short["received_fairness"] > long["received_fairness"] + 0.05
    assert short["preemptions"] > 10 * long["preemptions"]


@pytest.mark.parametrize(("overhead", "lease"), [(0, 900), (30, 3600), (120, 7200), (6000, 60_000)])
def test_the_default_lease_follows_from_the_overhead(overhead, lease):
    assert lease_seconds(Settings(preemption_overhead=overhead)) == pytest.approx(lease)


def test_a_resume_costs_its_overhead_and_a_first_start_does_not():
    result = leases(jobs((0, 1500), (0, 500)), "x=1", lease=1000, preemption_overhead=60)
    assert result.jobs[["finish", "preemptions", "wait"]].to_numpy().tolist() == [[2060, 1, 500], [1500, 0, 1000]]


def test_a_job_that_is_owed_nothing_displaces_nobody():
    """Under FIFO the gang holds up the last two, and only one of them can borrow the idle GPU."""
    result = leases(jobs((0, 20_000, 1), (1, 1000, 2), (2, 9000, 1), (3, 9000, 1)), "x=2", "fifo_perf")
    assert result.jobs["start"].tolist() == [0, 20_000, 2, 9002] and result.summary["preemptions"] == 0


def test_jobs_get_work_done_under_a_policy_that_always_prefers_the_other():
    """Reviews come every 25 s, and a resume takes 30."""

    def give_up(progress):
        assert progress.simulated_seconds <= 2 * 2000

    options = {"lease": 100, "preemption_overhead": 30, "policy_interval": 0, "on_progress": give_up}
    assert leases(jobs((0, 1000), (0, 1000)), "x=1", "las", **options).summary["jobs_completed"] == 2


def test_a_job_moves_to_a_faster_gpu_that_it_is_owed():
    workload = jobs(typed("fussy", 200), typed("quick", 4100, arrival=1))
    result = leases(workload, servers(("new", 1), ("old", 1)), throughputs=TABLE)
    assert stays(result) == [("0", "s0", 0, 100), ("1", "s1", 1, 100), ("1", "s0", 100, 100 + (4100 - 99) / 4)]


def test_a_failure_loses_the_work_since_the_last_checkpoint():
    cluster = servers(("x", 1))
    events = [ServerEvent(500, "fail", cluster.servers[0]), ServerEvent(900, "return", cluster.servers[0])]
    result = leases(jobs((0, 1000)), cluster, events=events)
    assert stays(result) == [("0", "s0", 0, 500), ("0", "s0", 900, 1540)]
    assert result.jobs[["steps_done", "steps_lost"]].to_numpy().tolist() == [[1000, 140]]


def test_a_job_whose_servers_are_gone_for_good_is_counted():
    cluster = servers(("x", 2), ("x", 1))
    summary = leases(
        jobs((0, 100, 2), (0, 100, 1)), cluster, events=[ServerEvent(50, "fail", cluster.servers[0])]
    ).summary
    assert (summary["jobs_completed"], summary["skipped"]) == (1, {"unfinished, with no server left that fits": 1})


def test_a_delay_holds_up_the_shares_but_not_a_start():
    def last_only(now):
        return (now.job_numbers == now.job_numbers[-1])[:, None] * 1.0

    workload = jobs((0, 5000), (1000, 10))
    assert leases(workload, "x=1", last_only).jobs["start"].tolist() == [0, 1000]
    assert leases(workload, "x=1", last_only, allocation_delay=45).jobs["start"].tolist() == [0, 1045]


def test_a_policy_sees_where_jobs_run_and_what_they_have_had():
    seen = []

    def watch(now):
        seen.append([now.running_on.tolist(), now.attained_service.tolist(), now.steps_left.tolist()])
        return now.throughputs

    leases(jobs((0, 500, 2), (100, 50, 1)), "x=4", lambda now: watch(now))
    assert seen[1] == [[0, -1], [200, 0], [400, 50]]


def test_a_team_of_many_short_jobs_does_not_crowd_out_a_team_of_more():
    """Each job ends far ahead of its tiny share, and its team answers for that."""
    workload = jobs(*[(0, 100)] * 1100, team=["few"] * 100 + ["many"] * 1000)
    finish = leases(workload, "x=1").jobs["finish"]
    assert finish[:100].max() == pytest.approx(200 * 100, rel=0.1)
