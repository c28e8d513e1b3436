"""What jobs received: waits, entitlement, missed shares and the tables of teams."""

import itertools

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import ServerEvent
from soroush_sched.simulator.metrics import entitlement
from tests.scenarios import jobs, servers

pytestmark = pytest.mark.filterwarnings("ignore:.*of the jobs in a table are shorter")
SHORT = [(0, 5)] * 700


def test_two_jobs_one_after_the_other():
    """The first was entitled to half of 100 s. The second, to half of 100 s and then all of 100 s."""
    result = ss.simulate(jobs((0, 100), (0, 100)), "x=1", "fifo_perf@batch")
    np.testing.assert_allclose(result.jobs[["wait", "received"]], [[0, 2], [100, 2 / 3]])
    np.testing.assert_allclose(result.jobs["finish_time_fairness"], [100 / 200, 200 / 150])
    summary = result.summary
    assert (summary["avg_wait"], summary["p99_wait"]) == (50, 99)
    assert (summary["received_fairness"], summary["worst_received"]) == pytest.approx(((1 / 3) ** 0.5, 2 / 3))


def test_an_ideal_run_receives_just_what_it_is_entitled_to():
    cluster = servers(("x", 2), ("y", 2))
    events = [ServerEvent(300, "fail", cluster.servers[0]), ServerEvent(900, "return", cluster.servers[0])]
    workload = jobs(*[(100 * job, 1000, 1 + job % 2) for job in range(8)], team=list("aaabbbbb"))
    result = ss.simulate(workload, cluster, ideal=True, events=events, speeds="x=3")
    np.testing.assert_allclose(result.jobs["received"], 1)


def by_definition(result, workload, gpus, speeds):
    """One call of `share_gpus` for every interval between two events. Each team's jobs divide its weight."""
    table = result.jobs
    times, entitled = np.unique(table[["arrival", "finish"]]), np.zeros(len(table))
    for start, end in itertools.pairwise(times):
        present = np.flatnonzero((table["arrival"] <= start) & (table["finish"] >= end))
        own = table.iloc[present]
        rates = ss.share_gpus(speeds[present], own["workers"], own["priority"], gpus).throughput
        entitled[present] += rates * (end - start)
    return table["steps"] / entitled


@pytest.mark.parametrize("policy", ["soroush_exact@leases", "fifo_perf@batch"])
def test_sampling_stays_near_the_definition(policy, monkeypatch):
    monkeypatch.setattr(entitlement, "FEW_INTERVALS", 50)
    monkeypatch.setattr(entitlement, "MOST_CELLS", 100)
    rng = np.random.default_rng(0)
    bursts = np.repeat(rng.uniform(0, 60_000, 60), rng.geometric(0.2, 60))
    workload = pd.DataFrame({"arrival": np.sort(bursts), "duration": 10 ** rng.uniform(1, 4.3, len(bursts))})
    workload = workload.assign(workers=rng.choice([1, 1, 2, 4], len(bursts)), priority=rng.choice([1, 3], len(bursts)))
    result = ss.simulate(workload, "x=8,y=8", policy, speeds="x=2")
    received = by_definition(result, workload, [8, 8], np.tile([2.0, 1.0], (len(workload), 1)))
    assert result.summary["received_fairness"] == pytest.approx(np.exp(-np.abs(np.log(received)).mean()), abs=0.01)


def test_the_same_finish_times_are_equally_fair_whatever_the_plan():
    exact, fifo = ss.compare(jobs(*SHORT), "a100=8,t4=1", ["soroush_exact", "fifo_perf"], mechanism="batch").values()
    assert sorted(exact.jobs["finish"]) == sorted(fifo.jobs["finish"])
    assert exact.summary["fairness"] > 0.999 > 0.2 > fifo.summary["fairness"]
    assert exact.summary["received_fairness"] == pytest.approx(fifo.summary["received_fairness"])


@pytest.mark.parametrize(
    "policy", ["soroush_exact@leases", "soroush_exact@batch", "fifo_perf@leases", "fifo_perf@batch"]
)
def test_short_jobs_do_not_wait_for_a_long_one_on_another_gpu(policy):
    workload = jobs((0, 1e5), *SHORT, gpu_types=["t4"] + ["a100"] * 700)
    assert ss.simulate(workload, "a100=8,t4=1", policy).jobs["jct"][1:].mean() == pytest.approx(221.26, abs=0.01)


def test_rounds_say_when_a_logs_jobs_are_too_short_for_them():
    with pytest.warns(ss.InputWarning, match="100% of the jobs .* shorter than the 1,920 s .* --mechanism leases"):
        ss.simulate(jobs(*SHORT[:20]), "x=8")


def test_time_on_a_slow_gpu_does_not_repay_a_share_of_a_fast_one():
    """Each is promised 8/15 of its time on the A100s, but they hold one gang at a time: speed 0.58, and 0.40."""
    result = ss.simulate(jobs(*[(0, 400_000, 5)] * 3), "a100=8,t4=16", speeds="t4=0.1")
    assert result.summary["share_shortfall"] == pytest.approx(1 - 0.40 / 0.58, abs=0.005)


@pytest.mark.parametrize("mechanism", ["rounds", "leases", "batch"])
def test_jobs_do_not_move_between_equal_gpus(mechanism):
    assert ss.simulate(jobs(*[(0, 36_000)] * 100), "a100=64,t4=64", mechanism=mechanism).summary["preemptions"] == 0


@pytest.mark.reference
@pytest.mark.parametrize("mechanism", ["leases", "batch"])
def test_nobody_in_philly_waits_on_an_empty_cluster(shared, mechanism):
    summary = ss.simulate(shared / "data/philly/philly.csv", "v100=100000", mechanism=mechanism, teams=False).summary
    assert (summary["jobs_completed"], summary["avg_wait"], summary["preemptions"]) == (82_247, 0, 0)


def test_the_tables_of_teams():
    """Team a holds both GPUs for an hour, though b arrives at once and is entitled to one of them."""
    workload = jobs((0, 3600), (0, 3600), (0, 3600), team=list("aab"))
    result = ss.simulate(workload, "x=1,y=1", "fifo_perf@batch")
    teams = result.teams.set_index("team")
    assert teams[["jobs", "gpu_hours", "avg_wait"]].to_numpy().tolist() == [[2, 2, 0], [1, 1, 3600]]
    assert teams.loc["a", ["gpu_hours:x", "gpu_hours:y"]].tolist() == [1, 1]
    np.testing.assert_allclose(teams[["work", "entitled", "received"]], [[2, 1, 2], [1, 2, 0.5]])
    first_hour = result.holdings.query("end <= 3600").groupby("team")[["held", "entitled"]].mean()
    np.testing.assert_allclose(first_hour, [[2, 1], [0, 1]])
    hours = result.holdings.eval("held * (end - start) / 3600").groupby(result.holdings["team"]).sum()
    np.testing.assert_allclose(hours, [2, 1])


@pytest.mark.filterwarnings("ignore:.*no notice of teams")
def test_a_job_that_was_entitled_to_nothing_still_counts():
    result = ss.simulate(jobs((0, 3600), (0, 1800), team="a"), "x=1", "srtf@batch", team_policy="fifo")
    assert result.jobs["received"].tolist() == pytest.approx([2 / 3, 1e4])
    assert result.teams.loc[0, ["work", "received"]].tolist() == pytest.approx([1.5, 1], abs=1e-3)


def test_a_team_whose_jobs_are_all_skipped_may_still_have_a_weight():
    workload = jobs((0, 5, 1), (0, 5, 1), (0, 5, 9), team=list("abc"))
    result = ss.simulate(workload, "x=2", skip_unrunnable=True, team_weights="c=2", team_policy="c=fifo")
    assert result.teams["team"].tolist() == ["a", "b"]


def test_the_tables_of_teams_are_saved(tmp_path):
    result = ss.simulate(jobs((0, 500), (0, 900), (7, 5), team=["", "007", "=x"]), "x=2")
    result.save(tmp_path)
    loaded = ss.read_result(tmp_path)
    for name in ("teams", "holdings"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
