import re
from itertools import pairwise

import numpy as np
import pytest

from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.steering import planning
from soroush_sched.slurm.steering.factors import LARGEST, factors_for
from soroush_sched.slurm.steering.job_names import JobNames
from tests.slurm.fake_slurm import Job, in_cycles

ONCE = "slurm steer --state state --once --apply"


def figures(command, account):
    """Share now, held now, received lately, and entitled lately."""
    sentence = command(f"slurm steer --state state --half-life 100 --explain {account}")[1]
    return [float(figure) for figure in re.findall(r"\d+\.\d\d", sentence)]


def test_accounts_take_turns_by_their_shares_at_each_level(fake, command):
    for account in ["vision"] * 12 + ["speech"] * 12 + ["language"] * 12:
        fake.add(account, since=0)
    fake.fill("root")
    command(ONCE)
    first = [job.account for job in fake.order()[:16]]
    assert [first.count(account) for account in ("language", "vision", "speech")] == [8, 6, 2]
    assert all(higher.factor - lower.factor > 10_000 for higher, lower in pairwise(fake.order()))


def test_an_account_that_lately_had_more_than_its_share_goes_behind(fake, command):
    fake.fill("root")
    jobs = [fake.add(account, since=5000) for account in ("language", "speech")]
    ran = {"gpus": 4, "state": "COMPLETED", "node": "a100", "since": 5000, "ended": 1000}
    fake.past = [Job("90", "language", **ran)]
    command(ONCE)
    assert fake.order() == jobs[::-1]
    fake.past = [Job("90", "speech", **ran)]
    command(ONCE)
    assert fake.order() == jobs


def test_the_means_fade_by_the_half_life(fake, command):
    fake.fill("speech")
    fake.add("language", gpus=4, since=200)
    # For the last half-life speech held 8 GPUs and was due 4. Language was due 4 for two half-lives.
    assert figures(command, "speech") == pytest.approx([4, 8, 4, 2], rel=0.1)
    assert figures(command, "language") == pytest.approx([4, 0, 0, 3], rel=0.1)
    assert figures(command, "science")[:2] == [4, 8]


def test_a_job_is_explained_in_a_sentence(fake, command, speeds):
    fake.fill("speech")
    jobs = [fake.add("language", gpu_type="a100", name="resnet50") for _ in range(8)]
    held = fake.add("vision", reason="JobHeldUser")
    said = command(f"slurm steer {speeds} --state state --explain {jobs[0].id} --explain {held.id}")[1].splitlines()
    assert re.fullmatch(
        r"Job 3 of language \(ResNet-50\) is number 1 in the order: its share of the time is 0.\d+ on a100, "
        r"it has received 0 s of the \d+ s that it was entitled to, and it is limited by a100/gpu.",
        said[0],
    )
    assert "has no share" in said[1]
    code, _, told = command("slurm steer --state state --explain visoin")
    assert code == 2 and "did you mean 'vision'" in told


def test_only_an_unrestricted_job_of_known_speeds_gets_a_prefer(fake, command, speeds):
    for job in fake.fill("speech"):
        job.gpu_type = job.node
    fast, slow = fake.add("vision", name="my_resnet-50.v2"), fake.add("vision", comment="an LSTM")
    others = [
        fake.add("language"),
        fake.add("language", name="resnet50", gpu_type="t4"),
        fake.add("language", name="resnet50", feature="ib"),
    ]
    command(f"{ONCE} {speeds}")
    assert (fast.prefer, slow.prefer) == ("a100", "t4")
    assert all(job.factor and not job.prefer for job in others)


def test_an_idle_gpu_goes_to_the_first_job_with_a_share_of_its_type(fake, command, speeds):
    fake.fill("root")[1].gpus = 3
    resnets = [fake.add("vision", name="resnet50", since=90_000) for _ in range(3)]
    lstms = [fake.add("vision", name="lstm", since=1) for _ in range(2)]
    command(f"{ONCE} {speeds}")
    assert fake.order() == [lstms[0], *resnets, lstms[1]] and lstms[0].prefer == "t4"


def test_a_gang_whose_turn_it_is_is_not_overtaken(fake, command):
    fake.fill("root")[1].gpus = 3
    gang, single = fake.add("vision", gpus=2, gpu_type="t4", since=900), fake.add("vision", gpu_type="t4", since=1)
    command(ONCE)
    assert fake.order() == [gang, single]


@pytest.mark.parametrize(
    ("running_limit", "limit", "overtakes"),
    [
        ("10:00", "8:00", True),  # the running job has 500 s left
        ("10:00", "9:00", False),
        ("10:00", "UNLIMITED", False),
        ("10:00", "INVALID", False),
        ("10:00", "soon", False),
        ("1:00", "1:00", False),  # it is past its limit
        ("UNLIMITED", "1:00", False),
    ],
)
def test_a_job_overtakes_a_gang_only_if_its_limit_ends_in_time(fake, command, running_limit, limit, overtakes):
    running = fake.fill("root")[1]
    running.gpus, running.time_limit = 3, running_limit
    gang = fake.add("vision", gpus=2, gpu_type="t4", since=9000)
    too_long, single = (fake.add("vision", gpu_type="t4", time_limit=each) for each in ("1-00:00:00", limit))
    command(ONCE)
    assert fake.order() == ([single, gang, too_long] if overtakes else [gang, too_long, single])


@pytest.mark.parametrize(("gpus", "overtakes"), [(2, False), (3, True)])
def test_a_gang_waits_only_for_the_jobs_that_are_in_its_way(fake, command, gpus, overtakes):
    fake.add("root", gpus=4, state="RUNNING", node="a100")
    for limit in ("3:00", "30:00", "1:00:00"):
        fake.add("root", state="RUNNING", node="t4", time_limit=limit)
    gang = fake.add("vision", gpus=gpus, gpu_type="t4", since=9000)
    single = fake.add("vision", gpu_type="t4", time_limit="10:00")
    command(ONCE)
    assert fake.order() == ([single, gang] if overtakes else [gang, single])


def test_a_gang_keeps_its_place_until_it_starts(fake, command):
    fake.fill("root")[1].gpus = 3
    gang, orders = fake.add("vision", gpus=2, gpu_type="t4", since=0), []

    def add_a_rival():  # whose account's turn comes first
        fake.add("vision", state="COMPLETED", node="a100", ended=-60)
        fake.add("language", gpu_type="t4")

    in_cycles(fake, lambda: None, add_a_rival, lambda: orders.append(fake.order()))
    command("slurm steer --state state --apply --interval 0.001")
    assert len(orders[0]) == 2 and orders[0][0] is gang


def test_a_job_that_needs_two_gpu_types_at_once_still_gets_its_turn(fake, command):
    fake.fill("root")
    wide, small = fake.add("vision", gpus=6, since=900), fake.add("vision", since=1)
    command(ONCE)
    assert fake.order() == [wide, small]


@pytest.mark.parametrize(
    ("text", "job_type"),
    [("resnet50", "ResNet-50"), ("a RESNET_50 (wide) run", "ResNet-50 wide"), ("resnet500", ""), ("film", "")],
)
def test_a_type_is_whole_words_of_the_text(text, job_type):
    assert JobNames(["ResNet-50", "ResNet-50 wide", "LM"]).job_type(text) == job_type


def test_factors_keep_any_order_and_change_little():
    random, step, factors, changes = np.random.default_rng(0), 11_002, factors_for([0] * 50, 11_002), 0
    for _ in range(1000):  # the first job starts, one moves, and one joins
        before = factors[1:]
        before.insert(random.integers(49), before.pop(random.integers(49)))
        before.insert(random.choice([0, 49, random.integers(50)]), 0)
        factors = factors_for(before, step)
        assert factors[0] <= LARGEST and all(a - b >= step for a, b in pairwise([*factors, 0]))
        changes += sum(old != new for old, new in zip(before, factors, strict=True))
    assert changes < 3 * 1000
    assert factors_for(factors, step) == factors and factors_for([], step) == []


def test_the_planning_benchmark_runs():
    [row] = planning(Inputs(quick=True))
    assert "300 pending jobs" in row.work and row.seconds > 0
