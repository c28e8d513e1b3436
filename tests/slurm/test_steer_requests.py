"""Jobs that name nodes, reserved nodes, requests that steering does not model, and sites that preempt."""

from types import SimpleNamespace

import pytest

from soroush_sched.slurm.steering import room, steerer
from tests.slurm.fake_slurm import Node, in_cycles

DRY = "slurm steer --state state --once"
ONCE, LOOP = f"{DRY} --apply", "slurm steer --state state --apply --interval 0.001"
BY_QOS, BY_PARTITION = {"PreemptType": "preempt/qos"}, {"PreemptType": "preempt/partition_prio"}


def in_slurms_order(fake):
    pending = [job for job in fake.jobs.values() if job.state == "PENDING"]
    return sorted(pending, key=lambda job: (job.nice - job.factor, -job.since))


def set_preemption(fake, config, qos_mode="cluster", partition_mode="REQUEUE"):
    fake.config |= {"PreemptMode": "REQUEUE"} | config
    fake.qos = f"Name|Priority|PreemptMode\nnormal|0|cluster\nshort|0|{qos_mode}\n"
    fake.partitions = f"PartitionName=gpu\n\nPartitionName=other\n   PreemptMode={partition_mode}\n"


@pytest.mark.parametrize(
    ("config", "modes", "cause"),
    [
        (BY_QOS | {"PreemptMode": "WITHIN,REQUEUE"}, {}, "slurm.conf has PreemptMode=WITHIN,REQUEUE"),
        (BY_PARTITION | {"PreemptMode": "CANCEL,PRIORITY"}, {}, "slurm.conf has"),
        (BY_QOS, {"qos_mode": "within,requeue"}, "the QOS short has"),
        (BY_QOS, {"qos_mode": "priority,cancel"}, "the QOS short has"),
        (BY_PARTITION, {"partition_mode": "PRIORITY,REQUEUE"}, "the partition other has"),
        ({"PreemptType": "preempt/job_prio"}, {}, "preempt/job_prio is unknown"),
    ],
)
def test_apply_is_refused_where_a_priority_can_preempt(fake, command, config, modes, cause):
    set_preemption(fake, config, **modes)
    fake.fill("vision")
    fake.add("speech")
    for line in (ONCE, LOOP, f"{ONCE} --partition gpu"):
        code, _, told = command(line)
        assert code == 1 and cause in told and fake.updates == []
    code, _, told = command(DRY)
    assert code == 0 and "--apply would fail" in told


@pytest.mark.parametrize("plugin", ["preempt/none", "(null)"])
def test_a_mode_without_a_plugin_preempts_nothing(fake, command, plugin):
    set_preemption(fake, {"PreemptType": plugin}, qos_mode="within,requeue")
    job = fake.add("speech")
    assert command(ONCE)[0] == 0 and job.factor


def test_where_qos_preempts_only_the_order_is_steered(fake, command, speeds):
    set_preemption(fake, BY_QOS)
    job = fake.add("speech", name="resnet50")
    code, _, told = command(f"{ONCE} {speeds}")
    assert code == 0 and "only the order is steered" in told and job.factor and not job.prefer


def test_steering_stops_and_undoes_once_priorities_begin_to_preempt(fake, command, monkeypatch):
    monkeypatch.setattr(steerer, "SITE_SECONDS", -1.0)
    fake.fill("vision")
    started, waiting = fake.add("speech"), fake.add("speech")

    def reconfigure(line):
        if line[-1] == "config" and fake.updates and "PreemptType" not in fake.config:
            set_preemption(fake, BY_QOS, qos_mode="within")
            started.state, started.node = "RUNNING", "t4"

    fake.meddle = reconfigure
    code, _, told = command(LOOP)
    assert code == 1 and "can preempt" in told and fake.settings() == {}
    assert [update[0] for update in fake.updates[-2:]] == [f"JobId={waiting.id}", f"JobId={started.id}"]


@pytest.mark.parametrize(
    "fields",
    [
        {"required": "t4"},
        {"excluded": "a100"},
        {"excluded": "gone"},
        {"shown": {"tres-per-task": "gres:gpu:t4:1"}},
        {"shown": {"tres-per-task": "cpu=2,gres/gpu:t4=1"}},
        {"shown": {"tres-per-socket": "gres/gpu:1"}},
    ],
)
def test_a_job_that_chose_among_the_nodes_gets_no_prefer(fake, command, speeds, fields):
    fake.fill("vision")
    job = fake.add("speech", name="resnet50", **fields)
    plain = fake.add("speech", name="resnet50", shown={"tres-per-task": "cpu=2"})
    command(f"{ONCE} {speeds}")
    assert job.factor and not job.prefer and plain.prefer


@pytest.mark.parametrize(
    ("tres", "each_gpu", "prefers"),
    [
        ("cpu=32,mem=1G,node=1", "N/A", True),
        ("cpu=48,mem=1G,node=1", "N/A", False),  # one task may need them all
        ("cpu=1,mem=1G,node=1", "gres:gpu:12", False),
        ("cpu=2,mem=100G,node=1", "N/A", False),
        ("cpu=2,mem=100G,node=2", "N/A", True),
        ("cpu=3,mem=1G,node=3", "N/A", False),
    ],
)
def test_a_prefer_names_only_a_type_whose_nodes_hold_the_request(fake, command, speeds, tres, each_gpu, prefers):
    fake.nodes = {f"{name}-{number}": Node(f"gpu:{name}:4") for name in ("a100", "t4") for number in (1, 2)}
    request = {"tres-alloc": f"{tres},gres/gpu=4", "tres-per-node": "N/A", "tres-per-job": "gres:gpu:4"}
    job = fake.add("speech", name="resnet50", shown=request | {"cpus-per-tres": each_gpu})
    command(f"{ONCE} {speeds}")
    assert job.factor and bool(job.prefer) == prefers


def test_our_prefer_is_cleared_from_a_job_that_slurm_holds_for_it_and_is_not_sent_again(fake, command, speeds):
    fake.fill("vision")
    ours, seen = fake.add("speech", name="resnet50"), []
    theirs = fake.add("speech", prefer="t4", reason="BadConstraints")

    def note():
        seen.append((ours.prefer, ours.reason))

    def hold():
        note()
        ours.reason = "BadConstraints"

    in_cycles(fake, lambda: None, hold, note, note, note)
    command(f"{LOOP} {speeds}")
    assert seen == [("a100", "Priority"), *[("", "None")] * 3]
    assert (theirs.prefer, theirs.reason) == ("t4", "BadConstraints")


def gang_and_single(fake, **single):
    """The A100s are full and the T4s idle. It is the gang's turn."""
    fake.add("root", gpus=4, state="RUNNING", node="a100")
    return fake.add("vision", gpus=4, gpu_type="a100", since=90_000), fake.add("vision", since=1, **single)


@pytest.mark.parametrize(
    ("reservation", "single", "overtakes"),
    [
        (None, {}, True),
        (None, {"required": "t4"}, True),
        (None, {"required": "a100"}, False),
        (None, {"excluded": "t4"}, False),
        (None, {"excluded": "a100"}, True),
        ({}, {}, False),
        ({"starts_in": 600}, {"time_limit": "11:00"}, False),
        ({"starts_in": 600}, {"time_limit": "9:00"}, True),
        ({"starts_in": -7200}, {}, True),  # it is over
        ({"tres": "cpu=2"}, {}, True),
        ({"tres": "cpu=2,gres/gpu=4"}, {}, False),
    ],
)
def test_a_job_goes_first_only_for_idle_gpus_that_it_may_use(fake, command, reservation, single, overtakes):
    gang, job = gang_and_single(fake, **single)
    if reservation is not None:
        fake.reserve("t4", **reservation)
    assert command(ONCE)[0] == 0
    assert fake.order() == ([job, gang] if overtakes else [gang, job])


def test_a_job_that_cannot_use_the_idle_node_does_not_hide_one_that_can(fake, command):
    fake.nodes = {name: Node("gpu:t4:4") for name in ("n1", "n2")}
    fake.add("root", gpus=4, state="RUNNING", node="n1")
    jobs = [fake.add("vision", required=node, since=since) for node, since in (("n1", 900), ("n1", 800), ("n2", 1))]
    command(ONCE)
    assert fake.order() == [jobs[2], jobs[0], jobs[1]]


def test_gpus_that_slurm_keeps_idle_are_no_longer_counted_on(fake, command, monkeypatch):
    clock = SimpleNamespace(now=fake.now)
    monkeypatch.setattr(steerer, "time", SimpleNamespace(time=lambda: clock.now, monotonic=lambda: 0.0))
    (gang, single), orders = gang_and_single(fake), []

    def later():
        orders.append(fake.order())
        clock.now += 0.6 * room.OFFER_SECONDS

    def slurm_uses_the_node():
        later()
        fake.add("root", state="RUNNING", node="t4")

    in_cycles(fake, lambda: None, later, later, later, slurm_uses_the_node, later)
    command(LOOP)
    assert [order[0] for order in orders] == [single, single, gang, gang, single]


def test_reserved_nodes_give_no_share_and_a_job_in_a_reservation_is_left_to_slurm(fake, command, speeds):
    fake.reserve("t4")
    inside = fake.add("speech", shown={"reservation": "r0"})
    lstm, barred = fake.add("vision", name="lstm", gpus=4), fake.add("vision", required="t4")
    fake.add("language", gpus=4)
    assert "share of the time is 0.5 on a100," in command(f"slurm steer {speeds} --explain {lstm.id}")[1]
    command(f"{ONCE} {speeds}")
    assert lstm.factor and not lstm.prefer and inside.factor == barred.factor == 0


def test_nothing_is_steered_while_every_node_is_reserved(fake, command):
    fake.reserve("a100,t4")
    fake.add("speech")
    assert command(ONCE)[0] == 0 and fake.updates == []


@pytest.mark.parametrize(
    "fields",
    [
        {"shown": {"licenses": "matlab:1"}},
        {"shown": {"oversubscribe": "NO"}},
        {"shown": {"oversubscribe": "USER"}},
        {"shown": {"contiguous": "1"}},
        {"shown": {"reqswitch": "1"}},
        {"shown": {"mintmpdisk": "10G"}},
        {"shown": {"mintime": "1:00"}},
        {"shown": {"tres-per-node": "gres:gpu:1,gres:nvme:100"}},
        {"feature": "[ib*1]"},
        {"id": "9+0"},
        {"gpus": 6},
        {"shown": {"numnodes": "2"}},  # --ntasks=4 --ntasks-per-node=2, on 22.05
        {"shown": {"numnodes": "2-4"}},
        {"nodes": 2, "required": "a100,t4"},
        {"nodes": 2, "required": "t4"},
        {"required": "t[4"},
    ],
)
def test_a_job_that_cannot_be_planned_for_keeps_its_place_in_slurms_order(fake, command, speeds, fields):
    fake.fill("vision")
    # By their turns, each of language's jobs would go before vision's.
    before = [fake.add("vision", nice=-2), fake.add("language", nice=-1)]
    after = [fake.add("vision", nice=1), fake.add("language", nice=2)]
    odd = fake.add("vision", name="resnet50", **fields)
    code, _, told = command(f"{ONCE} {speeds}")
    assert code == 0 and "1 of 5 pending jobs" in told and not odd.prefer
    assert in_slurms_order(fake) == [*before[::-1], odd, *after[::-1]]
    assert "keeps the place" in command(f"slurm steer --state state --explain {odd.id}")[1]


def test_such_a_job_gets_no_factor_if_it_is_last_and_binds_no_job_on_other_nodes(fake, command):
    fake.nodes = {"a100": Node("gpu:a100:4", "gpu"), "t4": Node("gpu:t4:4", "other")}
    fake.add("vision", gpus=4, state="RUNNING", node="a100")
    first, second = fake.add("vision", nice=-1), fake.add("language", nice=1)
    odd = fake.add("vision", partition="other", shown={"licenses": "matlab"})
    command(ONCE)
    assert fake.order() == [second, first] and odd.factor == 0


def test_an_update_that_refreshes_a_later_jobs_age_does_not_put_it_ahead(fake, command):
    fake.fill("vision")
    odd, later = fake.add("vision", since=101, shown={"licenses": "matlab"}), fake.add("language")
    fake.meddle = lambda line: line[0] == "sprio" and f"{odd.id}|9|0|3|0|0 6 0 0 0 \n{later.id}|9|0|5|0|0 6 0 0 0 \n"
    command(ONCE)
    assert fake.order() == [odd, later]


def test_a_job_in_several_partitions_keeps_the_best_of_its_places(fake, command):
    fake.fill("vision")
    odd, later = fake.add("vision", partition="gpu,other", shown={"licenses": "matlab"}), fake.add("language")
    lines = [f"{job.id}|{points}|0|0|0|0 0 0 {points} 0 \n" for job, points in ((odd, 50), (odd, 5), (later, 40))]
    fake.meddle = lambda line: line[0] == "sprio" and "".join(lines)
    command(ONCE)
    assert fake.order() == [odd, later]


@pytest.mark.parametrize("name", ["license/ansys@db", "gres/gpu:1g.10gb+me"])
def test_a_weighted_resource_may_have_any_name(fake, command, name):
    fake.fill("vision")
    earlier, odd = fake.add("language"), fake.add("vision", shown={"licenses": "ansys@db"})
    lines = f"{earlier.id}|9|0|0|0|0 9 0 0 0 \n{odd.id}|11|0|0|0|0 6 0 0 0 cpu=1,{name}=4\n"
    fake.meddle = lambda line: line[0] == "sprio" and lines
    assert command(ONCE)[0] == 0 and fake.order() == [odd, earlier]


@pytest.mark.parametrize(
    "fields", [{"required": "t4"}, {"excluded": "a100"}, {"gpu_type": "t4"}, {"partition": "other"}]
)
def test_a_job_that_only_a_magnetic_reservation_can_take_keeps_its_place(fake, command, fields):
    fake.nodes["a100"].partitions = "gpu"
    fake.fill("vision")
    fake.reserve("t4", flags="SPEC_NODES,MAGNETIC")
    confined, later = fake.add("speech", since=900, **fields), fake.add("speech")
    assert command(ONCE)[0] == 0 and fake.order() == [confined, later]


def test_undo_reaches_a_job_that_is_being_requeued_and_passes_over_one_that_has_ended(fake, command):
    fake.fill("vision")
    requeued, ended = fake.add("speech"), fake.add("speech")
    command(ONCE)
    for job in (requeued, ended):
        job.state, job.node = "COMPLETING", "t4"
    fake.meddle = lambda line: f"JobId={ended.id}" in line and (1, f"Job has already finished for job {ended.id}")
    code, _, told = command("slurm steer --state state --undo")
    assert code == 0 and "Put back 1 job" in told and list(fake.settings()) == [ended.id]


def test_an_account_without_shares_goes_last(fake, command):
    fake.fill("language")
    fake.meddle = lambda line: "assoc" in line and fake._sacctmgr(line).replace("speech||1", "speech||0")
    without, other = fake.add("speech", since=9000), fake.add("vision", since=1)
    command(ONCE)
    assert fake.order() == [other, without]


@pytest.mark.parametrize(("units", "fits"), [("CR_CORE", True), ("CR_CORE_MEMORY", False)])
def test_memory_is_in_the_way_only_where_slurm_schedules_it(fake, command, units, fits):
    fake.config["SelectTypeParameters"] = units
    for job in fake.fill("root"):
        job.gpus, job.gib = 1, 60
    fake.add("vision", gib=60)
    assert ("fits on idle" in command(DRY)[1]) == fits
