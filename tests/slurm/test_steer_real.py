import os
import pwd
import re
import signal
from types import SimpleNamespace

import pytest

from soroush_sched.slurm.steering import watch
from tests.slurm.real_queue import STEER, fill, show, steered, steering, wait_for_all_to_complete, wait_until_ranked

pytestmark = pytest.mark.slurm

REQUEST = "JobArrayID:|,tres-per-node:|,tres-per-job:|,Feature:|,Partition:|,TimeLimit:|,RestartCnt:|"


def test_a_dry_run_changes_nothing(real_slurm, command, speeds):
    fill(real_slurm)
    job = real_slurm.submit("speech1", "true", "--gres=gpu:1", "--job-name=resnet50 | $(id)\n", "--comment=\n")
    code, printed, _ = command(f"{STEER} --once {speeds}")
    assert code == 0 and re.search(rf"^{job} +speech +1 +\d+ +a100 +share", printed, re.MULTILINE)
    assert steered(real_slurm) == {}


def test_jobs_start_in_the_steered_order(real_slurm, command):
    blockers = fill(real_slurm)
    users = ["vision1"] * 2 + ["speech1"] * 2 + ["language1"] * 2
    jobs = [real_slurm.submit(user, "sleep 1", "--gres=gpu:4", "--time=1") for user in users]
    assert command(f"{STEER} --once --apply")[0] == 0
    factors = steered(real_slurm)
    order = sorted(jobs, key=lambda job: -factors[job][0])
    # Slurm would start each user's two jobs one after the other. Vision holds the whole cluster, so it goes last.
    assert set(order[:2]) == {jobs[2], jobs[4]} and order[4:] == jobs[:2]

    real_slurm.slurm.run("scancel", blockers["a1"])
    real_slurm.wait_until(lambda: not set(jobs) & set(real_slurm.queued()))
    starts = show(real_slurm, "JobID:|,StartTime:|", "--states=COMPLETED")
    assert sorted(jobs, key=starts.get) == order


def test_jobs_start_on_the_preferred_type(real_slurm, command, speeds):
    blockers = fill(real_slurm)
    # By itself, Slurm would give the first job the first A100s.
    lstm, resnet = (
        real_slurm.submit("speech1", "sleep 60", "--gres=gpu:4", "-J", name) for name in ("lstm", "resnet50")
    )
    command(f"{STEER} --once --apply {speeds}")
    assert {job: prefer for job, (_, prefer) in steered(real_slurm).items()} == {lstm: "t4", resnet: "a100"}

    real_slurm.slurm.run("scontrol", "update", "PartitionName=gpu", "State=DOWN")  # so that all is free at once
    real_slurm.slurm.run("scancel", *blockers.values())
    real_slurm.wait_until(lambda: len(real_slurm.queued()) == 2)
    real_slurm.slurm.run("scontrol", "update", "PartitionName=gpu", "State=UP")
    real_slurm.wait_until(lambda: len(show(real_slurm, "JobID:|", "--states=RUNNING")) == 2)
    nodes = show(real_slurm, "JobID:|,NodeList:|")
    assert nodes[lstm][0] in ("t1", "t2") and nodes[resnet][0] in ("a1", "a2")


def test_undo_after_a_kill_leaves_every_job_as_it_was(real_slurm, command, speeds, tmp_path):
    blockers = fill(real_slurm)
    requests = [
        ("--gres=gpu:1",),
        ("--gpus=2", "--array=1-3"),
        ("--gres=gpu:t4:1",),
        ("--gres=gpu:1", "--constraint=t4"),
        ("--gres=gpu:1", "--partition=a100,t4"),
        ("--gres=gpu:1", ":", "--gres=gpu:1", "--time=1"),
        ("--gres=gpu:1", "--prefer=t4"),
        ("--gres=gpu:1",),
    ]
    jobs = [real_slurm.submit("speech2", "true", "--job-name=resnet50", "--time=1", *flags) for flags in requests]
    real_slurm.slurm.run("scontrol", "update", f"JobId={jobs[-1]}", "SiteFactor=123")
    asked, others = show(real_slurm, REQUEST), {jobs[-2]: (0, "t4"), jobs[-1]: (123, "")}
    with steering(tmp_path, speeds) as (process, log):
        real_slurm.wait_until(lambda: "changes=0" in log.read_text())
        assert "already steering" in command(f"{STEER} --undo")[2]
        process.send_signal(signal.SIGKILL)
    factors = {job: factor for job, (factor, _) in steered(real_slurm).items()}
    assert len(factors) == 11 and all(factors.values()) and factors[jobs[-1]] == 123
    assert show(real_slurm, REQUEST) == asked

    assert command(f"{STEER} --undo")[0] == 0
    assert steered(real_slurm) == others and show(real_slurm, REQUEST) == asked
    real_slurm.slurm.run("scancel", *blockers.values())
    wait_for_all_to_complete(real_slurm, jobs)


def test_held_dependent_and_requeued_jobs_stay_so_and_are_put_back(real_slurm, command, speeds, monkeypatch):
    monkeypatch.setattr(watch, "FRESH_SECONDS", 0.0)
    blockers, run = fill(real_slurm), real_slurm.slurm.run

    def submit(*flags):
        return real_slurm.submit("speech1", "sleep 600", "--gres=gpu:4", "--job-name=resnet50", "--time=11", *flags)

    submit("--begin=9999-01-01")
    submit("--nodes=2000000")
    held, dependent, requeued, array = submit(), submit(), submit("--requeue"), submit("--array=1-3")
    wait_until_ranked(real_slurm, array)
    code, _, told = command(f"{STEER} --once --apply {speeds}")
    assert code == 0 and "sent=6 too_late=0" in told

    run("scontrol", "uhold", f"{held},{array}")
    run("scontrol", "update", f"JobId={dependent}", f"Dependency=afterany:{blockers['a2']}")
    run("scontrol", "update", f"JobId={requeued}", "SiteFactor=2100000000")
    run("scancel", blockers["a1"])
    real_slurm.wait_until(lambda: requeued in show(real_slurm, "JobID:|", "--states=RUNNING"))
    run("scontrol", "requeue", requeued)
    real_slurm.wait_until(lambda: show(real_slurm, "JobID:|,State:|")[requeued] == ("PENDING",))
    waits = "JobArrayID:|,State:|,Dependency:|,Feature:|"
    before = show(real_slurm, waits)
    assert command(f"{STEER} --undo")[0] == 0
    assert show(real_slurm, waits) == before and show(real_slurm, "JobID:|,Reason:|")[held] == ("JobHeldUser",)
    assert int(show(real_slurm, "JobID:|,PriorityLong:|")[requeued][0]) >= 2_100_000_000

    run("scontrol", "update", "PartitionName=gpu", "State=DOWN")  # a factor shows only while a job is pending
    try:
        run("scontrol", "release", f"{held},{array}")
        run("scontrol", "update", f"JobId={dependent}", "Dependency=")
        assert steered(real_slurm) == {}
    finally:
        run("scontrol", "update", "PartitionName=gpu", "State=UP")


def test_a_restart_of_the_controller_loses_no_job(real_slurm, speeds, tmp_path):
    blockers = fill(real_slurm)

    def submit(user):
        return real_slurm.submit(user, "true", "--gres=gpu:1", "--job-name=resnet50", "--time=1")

    jobs = [submit("speech1"), submit("language1")]
    held_back = real_slurm.submit("speech1", "true", "--gres=gpu:4", "--nodelist=t2", "--time=1")
    boosted = real_slurm.submit("speech1", "true", "--gres=gpu:4", "--nodelist=t2", "--time=1")
    real_slurm.slurm.run("scontrol", "update", f"JobId={boosted}", "SiteFactor=123")
    with steering(tmp_path, speeds, "--timeout=3") as (process, log):
        real_slurm.wait_until(lambda: len(steered(real_slurm)) == 4)
        real_slurm.stop_controller()
        try:
            real_slurm.wait_until(lambda: " failed: " in log.read_text())
        finally:
            real_slurm.start_controller()
        jobs.append(submit("vision2"))
        real_slurm.wait_until(lambda: len(steered(real_slurm)) == 5)

        real_slurm.slurm.run("scancel", blockers.pop("a1"))
        real_slurm.wait_until(lambda: not set(jobs) & set(real_slurm.queued()))
        assert set(steered(real_slurm)) == {held_back, boosted}
        process.terminate()
        assert process.wait(60) == 0 and steered(real_slurm) == {boosted: (123, "")}
    real_slurm.slurm.run("scancel", *blockers.values())
    wait_for_all_to_complete(real_slurm, [*jobs, held_back, boosted])


def test_slurms_own_record_says_who_has_the_privilege(real_slurm, command, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 61_234)
    monkeypatch.setattr(pwd, "getpwuid", lambda number: SimpleNamespace(pw_name="language2"))
    code, _, told = command(f"{STEER} --once --apply")
    assert code == 1 and "language2 lacks the privilege" in told
    real_slurm.slurm.run("sacctmgr", "--immediate", "modify", "user", "language2", "set", "AdminLevel=Operator")
    assert command(f"{STEER} --once --apply")[0] == 0
