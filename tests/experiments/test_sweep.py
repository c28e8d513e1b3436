import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import soroush_sched as ss
from soroush_sched.experiments.sweep import folder, grid, run
from soroush_sched.experiments.sweep.grid import plan_runs
from soroush_sched.experiments.sweep.portable import portable_policy
from soroush_sched.experiments.sweep.table import interval_table, run_table
from soroush_sched.files.write import read_own_csv
from soroush_sched.parallel.worker import Outcome
from soroush_sched.simulator.simulate import make_scenario

TRACE = "job_id,arrival,workers,duration\na,0,1,900\nb,10,1,2000\nc,20,2,700\n"
POLICY = "import numpy as np\n\ndef even(snapshot):\n    return np.full(snapshot.throughputs.shape, 0.2)\n"


@pytest.fixture
def started(monkeypatch):
    """Runs tasks in this process, and lists them. The tests of the command use real processes."""
    seen = []

    def run_here(function, tasks, **_):
        for position, task in enumerate(tasks):
            seen.append(task)
            try:
                yield position, Outcome(function(task))
            except Exception as error:
                yield position, Outcome(error=error)

    monkeypatch.setattr(run, "run_tasks", run_here)
    return seen


def key_of(workload, policy="fifo", **options):
    return plan_runs([("c", make_scenario(workload, "2:2:2", None, None, options))], [policy])[0].key


def test_the_table_is_the_mean_and_t_interval_of_single_runs(tmp_path):
    found = ss.sweep(ss.Workload(1800, 20), "2:2:2", ["fifo", "isolated"], seeds=[3, 4, 5], out=tmp_path, processes=1)
    for row in found.table.itertuples():
        singles = [ss.simulate(ss.Workload(1800, 20, seed), "2:2:2", row.policy) for seed in (3, 4, 5)]
        times = [result.summary["avg_jct"] for result in singles]
        interval = stats.t.interval(0.95, 2, np.mean(times), stats.sem(times))
        assert (row.avg_jct, row.avg_jct_low, row.avg_jct_high) == pytest.approx((np.mean(times), *interval))
    assert read_own_csv(tmp_path / "summary.csv")["avg_jct"].tolist() == found.table["avg_jct"].tolist()
    assert len(read_own_csv(tmp_path / "runs.csv")) == 6
    first, second = found.results(seed=4).values()
    pd.testing.assert_frame_equal(first.jobs[["arrival", "steps"]], second.jobs[["arrival", "steps"]])


def test_a_mean_needs_every_seed_and_an_interval_needs_two():
    point = {"cluster": "c", "workload": "w", "status": "done", "avg_jct": 5.0}
    rows = [{"policy": "a"}, {"policy": "a", "status": "overloaded", "avg_jct": None}, {"policy": "b"}]
    table = interval_table(run_table([point | row for row in rows])).set_index("policy")
    assert table["status"].tolist() == ["1 of 2 overloaded", "done"]
    assert np.isnan(table.loc["a", "avg_jct"])
    assert table.loc["b", "avg_jct"] == 5
    assert table["avg_jct_low"].isna().all()


def test_a_file_counts_by_its_content_and_not_its_path(tmp_path):
    texts = {"a": (TRACE, POLICY), "b": (TRACE, POLICY), "c": (TRACE.replace("900", "901"), POLICY + "# new\n")}
    for name, (trace, policy) in texts.items():
        (tmp_path / f"{name}.csv").write_text(trace)
        (tmp_path / f"{name}.py").write_text(policy)
    a, b, c = (key_of(tmp_path / f"{name}.csv") for name in texts)
    assert a == b != c
    a, b, c = (key_of(tmp_path / "a.csv", f"{tmp_path / name}.py:even") for name in texts)
    assert a == b != c


def test_a_corrected_package_has_other_keys(monkeypatch):
    before = key_of(ss.Workload(600, 5))
    monkeypatch.setattr(grid, "code_identity", lambda: "corrected")
    assert key_of(ss.Workload(600, 5)) != before


def test_a_policys_own_timeout_is_a_failure():
    def waits(snapshot):
        raise TimeoutError("the database is slow")

    runs = ss.sweep(ss.Workload(0, 2), "1:0:0", waits, seeds=[0], processes=1, timeout=600).runs
    assert runs[["status", "message"]].to_numpy().tolist() == [["failed", "TimeoutError: the database is slow"]]


def test_settings_count_but_not_how_a_number_is_spelled():
    assert key_of(ss.Workload(600, 5), round_length=360) == key_of(ss.Workload(600.0, 5))
    assert key_of(ss.Workload(600, 5), round_length=300) != key_of(ss.Workload(600, 5))


@pytest.mark.parametrize(
    "source",
    ["def mine(snapshot): return SHARE + 0.01", "class mine:\n def __call__(self, snapshot): return SHARE + 0.01"],
)
def test_a_notebook_policy_counts_by_its_code_and_what_that_uses(source):
    def digest(text, cell, share):
        namespace = {"__name__": "__main__", "SHARE": share}
        exec(compile(text, cell, "exec"), namespace)
        return portable_policy(namespace["mine"]).digest

    assert digest(source, "cell 1", 0.1) == digest(source, "cell 2", 0.1)
    assert digest(source, "cell 1", 0.1) != digest(source, "cell 1", 0.2)
    assert digest(source, "cell 1", 0.1) != digest(source.replace("0.01", "0.02"), "cell 1", 0.1)


def test_workers_need_none_of_the_files(tmp_path):
    inputs = tmp_path / "inputs"
    inputs.mkdir()
    (inputs / "jobs.csv").write_text(TRACE)
    (inputs / "mine.py").write_text(POLICY)
    found = ss.sweep(
        inputs / "jobs.csv",
        "2:2:2",
        [f"{inputs / 'mine.py'}:even"],
        seeds=[0],
        on_progress=lambda _: shutil.rmtree(inputs, ignore_errors=True),
    )
    assert found.runs[["status", "jobs_completed"]].to_numpy().tolist() == [["done", 3]]


def test_only_new_and_damaged_runs_are_repeated(tmp_path, started):
    first = ss.sweep(ss.Workload(0, 5), "2:2:2", "fifo", seeds=[0, 1], out=tmp_path)
    (tmp_path / "runs" / first.runs["key"][1] / "result.json").write_text("{")
    started.clear()
    second = ss.sweep(ss.Workload(0, 5), "2:2:2", "fifo", seeds=[0, 1, 2], out=tmp_path)
    assert [task.labels["seed"] for task in started] == [1, 2]
    assert second.runs["status"].tolist() == ["done"] * 3


def test_failures_are_tried_again_and_overloads_are_not(tmp_path, started):
    def broken(snapshot):
        raise KeyError("oops")

    for expected in (["fifo", "broken"], ["broken"]):
        started.clear()
        found = ss.sweep(ss.Workload(10), "1:0:0", ["fifo", broken], seeds=[0], window=(0, 300), out=tmp_path)
        assert [task.policy.name for task in started] == expected
        assert found.runs["status"].tolist() == ["overloaded", "failed"]
        assert "oops" in found.runs["message"][1]


def test_a_timeout_is_tried_again_only_with_more_time(tmp_path, started):
    def sweep(timeout):
        return ss.sweep(ss.Workload(0, 5), "2:2:2", "fifo", seeds=[0], out=tmp_path, timeout=timeout).runs

    key = sweep(5)["key"][0]
    shutil.rmtree(tmp_path / "runs" / key)
    folder.save_outcome(tmp_path, key, Outcome(error=TimeoutError("stopped after 5 s")), 5)
    assert [sweep(timeout)["status"][0] for timeout in (5, 1, 6)] == ["timed out", "timed out", "done"]


def test_tables_and_clusters_get_names_and_only_measured_jobs_are_kept(started):
    jobs = pd.DataFrame({"arrival": [0, 5, 9], "duration": [500, 600, 700]})
    found = ss.sweep([jobs, jobs * 2], [{"a100": 1}, "2:0:0"], "fifo", seeds=[0], window=(1, 3))
    assert found.table[["cluster", "workload"]].to_numpy().tolist() == [
        [cluster, workload] for cluster in ("a100=1", "2:0:0") for workload in ("table 1", "table 2")
    ]
    assert found.results(cluster="2:0:0", workload="table 2")["fifo"].jobs["arrival"].tolist() == [10, 18]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"policies": ["fifo", "fifoo"]}, "did you mean"),
        ({"policies": ["fifo", "allox"]}, "single-GPU"),
        ({"seeds": [1, 1]}, "comes twice"),
        ({"seeds": []}, "no seeds"),
        ({"seed": 1}, "seeds="),
        ({"clusters": ["8:8:8", "1:0:0"]}, "can never run"),
        ({"timeout": -1}, "timeout"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, started, change, message):
    arguments = {"clusters": "8:8:8", "policies": "fifo", "out": tmp_path / "out"} | change
    with pytest.raises(ss.InputError, match=message):
        ss.sweep(ss.Workload(0, 30, multi_gpu=True), **arguments)
    assert not started
    assert not (tmp_path / "out").exists()


def test_a_users_own_table_is_not_replaced(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ss.InputError, match="would replace"):
        ss.sweep(ss.Workload(0, 5), out=tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_key_cannot_point_outside_the_folder(tmp_path, started):
    ss.sweep(ss.Workload(0, 5), "2:2:2", "fifo", seeds=[0], out=tmp_path)
    index = json.loads((tmp_path / "sweep.json").read_text())
    index["runs"][0]["key"] = "../elsewhere"
    (tmp_path / "sweep.json").write_text(json.dumps(index))
    with pytest.raises(ss.InputError, match="damaged"):
        folder.Sweep(tmp_path)
