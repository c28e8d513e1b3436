"""Arrays, reservations, node lists, QOS and preemption, on a real Slurm."""

import random
import time

import pytest

from soroush_sched.bench.private_slurm import private_slurm
from tests.slurm.real_queue import STEER, fill, show, steered, steering, wait_until_ranked

pytestmark = pytest.mark.slurm

SPEEDS = "--speeds=a100=1,t4=0.4"


def running(cluster):
    return show(cluster, "JobArrayID:|,NodeList:|", "--states=RUNNING")


@pytest.fixture
def reserve(real_slurm):
    """Reserves nodes for language2."""
    names = []

    def create(nodes, start="now"):
        names.append(f"r{len(names)}")
        fields = (f"Nodes={nodes}", f"StartTime={start}", "Duration=30", "Users=language2", "Flags=IGNORE_JOBS")
        real_slurm.slurm.run("scontrol", "create", "reservation", f"ReservationName={names[-1]}", *fields)
        return names[-1]

    yield create
    real_slurm.cancel_all()
    for name in names:
        real_slurm.slurm.run("scontrol", "delete", f"ReservationName={name}")


def test_apply_is_refused_where_a_priority_would_requeue_running_jobs(command, monkeypatch):
    with private_slurm({"PreemptType": "preempt/qos", "PreemptMode": "REQUEUE"}) as cluster:
        for name, value in cluster.variables.items():
            monkeypatch.setenv(name, value)
        blockers = fill(cluster)
        for _ in range(4):
            cluster.submit("speech1", "sleep 600", "--gres=gpu:4", "--nice=5000", "--time=11")
        assert command(f"{STEER} --once --apply")[0] == 0 and len(steered(cluster)) == 4
        assert command(f"{STEER} --undo")[0] == 0

        cluster.slurm.run("sacctmgr", "--immediate", "modify", "qos", "normal", "set", "PreemptMode=within,requeue")
        code, _, told = command(f"{STEER} --once --apply")
        assert code == 1 and "the QOS normal has PreemptMode=" in told
        assert steered(cluster) == {} and set(running(cluster)) == set(blockers.values())


def test_an_arrays_tasks_are_steered_once_and_put_back(real_slurm, command):
    fill(real_slurm)
    wait_until_ranked(real_slurm, real_slurm.submit("speech1", "true", "--array=1-200", "--gres=gpu:1", "--time=1"))
    assert "changes=50 sent=50" in command(f"{STEER} --once --apply")[2] and len(steered(real_slurm)) == 50
    assert "pending=200 running=4 changes=0" in command(f"{STEER} --once --apply")[2]
    assert "Put back 50 jobs" in command(f"{STEER} --undo")[2] and steered(real_slurm) == {}


def test_jobs_that_chose_their_nodes_get_no_prefer_and_run(real_slurm, command):
    blockers = fill(real_slurm)
    requests = [
        ("--gres=gpu:1", "--nodelist=t1"),
        ("--gres=gpu:1", "--exclude=a[1-2]"),
        ("--gpus-per-task=t4:1", "--ntasks=2"),
        ("--gpus=4", "--nodes=3"),
    ]
    jobs = [real_slurm.submit("speech1", "true", "--time=1", *flags) for flags in requests]
    assert command(f"{STEER} --once --apply {SPEEDS}")[0] == 0
    assert {job: prefer for job, (_, prefer) in steered(real_slurm).items()} == dict.fromkeys(jobs, "")
    real_slurm.slurm.run("scancel", *blockers.values())
    real_slurm.wait_until(lambda: not real_slurm.queued(), patience=30)


def test_a_job_that_is_confined_after_it_got_a_prefer_still_runs(real_slurm, command):
    """25.11 holds it as BadConstraints."""
    blockers = fill(real_slurm)
    job = real_slurm.submit("speech1", "true", "--gres=gpu:1", "--time=1")
    command(f"{STEER} --once --apply {SPEEDS}")
    [(_, prefer)] = steered(real_slurm).values()
    real_slurm.slurm.run("scontrol", "update", f"JobId={job}", f"ExcNodeList={prefer[0]}[1-2]")
    real_slurm.slurm.run("scancel", *blockers.values())
    real_slurm.wait_until(lambda: show(real_slurm, "JobID:|,Reason:|").get(job) in (None, ("BadConstraints",)))
    assert command(f"{STEER} --once --apply {SPEEDS}")[0] == 0
    real_slurm.wait_until(lambda: not real_slurm.queued(), patience=30)


@pytest.mark.parametrize("start", ["now", "now+30"])
def test_a_gang_is_not_overtaken_for_gpus_that_are_reserved(real_slurm, reserve, tmp_path, start):
    reserve("t[1-2]", start)
    single = ("--gres=gpu:1", "--time=1")
    first = [real_slurm.submit("speech1", f"sleep {8 + number}", *single) for number in range(8)]
    real_slurm.wait_until(lambda: set(running(real_slurm)) == set(first))
    gang, later = real_slurm.submit("vision1", "sleep 60", "--gres=gpu:a100:4", "--time=2"), []
    with steering(tmp_path) as (process, log):
        real_slurm.wait_until(lambda: "sent=1" in log.read_text())
        while gang not in running(real_slurm) and len(later) < 60:
            later.append(real_slurm.submit("speech1", "sleep 20", *single))
            time.sleep(0.5)
        started = running(real_slurm)
        process.terminate()
        assert process.wait(60) == 0
    # Only the node that is not being emptied for the gang can have taken later jobs.
    assert gang in started and len(set(later) & set(started)) <= 4


def test_a_job_that_wants_whole_nodes_keeps_its_place(real_slurm, command):
    fill(real_slurm)
    requests = [("vision1", "--nice=0"), ("vision1", "--nice=20000", "--exclusive"), ("speech1", "--nice=40000")]
    jobs = [real_slurm.submit(user, "true", "--gres=gpu:1", "--time=1", *flags) for user, *flags in requests]
    assert command(f"{STEER} --once --apply")[0] == 0
    priorities = show(real_slurm, "JobID:|,PriorityLong:|")
    assert sorted(jobs, key=lambda job: -int(priorities[job][0])) == jobs


@pytest.fixture(scope="module")
def qos_names(_private_slurm):
    def sacctmgr(*words):
        _private_slurm.slurm.run("sacctmgr", "--immediate", *words)

    sacctmgr("add", "qos", "urgent", "Priority=100")
    sacctmgr("add", "qos", "capped", "MaxTRESPerUser=gres/gpu=2")
    sacctmgr("modify", "account", "vision,speech,language", "set", "QOS=normal,urgent,capped", "DefaultQOS=normal")
    return ["normal", "urgent", "capped"]


def random_request(draw, qos_names, reservation):
    """A user and sbatch's flags."""
    placements = [
        ["--gres=gpu:1"],
        ["--gpus=2"],
        ["--gres=gpu:2", f"--nodelist={draw.choice(['a1', 'a2', 't1'])}"],
        ["--gres=gpu:1", f"--exclude={draw.choice(['a[1-2]', 't1', 'a1,t1'])}"],
        [f"--gpus-per-task={draw.choice(['a100', 't4'])}:1", "--ntasks=2"],
        ["--gres=gpu:1", "--partition=a100,t4"],
        ["--gres=gpu:1", "--exclusive"],
        ["--gres=gpu:1", f"--reservation={reservation}"],
    ]
    flags = draw.choice(placements)
    user = "language2" if "--reservation" in flags[-1] else draw.choice(["vision2", "speech1", "language1"])
    array = draw.choice([[], [], ["--array=1-4"], ["--array=1-6%2"]])
    return user, [*flags, *array, f"--qos={draw.choice(qos_names)}", "--time=5", "--requeue"]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_mixed_queue_is_steered_and_put_back_without_harm(real_slurm, reserve, qos_names, tmp_path, seed):
    draw, reservation = random.Random(seed), reserve("t2")
    jobs, most_steered = [], 0
    with steering(tmp_path, SPEEDS, "--head=10", "--max-calls=9999") as (process, log):
        real_slurm.wait_until(lambda: "mode=apply" in log.read_text())
        for _ in range(40):
            user, flags = random_request(draw, qos_names, reservation)
            jobs.append(real_slurm.submit(user, f"sleep {draw.randint(2, 12)}", *flags))
            time.sleep(0.6)
            most_steered = max(most_steered, len(steered(real_slurm)))
        process.terminate()
        assert process.wait(60) == 0 and " failed: " not in log.read_text()
    assert most_steered >= 10

    everyone = show(real_slurm, "JobArrayID:|,State:|,Reason:|,RestartCnt:|,PriorityLong:|,Prefer:|", "--states=all")
    ours = {job: fields for job, fields in everyone.items() if job.partition("_")[0] in jobs}
    assert {"PENDING", "COMPLETED"} <= {state for state, *_ in ours.values()}
    for job, (state, reason, restarts, priority, prefer) in ours.items():
        assert state in ("PENDING", "RUNNING", "COMPLETING", "COMPLETED") and restarts == "0", job
        assert "Held" not in reason and reason != "BadConstraints", job
        # sprio lists neither running jobs nor all waiting ones, but a factor shows in the priority.
        if state in ("PENDING", "RUNNING"):
            assert 0 < int(priority) <= 11_000 and (state == "RUNNING" or prefer == "(null)"), job
    assert steered(real_slurm) == {}
