"""Small exports, each with one thing that a replay must not get wrong in silence."""

import warnings

import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.experiments.replay.run import replay
from soroush_sched.reports.replay import replay_notes

NODE = "NodeName={} CPUTot=32 Gres=gpu:{}:4 RealMemory=65536 State=IDLE Partitions={}\n"
TWO_TYPES = NODE.format("g1", "a100", "GPU,fast") + NODE.format("g2", "t4", "GPU")
CONFIG = "PriorityType = priority/multifactor\nPriorityWeightFairShare = 10000\nAccountingStorageEnforce = limits\n"
COLUMNS = "JobID|User|Account|Partition|QOS|Submit|Start|Elapsed|Timelimit|State|NodeList|ReqTRES|AllocTRES\n"
MEMBERS = "Account|User|Share|ParentName|Partition|MaxJobs|Def QOS\n"
HOUR = 3600


def run(user="ann", account="lab", at=0, hour=0, gpus=4, memory="1G", had="", **cells):
    """It is submitted `at` some second, and starts at an `hour` to run for one."""
    cells = {"partition": "GPU", "qos": "normal", "state": "COMPLETED", "node": "g1"} | cells
    tres = f"cpu=4,gres/gpu={gpus},mem={memory},node=1"
    times = f"2025-03-03T00:00:{at:02}|2025-03-03T{hour:02}:00:00|01:00:00|04:00:00"
    return f"{user}|{account}|{{partition}}|{{qos}}|{times}|{{state}}|{{node}}|{tres}|{tres}{had}\n".format(**cells)


@pytest.fixture
def export(tmp_path):
    def write(runs, **files):
        defaults = {
            "sacct": COLUMNS + "".join(f"{number}|{row}" for number, row in enumerate(runs, start=1)),
            "config": CONFIG,
            "nodes": NODE.format("g1", "a100", "GPU"),
            "partitions": "PartitionName=GPU\n",
            "associations": MEMBERS + "lab||1|root|||\nlab|ann|1||||\n",
            "qos": "Name|Priority\nnormal|0\n",
        }
        for name, text in (defaults | files).items():
            (tmp_path / f"{name}.txt").write_text(text)
        return tmp_path

    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        yield write


def starts(folder, policy, **options):
    return replay(folder, policies=[policy], **options).results[policy].jobs["start"].tolist()


def hours(folder, policy, **options):
    return [round(start / HOUR) for start in starts(folder, policy, **options)]


@pytest.mark.parametrize("policy", ["slurm", "soroush_exact@batch", "soroush_exact@leases", "soroush_exact@rounds"])
@pytest.mark.parametrize(
    ("rows", "account", "by_user"),
    [
        ("free||0|root|||\nfree|bob|1||||\n", "free", False),
        ("free||0|lab|||\nfree|bob|1||||\n", "free", False),
        ("guests||0|root|||\nfree||5|guests|||\nfree|bob|1||||\n", "free", True),
        ("lab|bob|0||||\n", "lab", True),
    ],
)
def test_whoever_has_no_shares_starts_last(export, policy, rows, account, by_user):
    runs = [run("cy", "other"), run("bob", account, at=10, hour=2), run(at=10, hour=1)]
    members = MEMBERS + "lab||1|root|||\nlab|ann|1||||\nother||1|root|||\nother|cy|1||||\n" + rows
    jobs = replay(export(runs, associations=members), policies=[policy], by_user=by_user).results[policy].jobs
    assert jobs["start"][1] >= jobs["finish"][2]
    if policy.endswith("batch"):
        assert jobs["wait"].tolist() == [0, 2 * HOUR - 10, HOUR - 10]


def test_a_sub_account_without_shares_has_its_parents_place_while_it_is_alone_there(export):
    runs = [run("cy", "other"), run("cy", "other", at=5, hour=2), run("bob", "free", at=10, hour=1)]
    members = MEMBERS + "lab||1|root|||\nfree||0|lab|||\nfree|bob|1||||\nother||1|root|||\nother|cy|1||||\n"
    folder = export(runs, associations=members)
    assert hours(folder, "soroush_exact@batch") == hours(folder, "slurm") == [0, 2, 1]


@pytest.mark.parametrize(
    ("config", "partition", "counts"),
    [
        ("", "", True),
        ("SelectTypeParameters = CR_CPU_MEMORY", "", True),
        ("SelectTypeParameters = CR_LLN", "", True),
        ("SelectTypeParameters = CR_CPU", "", False),
        ("SelectTypeParameters = CR_Core,CR_LLN", "", False),
        ("SelectTypeParameters = CR_SOCKET", "", False),
        ("SelectType = select/linear\nSelectTypeParameters = NONE", "", False),
        ("SelectTypeParameters = CR_CORE_MEMORY", "SelectTypeParameters=CR_CORE", False),
        ("SelectTypeParameters = CR_CORE", "SelectTypeParameters=CR_CORE_MEMORY", True),
    ],
)
def test_memory_counts_only_where_slurm_schedules_it(export, config, partition, counts):
    runs = [run(gpus=1, memory="64G"), run(gpus=1, memory="64G", hour=int(counts))]
    folder = export(runs, config=CONFIG + config, partitions=f"PartitionName=GPU {partition}")
    assert hours(folder, "slurm") == hours(folder, "soroush_exact@batch") == [0, counts]


def test_a_what_if_can_stop_scheduling_memory(export):
    folder = export([run(gpus=1, memory="64G", hour=hour) for hour in (0, 1)])
    assert hours(folder, "slurm", slurm={"SelectTypeParameters": "CR_CPU"}) == [0, 0]


@pytest.mark.parametrize(
    ("job", "partition", "members"),
    [
        ({}, "QoS=One_Job", "lab|ann|1||||"),
        ({"qos": "ONE_JOB"}, "", "lab|ann|1||||"),
        ({"qos": ""}, "", "lab|ann|1||||One_Job"),
        ({"user": "Ann", "account": "LAB"}, "", "lab|ann|1|||1|"),
        ({}, "", "Lab|ann|1||gpu|1|"),
    ],
)
@pytest.mark.parametrize("by_user", [False, True])
def test_a_limit_holds_in_whatever_case_its_holder_is_named(export, job, partition, members, by_user):
    folder = export(
        [run(gpus=1, hour=hour, **job) for hour in (0, 1)],
        partitions=f"PartitionName=GPU {partition}",
        associations=f"{MEMBERS}top||1|Root|||\nlab||1|TOP|||\n{members}\n",
        qos="Name|Priority|MaxJobsPU\nnormal|0|\none_job|0|1\n",
    )
    assert hours(folder, "slurm", by_user=by_user, shares="LAB=2") == [0, 1]


def test_jobs_whose_gpu_type_was_not_recorded_are_told_of_and_can_be_held_to_it(export, command):
    runs = [run(), run(hour=1), run(hour=2, partition="fast"), run(hour=3, had=",gres/gpu:a100=4")]
    folder = export(runs, nodes=TWO_TYPES, partitions="PartitionName=GPU\nPartitionName=fast\n")
    with pytest.warns(InputWarning, match="2 of 4 jobs may have .* AccountingStorageTRES .* --keep-gpu-types"):
        assert max(hours(folder, "slurm")) < 3
    assert sorted(hours(folder, "slurm", keep_gpu_types=True)) == [0, 1, 2, 3]
    code, _, told = command(f"replay {folder} -p recorded --keep-gpu-types")
    assert code == 0 and "false gain" not in told


def test_runs_that_were_cut_short_are_counted(export):
    folder = export([run(state="PREEMPTED"), run(hour=1), run(hour=2, state="REQUEUED"), run(hour=3)])
    with pytest.warns(InputWarning) as caught:
        replayed = replay(folder, policies=["recorded", "slurm"])
    assert [each.partition(". ")[0] for each in replayed.false_gains] == [
        "1 of 4 runs were preempted",
        "1 of 4 runs were requeued",
    ]
    assert len(caught) == 2 and [each.summary["preemptions"] for each in replayed.results.values()] == [1, 0]


def test_jobs_that_named_several_partitions_are_listed(export):
    """Only one that never started still has them all."""
    runs = [run(), run(partition="GPU,fast", state="PENDING")]
    replayed = replay(export(runs, partitions="PartitionName=GPU\nPartitionName=fast\n"), policies=["slurm"])
    assert replayed.unmodelled == ["jobs that named several partitions"]
    assert any("held to the one that it got" in note for note in replay_notes(replayed))


def test_a_save_that_fails_does_not_cost_the_table(export, command, monkeypatch):
    def write_on_a_full_disk(_, path):
        raise InputError(f"cannot write {path}: No space left on device")

    monkeypatch.setattr("soroush_sched.simulator.result.write_csv", write_on_a_full_disk)
    code, printed, told = command(f"replay {export([run()])} -p recorded -o saved")
    assert code == 2 and "recorded" in printed and "No space left" in told and "Saved" not in told
