import json
import os
import re
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from soroush_sched.slurm.steering import journal, watch
from tests.slurm.fake_slurm import in_cycles

DRY, UNDO = "slurm steer --state state --once", "slurm steer --state state --undo"
ONCE, LOOP = f"{DRY} --apply", "slurm steer --state state --apply --interval 0.001"
DOWN = 1, "slurm_load_jobs error: Unable to contact slurm controller (connect failure)"


@pytest.fixture
def queue(fake):
    fake.fill("vision")
    return [fake.add(account, name="resnet50") for account in ("vision", "speech", "language")]


def test_a_dry_run_says_what_and_why_and_changes_nothing(fake, queue, command, speeds):
    code, printed, told = command(f"{DRY} {speeds}")
    assert code == 0 and fake.updates == [] and not Path("state").exists()
    assert all(re.search(rf"^{job.id} .* a100 +share .*limited by", printed, re.MULTILINE) for job in queue)
    assert "mode=dry-run pending=3 running=2 changes=3" in told


def test_only_what_changed_is_sent_and_undo_puts_it_back(fake, queue, command, speeds):
    assert command(f"{ONCE} {speeds}")[0] == 0 and len(fake.updates) == len(fake.settings()) == 3
    command(f"{ONCE} {speeds}")
    assert len(fake.updates) == 3
    assert "Put back 3 jobs" in command(UNDO)[2] and fake.settings() == {}
    assert "Put back 0 jobs" in command(UNDO)[2]


def test_what_others_set_is_left_alone(fake, queue, command, speeds):
    queue[0].factor, queue[1].prefer = 5, "t4"
    fake.add("speech", fixed_priority=True)
    fake.add("speech", reason="JobHeldUser")
    fake.add("speech", reason="Dependency")
    assert "others have set go behind" in command(f"{ONCE} {speeds}")[2]
    assert sorted(update[0] for update in fake.updates) == ["JobId=4", "JobId=5"] and queue[1].prefer == "t4"
    queue[2].factor, queue[2].prefer = 7, "ib"  # over ours
    command(f"{ONCE} {speeds}")
    command(UNDO)
    assert fake.settings() == {"3": (5, ""), "4": (0, "t4"), "5": (7, "ib")}


def test_it_keeps_to_its_partitions_and_to_the_head(fake, queue, command):
    outside = [fake.add("language", partition=names, since=900) for names in ("other", "gpu,other")]
    command(f"{ONCE} --partition gpu --head 2")
    assert len(fake.order()) == 2 and not any(job.factor for job in outside)
    code, _, told = command(f"{ONCE} --partition gpus")
    assert code == 2 and "did you mean 'gpu'" in told


def test_the_limit_on_calls_holds_across_runs(fake, queue, command):
    assert "sent=2 too_late=0 refused=0 put_off=1" in command(f"{ONCE} --max-calls 2")[2]
    assert "sent=0" in command(f"{ONCE} --max-calls 2")[2] and len(fake.updates) == 2


@pytest.mark.parametrize("arrived", [False, True])
def test_undo_after_dying_in_the_middle_of_a_call(fake, queue, command, speeds, arrived):
    class Killed(BaseException):
        pass

    def die(line):
        if line[:2] == ["scontrol", "update"]:
            last = json.loads(Path("state/journal.jsonl").read_text().splitlines()[-1])
            assert line[2:] == [f"JobId={last['job']}", *last["sending"]]
            if len(fake.updates) == 2:
                arrived and fake._scontrol(line[1:])
                raise Killed

    fake.meddle = die
    with pytest.raises(Killed):
        command(f"{ONCE} {speeds}")
    with open("state/journal.jsonl", "a") as file:
        file.write('{"time": 17')
    fake.meddle = lambda line: None
    assert len(fake.settings()) == 1 + arrived
    assert command(UNDO)[0] == 0 and fake.settings() == {} and command(UNDO)[0] == 0


def test_a_clean_stop_undoes_and_a_bad_cycle_is_survived(fake, queue, command, speeds):
    seen = []
    in_cycles(fake, lambda: DOWN, lambda: (0, "garbage"), lambda: None, lambda: seen.append(fake.settings()))
    code, _, told = command(f"{LOOP} {speeds}")
    assert code == 0 and len(seen[0]) == 3 and fake.settings() == {}
    assert told.count("mode=apply") == 4 and told.count(" failed: squeue failed") == 1
    metrics = dict(re.findall(r"^soroush_steer_(\S+) (\S+)$", Path("state/metrics.prom").read_text(), re.MULTILINE))
    assert (metrics["cycles_total"], metrics["failed_cycles_total"]) == ("4", "2")
    assert metrics['calls_total{result="sent"}'] == "3" and float(metrics['account_due_gpus{account="language"}']) > 0


def test_a_job_that_starts_and_ends_between_cycles_is_charged(fake, queue, command):
    def run_briefly():
        fake.add("root", gpus=4, state="COMPLETED", node="a100", ended=-60)

    in_cycles(fake, lambda: None, run_briefly)
    command(LOOP)
    received = re.search(r'received_gpus\{account="root"\} (\S+)', Path("state/metrics.prom").read_text())
    assert float(received[1]) > 0


@pytest.mark.parametrize(
    "program", ["squeue", "sprio", "sacct", "sacctmgr", "nodes", "config", "partitions", "reservations"]
)
@pytest.mark.parametrize("fault", ["down", "slow", "garbage", "cut"])
def test_a_cycle_that_cannot_read_changes_nothing(fake, queue, command, program, fault):
    def meddle(line):
        if program in (line[0], line[-1]):
            if fault == "slow":
                raise subprocess.TimeoutExpired(line, 60)
            whole = getattr(fake, f"_{line[0]}")(line[1:])
            return {"down": DOWN, "garbage": "\x00<html>|=\n", "cut": whole[: 4 if program != "nodes" else -30]}[fault]

    fake.meddle = meddle
    code, _, told = command(ONCE)
    assert code == 1 and " failed: " in told and fake.updates == []


def test_a_job_that_ends_or_starts_before_the_write_is_passed_over(fake, queue, command, speeds):
    def meddle(line):
        if line[:2] == ["scontrol", "update"]:
            fake.jobs.pop(queue[2].id, None)
            queue[1].state = "RUNNING"

    fake.meddle = meddle
    code, _, told = command(f"{ONCE} {speeds}")
    assert code == 0 and "sent=1 too_late=2" in told and list(fake.settings()) == [queue[0].id]


def test_a_job_that_started_is_put_back_as_far_as_slurm_allows(fake, queue, command, speeds):
    command(f"{ONCE} {speeds}")
    queue[0].state, queue[0].node = "RUNNING", "a100"
    assert "Prefer of running jobs (3)" in command(UNDO)[2] and fake.settings() == {"3": (0, "a100")}
    queue[0].state, queue[0].node = "PENDING", ""  # requeued
    command(UNDO)
    assert fake.settings() == {}


def test_undo_keeps_the_journal_while_the_controller_is_down(fake, queue, command):
    command(ONCE)
    fake.meddle = lambda line: line[1] == "update" and DOWN
    code, _, told = command(UNDO)
    assert code == 1 and "run --undo --state state later" in told
    fake.meddle = lambda line: None
    assert command(UNDO)[0] == 0 and fake.settings() == {}


def test_a_journal_is_for_one_cluster_and_a_damaged_one_is_refused(fake, queue, command):
    command(ONCE)
    fake.config["ClusterName"] = "another"
    assert "give another --state" in command(UNDO)[2] and len(fake.updates) == 3
    path = Path("state/journal.jsonl")
    path.write_text(path.read_text().replace('"job": "', '"job": "1,', 1))
    assert "line 1 is damaged" in command(UNDO)[2] and len(fake.updates) == 3


def test_a_long_journal_is_shortened_without_loss(fake, queue, command, monkeypatch):
    monkeypatch.setattr(journal, "MOST_LINES", 2)
    for line in (ONCE, UNDO, ONCE):
        command(line)
    assert len(Path("state/journal.jsonl").read_text().splitlines()) < 9
    assert command(UNDO)[0] == 0 and fake.settings() == {}


@pytest.mark.parametrize("second", [ONCE, UNDO, ONCE.replace("state state", "state elsewhere")])
def test_only_one_runs_at_a_time(fake, queue, command, second):
    outcomes = []
    in_cycles(fake, lambda: outcomes.append(command(second)), lambda: None)
    command(LOOP)
    assert outcomes[0][0] == 1 and "already steering" in outcomes[0][2]


def test_without_the_privilege_it_says_so_at_the_start(fake, queue, command, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 61234)
    code, _, told = command(LOOP)
    assert code == 1 and "lacks the privilege" in told and fake.updates == []
    code, _, told = command(DRY)
    assert code == 0 and "--apply would fail" in told
    fake.admin_level = "Operator"
    assert command(ONCE)[0] == 0


@pytest.mark.parametrize(
    ("settings", "code", "words"),
    [
        ({}, 0, None),
        ({"PrioritySiteFactorPlugin": "site_factor/local"}, 0, "site-factor plugin site_factor/local"),
        ({"PriorityWeightQOS": "1000"}, 0, "override the QOS priorities"),
        ({"PriorityWeightAge": "1000000000"}, 0, "may swap neighbours"),
        ({"PriorityType": "priority/basic"}, 1, "site factors have no effect"),
        ({"SLURM_VERSION": "21.08.5"}, 1, "needs 22.05"),
        ({"SLURM_VERSION": "23.11.4"}, 0, "this is Slurm 23.11.4, and steering was tested only with 22.05 and 25.11"),
        ({"SLURM_VERSION": "26.05.0-0rc1"}, 0, "tested only with"),
        ({"SLURM_VERSION": "25.11.7"}, 0, None),
    ],
)
def test_conflicts_with_the_site_are_named(fake, queue, command, settings, code, words):
    fake.config |= settings
    fake.qos += "urgent|100\n"
    outcome = command(DRY)
    assert outcome[0] == code and (words in outcome[2] if words else "warning" not in outcome[2])


def test_names_and_comments_are_only_text(fake, queue, command, speeds):
    odd = ["$(touch x); `id`", "\n9|9|vision|PENDING\n", "\x1b[2J", "' Priority=0", "\n", "|" * 40]
    jobs = [fake.add("speech", name=text, comment=f"{text} lstm") for text in odd]
    jobs.append(fake.add("speech", feature="a&|("))
    assert "\x1b" not in command(f"{DRY} {speeds}")[1]
    assert "pending=10 " in command(f"{ONCE} {speeds}")[2] and all(job.factor for job in jobs[:-1])
    assert all(re.fullmatch(r"JobId=\d+|SiteFactor=\d+|Prefer=(a100|t4)", word) for u in fake.updates for word in u)


def test_an_empty_queue_is_no_failure(fake, command):
    code, printed, told = command(DRY)
    assert code == 0 and "nothing to change" in printed and "pending=0" in told


@pytest.mark.parametrize(
    "shown",
    [
        dict.fromkeys(["eligible", "eligibletime", "starttime"], "9999-01-01T00:00:00") | {"endtime": "10000-01-01"},
        dict.fromkeys(["tres-alloc", "reqtres"], "cpu=1,node=1,gres/gpu=4000000000"),
        {"tres-alloc": "cpu=1,node=2000", "tres-per-node": "gres:gpu:2000"},
        {"tres-per-job": "gres:gpu:(:"},
    ],
)
def test_one_impossible_job_does_not_stop_the_steering_of_the_others(fake, queue, command, shown):
    odd = fake.add("speech", shown={"alloctres": ""} | shown)
    assert command(ONCE)[0] == 0 and len(fake.order()) == 3 and odd.factor == 0


def test_undo_reads_only_the_jobs_that_it_changed(fake, queue, command):
    command(ONCE)
    fake.add("speech", state="RUNNING", node="t4", shown={"tres-alloc": "nonsense"})
    assert command(ONCE)[0] == 1
    assert command(UNDO)[0] == 0 and fake.settings() == {}


def slow_first_update(fake, monkeypatch, meanwhile):
    """It takes a minute, in which others act on the jobs that have not had their turn."""
    clock, before = SimpleNamespace(late=0), len(fake.updates)
    monkeypatch.setattr(watch, "FRESH_SECONDS", 50)
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + clock.late))

    def meddle(line):
        if line[:2] == ["scontrol", "update"] and len(fake.updates) == before + 1:
            clock.late = 60
            meanwhile([job for job in fake.jobs.values() if job.state == "PENDING" and f"JobId={job.id}" != line[2]])

    fake.meddle = meddle


@pytest.mark.parametrize(
    "edit", [{"factor": 7}, {"prefer": "ib"}, {"feature": "t4"}, {"partition": "other"}, {"reason": "JobHeldAdmin"}]
)
def test_a_job_that_others_change_after_the_read_is_left_alone(fake, queue, command, speeds, monkeypatch, edit):
    slow_first_update(fake, monkeypatch, lambda waiting: vars(waiting[0]).update(edit))
    assert "sent=2 too_late=1" in command(f"{ONCE} {speeds}")[2] and len(fake.updates) == 2


def test_undo_leaves_a_factor_that_others_set_after_its_read(fake, queue, command, monkeypatch):
    command(ONCE)
    slow_first_update(fake, monkeypatch, lambda waiting: vars(waiting[0]).update(factor=7))
    assert command(UNDO)[0] == 0 and list(fake.settings().values()) == [(7, "")]


def test_a_pending_job_that_sprio_leaves_out_is_not_touched(fake, queue, command):
    command(ONCE)
    fake.meddle = lambda line: line[0] == "sprio" and (0, "")
    command(ONCE)
    fake.meddle = lambda line: line[0] == "sprio" and (0, "3|9|0|0 0")
    assert "cut short" in command(ONCE)[2] and len(fake.updates) == 3


def test_a_job_that_slurm_never_lets_change_does_not_make_undo_fail(fake, queue, command):
    fake.meddle = lambda line: "JobId=3" in line and (1, "Cannot modify scrontab jobs through scontrol for job 3")
    assert "sent=2 too_late=0 refused=1" in command(ONCE)[2]
    queue[0].state, queue[0].node = "RUNNING", "t4"
    assert command(UNDO)[0] == 0 and fake.settings() == {}


@pytest.mark.parametrize("rotate", [Path.unlink, lambda path: path.write_text("")])
def test_a_journal_that_is_rotated_away_is_written_again(fake, queue, command, rotate):
    on_disk = []
    in_cycles(
        fake,
        lambda: None,
        lambda: rotate(Path("state/journal.jsonl")),
        lambda: on_disk.extend(journal.Journal(Path("state")).claims),
    )
    command(LOOP)
    assert sorted(on_disk) == [job.id for job in queue]


@pytest.mark.parametrize("then", [ONCE, UNDO])
@pytest.mark.parametrize("since", [{"state": "RUNNING", "node": "t4"}, {"reason": "Dependency"}])
def test_a_job_that_an_operator_put_ahead_keeps_that_factor_where_it_does_not_show(fake, queue, command, since, then):
    command(ONCE)
    vars(queue[0]).update(since, factor=2_100_000_000)
    vars(queue[1]).update(since)
    fake.meddle = lambda line: line[0] == "sprio" and f"5|9|{queue[2].factor}|0|0|0 9 0 0 0 \n"
    assert command(then)[0] == command(UNDO)[0] == 0 and fake.settings() == {"3": (2_100_000_000, "")}
