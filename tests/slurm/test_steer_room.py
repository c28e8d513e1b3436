"""Keeping servers for a large job, and lending them."""

import itertools
import random

import pytest

from tests.slurm.fake_slurm import Job, Node, in_cycles

ONCE = "slurm steer --state state --once --apply"
WEEK = "7-00:00:00"


def t4_nodes(fake, *names):
    fake.nodes = {name: Node("gpu:t4:4") for name in names}


def run(fake, node, time_limit, **fields):
    """It has run for 100 s."""
    return fake.add("root", state="RUNNING", node=node, nodes=node.count(",") + 1, time_limit=time_limit, **fields)


def overtakes(fake, command, gang, single):
    first, second = fake.add("vision", since=90_000, **gang), fake.add("vision", since=1, **single)
    assert command(ONCE)[0] == 0
    return second.factor > first.factor > 0


@pytest.mark.parametrize(("limit", "expected"), [("8:00", True), ("9:00", False)])
def test_a_job_on_several_nodes_is_in_the_way_until_its_limit(fake, command, limit, expected):
    t4_nodes(fake, "n1", "n2", "n3")
    run(fake, "n1,n2", WEEK, gpus=4)
    run(fake, "n3", "10:00", gpus=3)
    assert overtakes(fake, command, {"gpus": 4}, {"time_limit": limit}) == expected


@pytest.mark.parametrize("held", [{"cpus": 30}, {"gib": 60}])
@pytest.mark.parametrize(("limit", "expected"), [("8:00", True), ("9:00", False)])
def test_cpus_and_memory_are_in_the_way_too(fake, command, held, limit, expected):
    t4_nodes(fake, "n1", "n2")
    run(fake, "n1", WEEK, gpus=0, **held)
    run(fake, "n2", "10:00", gpus=3)
    size = {"cpus": 8, "gib": 8}
    assert overtakes(fake, command, {"gpus": 4, **size}, {"time_limit": limit, **size}) == expected


@pytest.mark.parametrize(("limit", "expected"), [("8:00", True), ("9:00", False)])
def test_the_types_of_one_node_share_its_cpus(fake, command, limit, expected):
    fake.nodes = {"n1": Node("gpu:a100:4,gpu:t4:4")}
    run(fake, "n1", WEEK, gpus=4, gpu_type="a100", cpus=20)
    run(fake, "n1", "10:00", gpus=3, gpu_type="t4")
    gang, single = {"gpus": 4, "gpu_type": "t4", "cpus": 8}, {"gpu_type": "t4", "time_limit": limit}
    assert overtakes(fake, command, gang, single) == expected


def test_a_job_on_the_other_type_of_a_kept_node_stays_behind_the_gang(fake, command):
    fake.nodes = {"n1": Node("gpu:a100:4,gpu:t4:4")}
    run(fake, "n1", "10:00", gpus=3, gpu_type="t4")
    assert not overtakes(fake, command, {"gpus": 4, "gpu_type": "t4"}, {"gpu_type": "a100"})


@pytest.mark.parametrize(("resource", "each"), [("shard", 8), ("mps", 100)])
def test_gpus_that_run_parts_of_jobs_are_not_idle(fake, command, resource, each):
    fake.nodes = {"n1": Node(f"gpu:t4:4,{resource}:{4 * each}")}
    for _ in range(8):
        run(fake, "n1", WEEK, gpus=each // 2, resource=resource).account = "speech"
    fake.add("vision")
    assert "fits on idle" not in command("slurm steer --state state --once")[1]
    assert "holds 4.00" in command("slurm steer --state state --explain speech")[1]


def test_each_partition_keeps_servers_for_its_own_gang(fake, command):
    fake.nodes = {"n1": Node("gpu:t4:4", "gpu"), "n2": Node("gpu:t4:4", "other")}
    run(fake, "n1", WEEK, gpus=4)
    run(fake, "n2", "10:00", gpus=3, partition="other")
    fake.add("vision", since=900_000)
    assert not overtakes(fake, command, {"gpus": 4, "partition": "other"}, {"partition": "other"})


def test_a_job_that_slurm_could_put_on_a_kept_server_stays_behind_the_gang(fake, command):
    t4_nodes(fake, "n1", "n2")
    run(fake, "n1", "10:00", gpus=3)
    run(fake, "n2", WEEK)
    assert not overtakes(fake, command, {"gpus": 4}, {"time_limit": WEEK})


@pytest.mark.parametrize(("name", "expected"), [("lstm", True), ("train", False)])
def test_only_a_prefer_keeps_a_job_off_the_kept_servers_of_another_type(fake, command, speeds, name, expected):
    run(fake, "a100", "10:00", gpus=3)
    gang, single = fake.add("vision", gpus=4, gpu_type="a100", since=90_000), fake.add("vision", name=name, since=1)
    command(f"{ONCE} {speeds}")
    assert fake.order() == ([single, gang] if expected else [gang, single])


@pytest.mark.parametrize("busy_gpus", [3, 4])
@pytest.mark.parametrize(("busy", "soon_free"), [("a100", "t4"), ("t4", "a100")])
def test_a_gang_that_is_as_fast_on_two_types_keeps_the_one_that_is_free_first(
    fake, command, busy, soon_free, busy_gpus
):
    run(fake, busy, WEEK, gpus=busy_gpus)
    run(fake, soon_free, "10:00", gpus=3)
    assert not overtakes(fake, command, {"gpus": 4}, {"time_limit": "1:00:00"})


def test_a_job_that_needs_two_gpu_types_at_once_is_not_overtaken(fake, command):
    fake.fill("root")[1].gpus = 3
    assert not overtakes(fake, command, {"gpus": 6}, {})


def test_an_account_with_only_such_a_job_is_not_held_to_its_distant_past(fake, command):
    fake.fill("language")
    ran = {"gpus": 4, "state": "COMPLETED", "since": 350, "ended": 300}
    fake.past = [Job("90", "speech", node="a100", **ran), Job("91", "speech", node="t4", **ran)]
    fake.past.append(Job("92", "vision", **ran))
    wide, _ = fake.add("speech", gpus=6, since=300), fake.add("language")
    command(f"{ONCE} --half-life 100")
    assert fake.order()[0] is wide


def random_cluster(fake, draw):
    """Returns a gang that does not fit yet, and the seconds in which it will by the time limits."""
    t4_nodes(fake, "n1", "n2", "n3")
    fake.jobs.clear()
    for _ in range(9):
        hosts = draw.sample(list(fake.nodes), draw.choice([1, 1, 2]))
        size = {"gpus": draw.randint(0, 2), "cpus": draw.randint(1, 12), "gib": draw.randint(1, 24)}
        if all(fits(fake, Job("", "", **size), host) for host in hosts):
            run(fake, ",".join(hosts), f"{draw.randint(1, 9)}0:00", **size)
    size = {"gpus": draw.randint(2, 4), "cpus": draw.randint(1, 32), "gib": draw.randint(1, 64)}
    return fake.add("vision", since=900_000, nodes=draw.randint(1, 3), **size)


def fits(fake, job, host):
    total = fake.taken(host) + job.on_each_node()
    return total["gres/gpu"] <= 4 and total["cpu"] <= 32 and total["mem"] <= 64


def minutes_until_it_fits(fake, gang):
    running = [job for job in fake.jobs.values() if job.state == "RUNNING"]
    for minutes in itertools.count(0, 10):
        for job in running:
            job.state = "RUNNING" if int(job.time_limit.split(":")[0]) > minutes else "COMPLETED"
        if sum(fits(fake, gang, host) for host in fake.nodes) >= gang.nodes:
            for job in running:
                job.state = "RUNNING"
            return minutes


@pytest.mark.parametrize("seed", range(12))
def test_a_job_goes_ahead_if_it_ends_in_time_and_never_if_it_could_delay_the_gang(fake, command, seed):
    gang = random_cluster(fake, random.Random(seed))
    minutes = minutes_until_it_fits(fake, gang)
    long = fake.add("vision", since=2, time_limit=f"{minutes + 10}:00")
    hosts = [host for host in fake.nodes if fits(fake, long, host)]
    command(ONCE)
    for host in hosts if minutes and long.factor > gang.factor else ():
        long.state, long.node = "RUNNING", host
        assert minutes_until_it_fits(fake, gang) == minutes
    if minutes and hosts:
        long.state, long.node, long.time_limit = "PENDING", "", f"{minutes - 3}:00"
        command(ONCE)
        assert long.factor > gang.factor


@pytest.mark.parametrize("seed", range(2))
def test_a_stream_of_small_jobs_never_puts_off_a_gang(fake, command, seed):
    """Each cycle is ten minutes. Jobs start in order on any node that has room, as far as the first that cannot."""
    draw = random.Random(seed)
    gang = random_cluster(fake, draw)
    gang.gpus = 4
    promised = minutes_until_it_fits(fake, gang)

    def ten_minutes():
        for job in itertools.takewhile(lambda job: job is not gang, fake.order()):
            if hosts := [host for host in fake.nodes if fits(fake, job, host)]:
                job.state, job.node, job.since = "RUNNING", draw.choice(hosts), 100
        assert minutes_until_it_fits(fake, gang) <= left.pop()
        for job in [job for job in fake.jobs.values() if job.state == "RUNNING"]:
            job.time_limit = f"{int(job.time_limit.split(':')[0]) - 10}:00"
            job.state = "COMPLETED" if job.time_limit == "0:00" else "RUNNING"
        for limit in ("900:00", "10:00", "30:00"):
            fake.add(draw.choice(["speech", "language"]), since=1, time_limit=limit)

    left = list(range(10, promised + 1, 10))
    in_cycles(fake, lambda: None, *[ten_minutes] * len(left))
    assert command("slurm steer --state state --apply --interval 0.001 --max-calls 9999")[0] == 0
    assert minutes_until_it_fits(fake, gang) == 0
