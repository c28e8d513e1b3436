import json
import shutil

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import Cluster, Server
from soroush_sched.errors import InputError, InputWarning
from soroush_sched.experiments.replay.changes import with_nodes
from soroush_sched.experiments.replay.run import UNCHANGED, replay
from tests.conftest import ROOT
from tests.scenarios import jobs, servers

EXPORT = ROOT / "examples/slurm_export"
OTHER_RUNS = ROOT / "tests/data/slurm_runs"


@pytest.fixture(scope="module")
def replayed():
    return replay(EXPORT)


def test_recorded_gives_each_jobs_wait_to_the_second(replayed):
    log = pd.read_csv(EXPORT / "sacct.txt", sep="|", dtype={"JobID": str}, parse_dates=["Eligible", "Start"])
    waits = replayed.results["recorded"].jobs.set_index("job_id")["wait"]
    np.testing.assert_allclose(waits[log["JobID"]], (log["Start"] - log["Eligible"]).dt.total_seconds(), atol=1e-9)
    assert replayed.results["recorded"].teams["gpu_hours"].sum() == pytest.approx(3.863, abs=1e-3)


def test_the_model_is_close_to_a_real_slurm(replayed):
    error = replayed.error
    assert error["recorded_avg_wait"] == pytest.approx(43.4, abs=0.05)
    assert error["avg_wait"] == pytest.approx(replayed.results["slurm"].summary["avg_wait"])
    assert abs(error["error"]) <= 0.15 and error["rank_correlation"] >= 0.85
    assert sorted(error["team_errors"]) == ["nlp", "speech", "vision"]
    assert max(map(abs, error["team_errors"].values())) <= 0.3


@pytest.mark.parametrize("name", ["default_timers", "limits"])
def test_the_model_is_close_on_other_workloads_and_settings(name):
    """Two real runs of either differ by about a tenth in the mean, and their waits correlate at 0.7 to 0.8."""
    replayed = replay(OTHER_RUNS / name, policies=["slurm"])
    assert replayed.unmodelled == []
    assert abs(replayed.error["error"]) <= 0.2 and replayed.error["rank_correlation"] >= 0.65


def test_every_row_goes_by_the_accounts_and_their_shares():
    replayed = replay(OTHER_RUNS / "limits", policies=["recorded", "fcfs"], by_user=True)
    for result in replayed.results.values():
        weights = result.config["settings"]["team_weights"]
        assert (weights["language"], weights["language/speech/u4"], weights["vision"]) == (2, 3, 1)
        assert "language/nlp/u5" in result.teams["team"].tolist()
    assert replayed.has_limits


def test_only_leases_preempt_and_at_a_cost(replayed):
    assert list(replayed.results) == ["recorded", "slurm", "soroush_exact@batch", "soroush_exact@leases"]
    assert [result.summary["preemptions"] for result in replayed.results.values()][:3] == [0, 0, 0]
    assert replayed.results["soroush_exact@leases"].config["settings"]["preemption_overhead"] == 30


def test_a_what_if_leaves_the_record_and_the_models_error_alone(replayed):
    changed = replay(EXPORT, policies=["recorded", "slurm"], nodes={"a100": 2}, shares="nlp=4")
    waits = {name: result.summary["avg_wait"] for name, result in changed.results.items()}
    assert waits["recorded"] == replayed.results["recorded"].summary["avg_wait"]
    assert waits["slurm"] < waits[UNCHANGED] / 4 and changed.error == replayed.error
    assert {result.config["settings"]["team_weights"]["nlp"] for result in changed.results.values()} == {4}


def test_more_shares_shorten_an_accounts_waits(replayed):
    changed = replay(EXPORT, policies=["slurm"], shares={"vision": 20})
    before, after = (each.results["slurm"].teams.set_index("team")["avg_wait"] for each in (replayed, changed))
    assert after["vision"] < before["vision"] / 2


def test_speeds_leave_the_record_as_it_was(replayed):
    with pytest.warns(InputWarning, match="typical speeds"):
        scaled = replay(EXPORT, policies=["recorded"], typical_speeds=True)
    np.testing.assert_allclose(scaled.results["recorded"].jobs["finish"], replayed.results["recorded"].jobs["finish"])
    assert replayed.needs_speeds and not scaled.needs_speeds


def test_speeds_leave_the_record_as_it_was_on_a_node_with_two_types():
    cluster = Cluster((Server("g1:a100", "a100", 2), Server("g1:slice", "slice", 7)))
    record = jobs(*[(0, 700)] * 3, recorded_start=0, recorded_nodes="g1", gpu_types=["a100", "slice", ""])
    scaled = replay(record, cluster, ["recorded"], speeds={"a100": 7, "slice": 1})
    assert scaled.results["recorded"].jobs["finish"].tolist() == [700, 700, 700]


@pytest.mark.parametrize(
    ("cluster", "speeds", "unknown"),
    [("a100=1,a40=1", None, ("a40",)), ("a40=2", None, ()), ("a100=1,a40=1", "a40=2", ())],
)
@pytest.mark.filterwarnings("ignore:.*ran on no known node")
def test_gpus_of_unknown_speed_are_not_taken_for_alike_in_silence(cluster, speeds, unknown):
    record = jobs((0, 9), recorded_start=0, recorded_nodes="")
    assert replay(record, cluster, ["recorded"], speeds=speeds).unknown_gpus == unknown


@pytest.mark.parametrize("speeds", [{"x": 7, "y": 1}, {"x": 1, "y": 7}])
def test_speeds_leave_the_record_as_it_was_for_a_job_on_unlike_nodes(speeds):
    cluster = Cluster((Server("a", "x", 2), Server("b", "y", 2)))
    record = jobs((0, 700, 2), recorded_start=0, recorded_nodes="a,b")
    assert replay(record, cluster, ["recorded"], speeds=speeds).results["recorded"].jobs["finish"].tolist() == [700]


def test_nodes_come_and_go_by_type_or_by_name():
    cluster = servers(("x", 4, 8), ("x", 8, 8), ("x", 8, 8), ("y", 1))
    assert [server.gpus for server in with_nodes(cluster, {"x": 1, "y": -1}).servers] == [4, 8, 8, 8]
    assert [server.name for server in with_nodes(cluster, {"s1": -1, "s0": 1}).servers] == ["s0", "s2", "s3", "new-x-1"]


def test_no_job_is_dropped_because_its_nodes_have_gone():
    record = jobs((0, 9, 1), (0, 9, 8), (0, 9, 16), (0, 9, 0), recorded_start=[1, 2, 3, 4], time_limit=60, memory_gib=1)
    record = record.assign(gpu_types=["gone", "", "", ""], gpus_per_node=[1, 8, 8, np.nan], cpus=[1, 8, 99, 99])
    with pytest.warns(InputWarning) as caught:
        replayed = replay(record, servers(("x", 4, 8, 8), ("x", 4, 8, 8)), ["recorded", "slurm"])
    said = " ".join(str(each.message) for each in caught)
    assert all(words in said for words in ("in any partition", "split over any nodes", "2 of 4 jobs do not fit"))
    assert replayed.results["recorded"].jobs["wait"].tolist() == [1, 2, 3, 4]
    assert replayed.results["slurm"].summary["jobs_completed"] == 4


def test_an_account_that_has_been_deleted_is_counted_and_gets_one_share(tmp_path):
    listed = shutil.copytree(EXPORT, tmp_path / "export") / "associations.txt"
    listed.write_text(listed.read_text().replace("vision", "other"))
    with pytest.warns(InputWarning, match="68 of 167 jobs have an account that is not listed"):
        result = replay(tmp_path / "export", policies=["slurm"]).results["slurm"]
    assert result.summary["jobs_completed"] == 167 and result.config["settings"]["team_weights"]["vision"] == 1


def test_a_record_without_waits_has_no_relative_error():
    record = jobs((0, 9), (30, 9), (60, 9), recorded_start=[0, 30, np.nan], time_limit=60)
    replayed = replay(record, "x=1", ["slurm"])
    assert (replayed.error["error"], replayed.error["rank_correlation"]) == (None, None)
    assert replayed.results["slurm"].summary["skipped"] == {"without a recorded start": 1}


def test_the_command_saves_reports_and_prints_json(command, tmp_path):
    code, printed, _ = command(f"replay -p recorded slurm {EXPORT} --json --out saved --report page.html")
    summaries = json.loads(printed)
    assert code == 0 and list(summaries) == ["recorded", "slurm"]
    assert [round(team["avg_wait"]) for team in summaries["recorded"]["teams"]] == [20, 39, 60]
    assert summaries["slurm"]["model_error"]["rank_correlation"] > 0.8 and summaries["slurm"]["not_modelled"] == []
    assert ss.read_result("saved/slurm").config["settings"]["slurm"]["PriorityWeightAge"] == "1000"
    assert "model&#x27;s error" in (tmp_path / "page.html").read_text()


def test_the_command_says_what_it_supposed_and_what_it_left_out(command):
    config = shutil.copytree(EXPORT, "export") + "/config.txt"
    with open(config, "a") as file:
        file.write("PreemptType = preempt/qos\n")
    flags = "--billing GRES/gpu=1 --priority-weights age=0 --set bf_interval=9 --nodes t4=-1 -o saved"
    code, printed, _ = command(f"replay export -p slurm {flags}")
    assert code == 0
    for words in ("Not modelled: PreemptType=preempt/qos.", "-1 t4 node", UNCHANGED, "--typical-speeds"):
        assert words in " ".join(printed.split())
    site = ss.read_result("saved/slurm").config["settings"]["slurm"]
    assert site["PriorityWeightAge"] == "0" and site["Partitions"][2]["TRESBillingWeights"] == "GRES/gpu=1"
    assert site["SchedulerParameters"] == "batch_sched_delay=0,bf_interval=9,sched_interval=1"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nowhere", "there is no nowhere"),
        (".", "has no sacct.txt"),
        (f"{EXPORT}/sacct.txt", "give one with --cluster"),
        (f"{EXPORT} --shares visoin=2", "did you mean 'vision'"),
        (f"{EXPORT} --nodes a100=2", "with its sign"),
        (f"{EXPORT} --nodes a100=-3", "only 2 nodes like a100"),
        (f"{EXPORT} --nodes h100=+1", "unknown GPU type or node"),
        (f"{EXPORT} --priority-weights Age", "write it as in"),
        (f"{EXPORT} --set PreemptType=preempt/qos", "unknown setting of the Slurm model"),
        (f"{EXPORT} --billing CPU=much", "TRESBillingWeights 'CPU=much'"),
        (f"{EXPORT} --billing gpu=16", "TRESBillingWeights has 'gpu'"),
        (f"{EXPORT} --priority-weights TRES=gpus=16", "PriorityWeightTRES has 'gpus'"),
        (f"{EXPORT} --set SchedulerType=sched/backfil", "did you mean 'sched/backfill'"),
        (f"{EXPORT} -p slurm slurm", "two policies are named slurm"),
    ],
)
def test_bad_input_is_named(command, line, message):
    code, _, said = command(f"replay {line}")
    assert code == 2 and message in said


def test_a_trace_without_starts_is_sent_to_compare():
    with pytest.raises(InputError, match="use `compare`"):
        replay(jobs((0, 5)), "x=1")


def test_without_associations_other_shares_leave_the_unchanged_row_alone(tmp_path):
    (shutil.copytree(EXPORT, tmp_path / "export") / "associations.txt").unlink()
    with pytest.warns(InputWarning, match="there is no associations.txt"):
        plain, changed = (replay(tmp_path / "export", policies=["slurm"], shares=each) for each in ("", "vision=30"))
    assert changed.error == plain.error and plain.unmodelled == ["whatever the missing associations.txt would set"]
    before, after = (changed.results[name].teams.set_index("team")["avg_wait"] for name in (UNCHANGED, "slurm"))
    assert after["vision"] < before["vision"] / 2


@pytest.mark.parametrize("settings", [{"PriorityType": "priority/basic"}, {"PriorityWeightFairShare": 0}])
def test_shares_that_slurm_would_ignore_are_told_of(settings):
    with pytest.warns(InputWarning, match="takes no notice of shares"):
        replay(EXPORT, policies=["slurm"], shares="vision=30", slurm=settings)
