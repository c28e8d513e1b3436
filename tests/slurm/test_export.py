import json
import os
import pwd
import re
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from soroush_sched.cluster.spec import read_cluster
from soroush_sched.errors import InputWarning
from soroush_sched.slurm import export
from soroush_sched.slurm.site_files import read_site
from soroush_sched.slurm.unmodelled import unmodelled
from soroush_sched.traces.read import read_trace

SECRETS = ("alice", "bob", "curie", "physics", "acme", "4242", "10.1.2.3")
CONFIG = """Configuration data as of 2026-03-03T00:00:00
AccountingStorageType   = accounting_storage/slurmdbd
AccountingStorageTRES   = cpu,mem,gres/gpu,license/curie
ClusterName             = acme
Epilog                  = /home/alice/epilog
PriorityWeightAge       = 1000
SchedulerParameters     = bf_interval=2
SchedulerType           = sched/backfill
SlurmUser               = bob(4242)
SlurmctldAddr           = 10.1.2.3

Slurmctld(primary) at acme-head is UP
"""
NODES = """NodeName=curie1 Arch=x86_64
   CPUTot=8 RealMemory=65536 Owner=alice(4242)
   AvailableFeatures=a100,curie
   Gres=gpu:a100:4(S:0-1)
   NodeAddr=10.1.2.3 NodeHostName=curie1 NewField=bob
   State=IDLE
   Partitions=curie
   Reason=ask Gres=alice [bob@2026-01-01T00:00:00]
"""
PARTITIONS = """PartitionName=curie
   AllowGroups=physics AllowAccounts=curie,physics AllowQos=curie_high
   AllocNodes=acme-login Default=YES QoS=N/A
   Nodes=curie[1]
   TRESBillingWeights=CPU=1.0,GRES/gpu=8,License/curie=1
"""
ASSOCIATIONS = """Cluster|Account|User|Partition|Share|GrpTRES|QOS|ParentName
acme|root|||1||normal|
acme|physics|||3|gres/gpu=4|normal|root
acme|curie|||2||curie_high,normal|physics
acme|curie|alice|curie|parent||curie_high|
"""
QOS = "Name|Priority|Preempt|MaxTRESPU\nnormal|0||\ncurie_high|10|normal|gres/gpu=2\n"
PERIOD = "--start 2026-03-01 --end 2026-03-03"


def row(job, user, start, end, state="COMPLETED"):
    times = f"2026-03-{start}:00:00|" * 3 + f"2026-03-{end}:00:00|02:00:00|04:00:00"
    tres = "cpu=2,gres/gpu=1,license/curie=1,node=1"
    return f"{job}|{user}|curie|curie|curie_high|{times}|{state}|curie1|{tres}|{tres}|a100&curie\n"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Commands that print the files in this folder and log their arguments. Job 2 runs over midnight."""
    folder = tmp_path / "site"
    folder.mkdir()
    both = row(2, "alice", "01T23", "02T01")
    answers = {"config": CONFIG, "nodes": NODES, "partitions": PARTITIONS, "assoc": ASSOCIATIONS, "qos": QOS}
    answers["--starttime=2026-03-01T00:00:00"] = row(1, "alice", "01T08", "01T10") + both
    answers["--starttime=2026-03-02T00:00:00"] = both + row(3, "bob", "02T08", "02T10", "CANCELLED by 4242")
    for name, text in answers.items():
        (folder / name).write_text(text)
    for program in ("sacct", "sacctmgr", "scontrol"):
        (folder / program).write_text(
            f'#!/bin/sh\ncd "{folder}"\necho "{program} $* $TZ $SACCT_FORMAT" >>log\n'
            'for word; do [ -f "./$word" ] && exec cat "./$word"; done\n'
            'echo "sacct: error: Connection refused" >&2\n'
        )
        (folder / program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(export, "RETRY_PAUSES", (0, 0))
    return folder


def contents(folder):
    return {path.name: path.read_text() for path in Path(folder).iterdir()}


def test_each_run_is_saved_once_by_commands_that_only_read(site, command, monkeypatch):
    monkeypatch.setenv("SACCT_FORMAT", "JobName")
    code, _, told = command(f"slurm export out {PERIOD}")
    assert code == 0 and "3 job runs" in told
    assert sorted(contents("out")) == sorted(export.FILES) and contents("out")["nodes.txt"] == NODES
    assert read_trace("out/sacct.txt").jobs["job_id"].tolist() == ["1", "2", "3"]
    calls = (site / "log").read_text().splitlines()
    assert sum(call.startswith("sacct ") for call in calls) == 2
    assert all((call.startswith("sacct ") or " show " in call) and call.endswith(" UTC ") for call in calls)


def test_pseudonyms_leak_nothing_and_agree_between_files(site, command):
    assert command(f"slurm export out {PERIOD} --pseudonyms --key key.csv")[0] == 0
    saved = contents("out")
    everything = re.sub(r"_[0-9a-f]{6}\b", "", "".join(saved.values())).lower()
    assert [secret for secret in SECRETS if secret in everything] == []

    assert Path("key.csv").stat().st_mode & 0o077 == 0
    key = pd.read_csv("key.csv").set_index(["kind", "name"])["pseudonym"]
    job, server = read_trace("out/sacct.txt").jobs.iloc[0], read_cluster("out/nodes.txt").servers[0]
    assert (job["user"], job["team"], job["workers"]) == (key["user", "alice"], key["account", "curie"], 1)
    assert job["partition"] in server.partitions and job["recorded_nodes"] == key["node", "curie1"]
    assert set(job["constraint"].split("&")) == set(server.features) == {"a100", key["feature", "curie"]}
    assert (
        f"|{key['account', 'curie']}|||2||{key['qos', 'curie_high']},normal|{key['account', 'physics']}\n"
        in (saved["associations.txt"])
    )
    assert "|parent|" in saved["associations.txt"] and "CPU=1.0,GRES/gpu=8," in saved["partitions.txt"]
    assert "= 1000\n" in saved["config.txt"] and "= bf_interval=2\n" in saved["config.txt"]


def test_pseudonyms_agree_where_slurm_takes_no_notice_of_case(site, command):
    (site / "partitions").write_text(PARTITIONS.replace("QoS=N/A", "QoS=Curie_High Novel=physics"))
    (site / "assoc").write_text(ASSOCIATIONS.replace("alice|curie", "Alice|CURIE"))
    assert command(f"slurm export out {PERIOD} --pseudonyms")[0] == 0
    words, job = read_site(Path("out")), read_trace("out/sacct.txt").jobs.iloc[0]
    (partition,), member = words["Partitions"], words["Associations"][-1]
    assert (partition["QoS"], partition["Novel"]) == (job["qos"], "(hidden)")
    assert (member["User"], member["Partition"]) == (job["user"], job["partition"])


@pytest.mark.parametrize("has_limit_factor", [True, False])
def test_limits_that_sacctmgr_prints_only_when_asked_are_exported_and_listed(site, command, has_limit_factor):
    (site / "sacctmgr").rename(site / "usual")
    refusal = "" if has_limit_factor else "*LimitFactor*) exit 1;;"
    (site / "sacctmgr").write_text(
        f"""#!/bin/sh
        case "$*" in {refusal}
        *qos*MaxJobsAccruePU*) printf 'Name|MaxJobsAccruePU|MinPrioThres\\ncurie_high|3|\\nnormal||5\\n';;
        *assoc*MaxJobsAccrue*) printf 'Account|User|Share|MaxJobsAccrue|ParentName\\nlab||1|2|root\\n';;
        *) exec usual "$@";;
        esac"""
    )
    (site / "sacctmgr").chmod(0o755)
    assert command(f"slurm export out {PERIOD}")[0] == 0
    listed = {"MaxJobsAccrue (account lab)", "MaxJobsAccruePU (QOS curie_high)", "MinPrioThres (QOS normal)"}
    assert listed < set(unmodelled(read_site(Path("out"))))


@pytest.mark.parametrize(
    ("of_controller", "of_database", "level", "hidden"),
    [
        ("none", "jobs,users", "None", "jobs,users"),
        ("none", "accounts,usage,users", "None", "users"),
        ("jobs,partitions", "none", "None", "partitions"),
        ("jobs", None, "None", "jobs"),
        ("jobs", "events,usage", "None", ""),
        ("nodes", "jobs", "Operator", ""),
    ],
)
def test_what_private_data_hides_is_told_at_the_export_and_again_when_it_is_read(
    site, command, monkeypatch, of_controller, of_database, level, hidden
):
    monkeypatch.setattr(os, "geteuid", lambda: 1234)
    monkeypatch.setattr(pwd, "getpwuid", lambda number: SimpleNamespace(pw_name="ann"))
    (site / "config").write_text(f"{CONFIG}PrivateData = {of_controller}\n")
    (site / "format=AdminLevel").write_text(level)
    (site / "sacctmgr").rename(site / "usual")
    both = f"echo 'PrivateData = {of_controller}'; echo 'PrivateData = {of_database}'" if of_database else "exit 1"
    (site / "sacctmgr").write_text(f'#!/bin/sh\ncase "$*" in "show config") {both};; *) exec usual "$@";; esac')
    (site / "sacctmgr").chmod(0o755)
    code, _, told = command(f"slurm export out {PERIOD} --pseudonyms")
    assert code == 0 and re.findall(r"PrivateData=(\S+)", told) == ([hidden] if hidden else [])
    if hidden:
        with pytest.warns(InputWarning, match=f"PrivateData={hidden} keeps"):
            read_site(Path("out"))


@pytest.mark.parametrize("answer", [None, "not|a|job\n"])
def test_a_failure_keeps_the_earlier_export(site, command, answer):
    command(f"slurm export out {PERIOD}")
    before = contents("out")
    (site / "nodes").write_text(NODES.replace("IDLE", "DOWN"))
    second_slice = site / "--starttime=2026-03-02T00:00:00"
    second_slice.write_text(answer) if answer else second_slice.unlink()
    code, _, told = command(f"slurm export out {PERIOD}")
    assert code == 1 and ("16 columns" if answer else "Connection refused") in told
    assert contents("out") == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--start yesterday", "give a time such as"),
        ("--start 2026-03-02 --end 2026-03-01", "is empty"),
        ("--start 2026-03-02 --days 3", "give one of them"),
        ("--slice-hours 0", "above 0"),
        ("--key key.csv", "add --pseudonyms"),
        ("--pseudonyms --key out/key.csv", "outside out"),
    ],
)
def test_bad_flags_are_refused_before_slurm_is_asked(site, command, flags, cause):
    code, _, told = command(f"slurm export out {flags}")
    assert code == 2 and cause in told and not (site / "log").exists()


def test_without_slurm_it_says_where_to_run(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    code, _, told = command("slurm export out")
    assert code == 1 and "cannot run scontrol" in told and not Path("out").exists()


@pytest.mark.slurm
def test_a_real_cluster_is_exported_and_replayed(real_slurm, command):
    began = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime())
    users = ["vision1", "speech1", "language2"] * 2
    jobs = [real_slurm.submit(user, "sleep 4", "--gres=gpu:4", "--time=1") for user in users]
    states = ("sacct", "--noheader", "--allocations", "--format=State", f"--jobs={','.join(jobs)}")
    real_slurm.wait_until(lambda: real_slurm.slurm.run(*states).split() == ["COMPLETED"] * 6)

    waits = {}
    for folder, flags in {"plain": "--slice-hours 0.001", "hidden": "--pseudonyms"}.items():
        assert command(f"slurm export {folder} --start {began} {flags}")[0] == 0
        ran = read_trace(f"{folder}/sacct.txt").jobs.set_index("job_id").loc[jobs]
        assert ran["workers"].tolist() == [4] * 6 and ran["team"].nunique() == 3
        assert ((ran["recorded_start"] - ran["arrival"]) >= 3).sum() >= 2  # only four fit at once
        assert len(read_cluster(f"{folder}/nodes.txt").servers) == 4

        code, printed, _ = command(f"replay {folder} --json")
        assert code == 0
        waits[folder] = {policy: summary["avg_wait"] for policy, summary in json.loads(printed).items()}
        assert waits[folder]["recorded"] == pytest.approx((ran["recorded_start"] - ran["arrival"]).mean())
    assert set(waits["plain"]) == {"recorded", "slurm", "soroush_exact@batch", "soroush_exact@leases"}
    assert waits["plain"]["slurm"] == pytest.approx(waits["plain"]["recorded"], abs=2)
    assert waits["hidden"]["slurm"] == pytest.approx(waits["plain"]["slurm"], abs=1)
    assert not re.search(f"vision|speech|language|{real_slurm.folder}", "".join(contents("hidden").values()))


@pytest.mark.parametrize(
    "at_first",
    [
        row(2, "alice", "01T23", "02T01", "RUNNING").replace("2026-03-02T01:00:00", "Unknown"),
        row(2, "alice", "01T23", "02T01", "PENDING").replace("2026-03-01T23:00:00|2026-03-02T01:00:00", "None|Unknown"),
    ],
)
def test_a_job_that_moves_on_during_the_export_is_saved_once_as_it_ended(site, command, at_first):
    (site / "--starttime=2026-03-01T00:00:00").write_text(at_first)
    assert "2 job runs" in command(f"slurm export out {PERIOD}")[2]
    assert contents("out")["sacct.txt"].splitlines(keepends=True)[1] == row(2, "alice", "01T23", "02T01")
