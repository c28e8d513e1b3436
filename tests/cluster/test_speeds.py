import json
import warnings

import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.cluster.speeds import Speeds, mixes_known_speeds, typical_speeds
from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.traces.on_cluster import warn_of_unenforced
from soroush_sched.traces.trace import as_trace

RESNET = "ResNet-50 (batch size 128)"
ON_V100 = modelled_table().speeds(RESNET, 1)[0]
T4_OVER_A100 = ((0.35 * 0.35 * 0.39 * 0.41) / (2.9 * 5.7 * 5.4 * 2.9)) ** 0.25
MEASURED = ThroughputTable(["a100", "h100_pcie", "h100_sxm"], {("net", 1): [1, 2, 3]}, source="mine.csv")


def by_type(names, job_type=RESNET, table=None, **relative):
    speeds = Speeds(table or modelled_table(), names, relative)
    return dict(zip(speeds.gpu_types, speeds.alone(job_type, 1), strict=True))


def servers(cluster):
    return ss.read_cluster(cluster).servers


def test_a_cluster_keeps_its_names_and_fills_its_fastest_gpus_first():
    with warnings.catch_warnings(action="error"):
        found = by_type(["tesla-t4", "v100", "nvidia-a100-sxm4-80gb"])
    assert list(found) == ["nvidia-a100-sxm4-80gb", "v100", "tesla-t4"]
    assert list(found.values()) == pytest.approx([2.9 * ON_V100, ON_V100, 0.35 * ON_V100])


def test_given_speeds_come_before_the_model():
    assert by_type(["a100", "h100"], a100=2) == pytest.approx({"a100": 2 * ON_V100, "h100": 5.1 * ON_V100})


def test_a_guess_is_announced_and_a_stranger_refused():
    with pytest.warns(ss.InputWarning, match="taken for the A100, a slice with 3/7"):
        assert by_type(["a100_3g.40gb"]) == pytest.approx({"a100_3g.40gb": 2.9 * 3 / 7 * ON_V100})
    with pytest.raises(ss.InputError, match=r"'a10g' GPUs, only on .*h200.*--speeds a10g="):
        by_type(["a10g"])


def test_a_users_table_is_found_through_names_and_never_filled_in_from_the_model():
    with warnings.catch_warnings(action="error"):
        found = by_type(["nvidia-a100-sxm4-80gb", "nvidia-h100-pcie"], "net", MEASURED)
    assert found == {"nvidia-a100-sxm4-80gb": 1, "nvidia-h100-pcie": 2}
    with pytest.warns(ss.InputWarning, match="those on 'a100', another form"):
        assert by_type(["a100_40g"], "net", MEASURED) == {"a100_40g": 1}
    for name in ("t4", "a100_1g.10gb"):
        with pytest.raises(ss.InputError, match=r"mine\.csv has no speeds"):
            by_type([name], "net", MEASURED)


def test_sharing_without_speeds_for_pairs_is_pointed_out():
    with pytest.warns(ss.InputWarning, match="no speeds for pairs"):
        assert Speeds(MEASURED, ["a100"], {}).beside("net", "net", 1).tolist() == [0]


def test_typical_speeds_are_scaled_to_the_commonest_gpu_or_to_a_given_one():
    with pytest.warns(ss.InputWarning, match="typical speeds"):
        assert typical_speeds(servers("t4=4,a100=8"), {}) == pytest.approx({"t4": T4_OVER_A100, "a100": 1})
        assert typical_speeds(servers("t4=4,a100=8,x=1"), {"x": 9, "t4": 2}) == pytest.approx(
            {"a100": 2 / T4_OVER_A100}
        )
        assert typical_speeds(servers("3:2:1"), {}) == pytest.approx({"v100": 1, "p100": 1 / 1.2, "k80": 1 / 4})
    with pytest.raises(ss.InputError, match="--speeds l40="):
        typical_speeds(servers("l40=1,l40s=1"), {})


@pytest.mark.parametrize(
    ("cluster", "mixed"),
    [("a100=8,t4=8", True), ("a100=1,a100_80g=1,a100_pcie=1", False), ("a100=8,g2=8", False), ("g2=1", False)],
)
def test_whether_typical_speeds_would_matter(cluster, mixed):
    assert mixes_known_speeds(servers(cluster)) == mixed


@pytest.mark.filterwarnings("ignore::soroush_sched.errors.InputWarning")
def test_durations_keep_speed_one_without_the_flag(command):
    jobs = pd.DataFrame({"arrival": 0, "workers": 1, "duration": [100, 100, 100]})
    assert ss.simulate(jobs, "t4=1,a100=2", "fifo_perf").jobs["jct"].tolist() == [100, 100, 100]
    typical = ss.simulate(jobs, "t4=1,a100=2", "soroush_exact", typical_speeds=True, ideal=True)
    assert typical.summary["avg_jct"] == pytest.approx(300 / (2 + T4_OVER_A100))
    assert list(ss.allocate(jobs, "t4=1,a100=2").jobs)[-2:] == ["share:t4", "share:a100"]
    jobs.to_csv("jobs.csv", index=False)
    _, printed, messages = command("allocate jobs.csv -c t4=1,a100=2 --typical-speeds --json")
    assert sum(job["throughput"] for job in json.loads(printed)["jobs"]) == pytest.approx(2 + T4_OVER_A100)
    assert "t4=0.093,a100=1" in messages


@pytest.mark.parametrize("policy", ["soroush_exact", "soroush_exact_packed"])
def test_generated_jobs_run_on_todays_gpus(policy):
    workload = ss.Workload(600, 20, multi_gpu=True, fixed_duration=7200)
    new, old = (ss.simulate(workload, cluster, policy).summary for cluster in ("a100=8,h100=8", "16:0:0"))
    assert new["jobs_completed"] == 20 and new["avg_jct"] < old["avg_jct"] / 1.5


def test_a_restricted_job_keeps_its_duration_under_typical_speeds():
    jobs = pd.DataFrame({"arrival": 0, "workers": 1, "duration": 100, "gpu_types": ["t4", "h100", ""]})
    with pytest.warns(ss.InputWarning, match="typical speeds"):
        found = ss.simulate(jobs, "t4=1,a100=3,h100=2", "soroush_exact", typical_speeds=True, ideal=True).jobs
    assert found["jct"].tolist()[:2] == pytest.approx([100, 100])
    assert found["seconds_alone"].tolist() == pytest.approx([100] * 3)


@pytest.mark.filterwarnings("ignore:jobs that have only a duration")
def test_durations_may_come_from_a_gpu_that_the_cluster_lacks():
    typical = typical_speeds(servers("t4=8"), {"a100": 1})
    assert Speeds(modelled_table(), ["t4"], {"a100": 1}, typical).alone("", 1) == pytest.approx([T4_OVER_A100])
    assert typical_speeds(servers("k80=1,t4=8"), {"k80": 0}) == {"t4": pytest.approx(1)}


def test_a_job_that_names_its_gpu_otherwise_than_the_cluster_is_told_the_name():
    trace = as_trace(pd.DataFrame({"arrival": 0, "duration": 1, "gpu_types": ["a100", "t4", "a100_1g.5gb"]}))
    with pytest.warns(ss.InputWarning, match="ask for 'a100'.*write 'nvidia-a100-sxm4-80gb'") as caught:
        warn_of_unenforced(trace, ss.read_cluster("NVIDIA-A100-SXM4-80GB=8"))
    assert len(caught) == 1
