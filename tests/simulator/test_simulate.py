import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.traces import generator
from tests.scenarios import TABLE, jobs, servers, typed

WORKLOAD = ss.Workload(lam=3000, num_jobs=30, seed=3, multi_gpu=True, multi_priority=True, fixed_duration=20_000)


@pytest.mark.parametrize("policy", ["soroush_exact", "isolated", "fifo", "gandiva"])
def test_a_seed_gives_the_same_run(policy):
    first, second = (ss.simulate(WORKLOAD, "8:4:4", policy) for _ in range(2))
    pd.testing.assert_frame_equal(first.jobs, second.jobs, check_exact=True)
    pd.testing.assert_frame_equal(first.timeline, second.timeline, check_exact=True)


def test_the_seed_moves_the_order_of_types():
    results = [ss.simulate(WORKLOAD, "8:4:4", "isolated", seed=seed) for seed in (0, 1)]
    assert results[0].summary["avg_jct"] != results[1].summary["avg_jct"]


def test_jobs_keep_arriving_until_the_window_has_finished():
    """The window's job outlasts the first batch of arrivals, and the run is the same as on a long trace."""
    options = {"cluster": "400:0:0", "window": (1, 2)}
    endless = ss.simulate(ss.Workload(lam=1, seed=5, fixed_duration=3000), **options, max_backlog=99)
    finite = ss.simulate(ss.Workload(lam=1, num_jobs=30_000, seed=5, fixed_duration=3000), **options)
    assert endless.summary["jobs_completed"] == 1 and len(endless.jobs) > 3000
    pd.testing.assert_frame_equal(endless.jobs, finite.jobs)


def test_an_overloaded_run_stops_with_an_explanation():
    with pytest.raises(ss.OverloadError, match=r"jobs want .* GPUs of its 6.*Raise --lam"):
        ss.simulate(ss.Workload(lam=60), "2:2:2", window=(400, 500))


def test_a_window_that_never_finishes_stops_too(monkeypatch):
    monkeypatch.setattr("soroush_sched.simulator.scenario.MAX_JOBS", 1600)
    never_first = ss.Policy(lambda now: (now.job_numbers > 0)[:, None] * 1.0, backfills=False)
    with pytest.raises(ss.OverloadError, match="not finished after 1,600 arrivals"):
        ss.simulate(generator.Workload(lam=5000, fixed_duration=10), "4:0:0", never_first, window=(0, 1))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"duration": 5, "workers": 3}, "needs 3 GPUs.* larger than the servers"),
        ({"duration": 5, "cpus": 9}, "9 CPUs.* larger than the servers"),
        ({"duration": 5, "gpu_types": "new"}, "on new and is allowed on none"),
        (typed("fussy", 5), "without throughput"),
    ],
)
@pytest.mark.filterwarnings("ignore::soroush_sched.errors.InputWarning")
def test_a_job_that_can_never_run_is_refused_or_counted(job, message):
    workload, cluster = jobs({"duration": 5}, job), servers(("old", 2, 8, 64))
    with pytest.raises(ValueError, match=f"1 of 2 jobs can never run. The first, '1', .*{message}"):
        ss.simulate(workload, cluster, throughputs=TABLE)
    summary = ss.simulate(workload, cluster, throughputs=TABLE, skip_unrunnable=True).summary
    assert summary["jobs_completed"] == sum(summary["skipped"].values()) == 1


def test_one_warning_counts_the_extrapolated_jobs():
    with pytest.warns(ss.InputWarning, match="2 jobs have a worker count") as caught:
        workload = jobs(typed("quick", 1600, workers=4), typed("light", 5, workers=2), typed("light", 5))
        result = ss.simulate(workload, "new=8", throughputs=TABLE)
    assert len(caught) == 1 and result.jobs["jct"].iloc[0] == 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"round_lenght": 5}, "did you mean 'round_length'"),
        ({"round_length": 0}, "round length is 0"),
        ({"preemption_overhead": 360}, "below 360"),
        ({"window": (3, 3)}, "window's end is 3"),
        ({"window": (0, 99)}, "has 30"),
        ({"speeds": "v10=2"}, "did you mean 'v100'"),
        ({"prices": "v100=2"}, "leave out the cluster's 'p100'"),
        ({"team_weights": "vision=2"}, "unknown team 'vision'"),
        ({"weights": "dfr"}, "drf"),
        ({"solver": "GUROBY"}, "uninstalled solver"),
        ({"ideal": True, "allocation_delay": 5}, "no rounds"),
        ({"cluster": "a10g=8"}, "no speeds on the cluster's 'a10g'.*--speeds a10g=2"),
        ({"policy": "fifo_pref"}, "did you mean 'fifo_perf'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        ss.simulate(WORKLOAD, **options)


def test_no_jobs():
    summary = ss.simulate(jobs((0, 5)).head(0)).summary
    assert (summary["jobs_completed"], summary["avg_jct"], summary["utilization"]) == (0, None, None)


def test_usage_shows_each_limited_resource():
    usage = ss.simulate(jobs((0, 720), cpus=2, memory_gib=3), servers(("x", 2, 8, 30), ("y", 2, 8, 30))).usage
    means = usage.drop(columns=["start", "end"]).mean().to_dict()
    expected = {
        "active_jobs": 1,
        "running_jobs": 1,
        "gpu": 0.25,
        "cpu": 0.125,
        "memory": 0.05,
        "gpu:x": 0.5,
        "gpu:y": 0,
    }
    assert means == pytest.approx(expected)


def test_fairness_is_measured_against_the_exact_shares():
    def quarter(now):
        return np.full(now.throughputs.shape, 0.25)

    assert ss.simulate(jobs((0, 100)), "x=1", quarter).summary["fairness"] == pytest.approx(0.25)


def test_a_saved_result_reads_back_whole(tmp_path):
    workload = jobs((0, 500), (0, 900), (7, 5), job_id=["=cmd()", "007", "NA"], team=["", "é", "@x"])
    result = ss.simulate(workload, "x=2", prices="x=2")
    for _ in range(2):
        result.save(tmp_path)
    loaded = ss.read_result(tmp_path)
    assert (loaded.summary, loaded.config) == (result.summary, result.config)
    assert loaded.config["settings"]["prices"] == {"x": 2} and loaded.config["cluster"][0]["gpus"] == 2
    for name in ("jobs", "usage", "allocations", "timeline"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
    assert "\n=cmd" not in (tmp_path / "jobs.csv").read_text()


def test_saving_never_replaces_a_users_file(tmp_path):
    (tmp_path / "jobs.csv").write_text("mine")
    with pytest.raises(ValueError, match="would replace"):
        ss.simulate(jobs((0, 5)), "x=1").save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_result_from_a_later_release_is_refused(tmp_path):
    ss.simulate(jobs((0, 5)), "x=1").save(tmp_path)
    index = tmp_path / "result.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"version": 99}))
    with pytest.raises(ValueError, match="format version 99"):
        ss.read_result(tmp_path)


def test_a_policy_that_ignores_teams_says_so_and_is_rated_without_them():
    with pytest.warns(ss.InputWarning, match="soroush_aw takes no notice of teams"):
        result = ss.simulate(jobs(*[(0, 3600)] * 4, team=list("abbb")), "x=1", "soroush_aw", team_weights="a=10")
    assert result.summary["fairness"] == pytest.approx(1)


def test_a_result_in_format_version_1_opens_whole():
    result = ss.read_result(Path(__file__).parent / "result_v1")
    assert result.jobs[["job_id", "team", "finish"]].to_numpy().tolist() == [["0", "a", 500], ["1", "b", 900]]
    assert result.summary["cost"] == pytest.approx(0.9) and result.config["settings"]["prices"] == {"x": 3.6}
    assert [len(table) for table in (result.usage, result.allocations, result.timeline)] == [4, 2, 2]
