"""The policies that bring their own mechanism: fcfs, easy, recorded, and what they have in common with slurm."""

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import ServerEvent
from soroush_sched.errors import InputError, InputWarning
from soroush_sched.policies.registry import SCHEDULERS
from tests.scenarios import TABLE, jobs, servers, stays, typed
from tests.simulator.test_properties import assert_gangs_are_whole, assert_never_oversubscribed, random_case

pytestmark = pytest.mark.filterwarnings("ignore::soroush_sched.errors.InputWarning")
QUEUES = ("fcfs", "easy", "slurm")


def starts(workload, cluster, policy, **options):
    return ss.simulate(workload, cluster, policy, **options).jobs["start"].tolist()


def test_under_fcfs_nobody_overtakes():
    assert starts(jobs((0, 100, 3), (1, 100, 4), (2, 10, 1)), "x=4", "fcfs") == [0, 100, 200]


@pytest.mark.parametrize(("limit", "start"), [(98, 2), (99, 200)])
def test_easy_backfills_by_the_limit_and_not_the_duration(limit, start):
    workload = jobs((0, 100, 3), (1, 100, 4), (2, 10, 1), time_limit=[100, 100, limit])
    assert starts(workload, "x=4", "easy") == [0, 100, start]


def test_easy_lets_long_jobs_have_only_what_the_first_leaves_over():
    workload = jobs((0, 100, 9), (1, 100, 14), (2, 900, 2), (3, 900, 1), time_limit=[100, 100, 900, 900])
    assert starts(workload, "x=16", "easy") == [0, 100, 2, 200]


def counted_easy(rows, gpus):
    """EASY as it is published, for one pool of processors."""
    start, running, queue, waiting_to_come = {}, [], [], list(range(len(rows)))
    while len(start) < len(rows):
        now = min([rows[job][0] for job in waiting_to_come[:1]] + [start[job] + rows[job][1] for job in running])
        running = [job for job in running if start[job] + rows[job][1] > now]
        while waiting_to_come and rows[waiting_to_come[0]][0] <= now:
            queue.append(waiting_to_come.pop(0))
        shadow = None
        for job in list(queue):
            free, (_, _, size, limit) = gpus - sum(rows[each][2] for each in running), rows[job]
            if size > free and shadow is None:
                ends = [(start[each] + rows[each][3], rows[each][2]) for each in running]
                room = {end: free + sum(held for other, held in ends if other <= end) for end, _ in ends}
                shadow = min(end for end in room if room[end] >= size)
                extra = room[shadow] - size
            elif size <= free and (shadow is None or now + limit <= shadow or size <= extra):
                if shadow is not None and now + limit > shadow:
                    extra -= size
                start[job] = now
                running.append(job)
                queue.remove(job)
    return [start[job] for job in range(len(rows))]


@pytest.mark.parametrize("seed", range(3))
def test_easy_on_servers_is_the_published_algorithm(seed):
    rng = np.random.default_rng(seed)
    duration = rng.integers(1, 300, 200)
    columns = (
        np.cumsum(rng.integers(0, 60, 200)),
        duration,
        rng.integers(1, 14, 200),
        duration * rng.integers(1, 4, 200),
    )
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    assert starts(jobs(*rows, time_limit=columns[3]), "x=28", "easy") == counted_easy(rows, 28)


@pytest.mark.parametrize("policy", QUEUES)
def test_a_job_takes_the_fastest_gpus_that_are_free(policy):
    result = ss.simulate(jobs(typed("quick", 400), typed("quick", 400)), "old=1,new=1", policy, throughputs=TABLE)
    assert result.jobs["finish"].tolist() == pytest.approx([100, 400], abs=1)


@pytest.mark.parametrize("policy", QUEUES)
def test_a_job_whose_servers_are_down_holds_nobody_up(policy):
    cluster = servers(("big", 4), ("small", 1))
    events = [ServerEvent(0, "fail", cluster.servers[0]), ServerEvent(500, "return", cluster.servers[0])]
    assert starts(jobs((10, 50, 4), (20, 50, 1)), cluster, policy, events=events) == pytest.approx([500, 20], abs=1)


@pytest.mark.parametrize("failures", [False, True])
@pytest.mark.parametrize("policy", QUEUES)
def test_random_clusters(policy, failures):
    for seed in range(10):
        workload, cluster, events, options = random_case(seed + 50 * failures, failures)
        rng = np.random.default_rng(seed)
        workload["time_limit"] = rng.choice([np.nan, 600, 3000, 20_000], len(workload))
        workload["gpus_per_node"] = np.where((rng.random(len(workload)) < 0.4) & (workload["workers"] >= 1), 1, np.nan)
        result = ss.simulate(
            workload, cluster, policy, throughputs=TABLE, events=events, skip_unrunnable=True, **options
        )
        assert result.summary["jobs_completed"] == len(result.jobs) > 0
        assert failures or result.summary["preemptions"] == 0
        np.testing.assert_allclose(result.jobs["steps_done"], result.jobs["steps"], rtol=1e-12)
        assert (result.jobs["start"] >= result.jobs["arrival"]).all()
        assert_never_oversubscribed(result.timeline, cluster, events)
        assert_gangs_are_whole(result, False)


@pytest.mark.parametrize("policy", QUEUES)
def test_an_endless_workload_is_generated_as_far_as_it_is_needed(policy):
    workload = ss.Workload(lam=60, seed=1, multi_gpu=True)
    endless = ss.simulate(workload, "2000:2000:2000", policy, window=(0, 30))
    assert len(endless.jobs) > 1530
    assert endless.summary["jobs_completed"] == 30


@pytest.mark.parametrize("policy", ["easy", "slurm"])
def test_missing_time_limits_are_owned_up_to(policy):
    with pytest.warns(InputWarning, match="1 of 2 jobs have no time limit"):
        ss.simulate(jobs((0, 5), (0, 5), time_limit=[60, np.nan]), "x=1", policy)


@pytest.mark.parametrize("policy", SCHEDULERS)
def test_they_take_no_other_mechanism(policy):
    with pytest.raises(InputError, match="mechanism of its own"):
        ss.simulate(jobs((0, 5)), "x=1", f"{policy}@leases")


def test_recorded_jobs_run_when_and_where_they_did():
    workload = jobs((0, 10, 1), (0, 10, 4), recorded_start=[7, 3], recorded_nodes=["s2", "s[0-1]"])
    result = ss.simulate(workload, servers(("x", 4), ("x", 4), ("y", 1)), "recorded")
    assert stays(result) == [("1", "s0", 3, 13), ("1", "s1", 3, 13), ("0", "s2", 7, 17)]
    assert result.jobs["wait"].tolist() == [7, 3]


def test_a_record_that_no_longer_fits_runs_all_the_same():
    workload = jobs((0, 10, 2), (0, 10, 2), (0, 10, 0.5), (20, 10, 2), recorded_start=[0, 1, 2, 20])
    cluster = servers(("x", 2))
    events = [ServerEvent(5, "fail", cluster.servers[0])]
    with pytest.warns(InputWarning, match="2 jobs found no room"):
        result = ss.simulate(
            workload.assign(recorded_nodes=["s0", "gone", "s0", "a["]), cluster, "recorded", events=events
        )
    assert result.jobs["finish"].tolist() == [10, 11, 12, 30]


@pytest.mark.parametrize("seed", range(5))
def test_any_record_is_played_back_to_the_second(seed):
    workload, cluster, events, options = random_case(seed, True)
    waits = np.random.default_rng(seed).uniform(0, 500, len(workload))
    workload = workload.assign(job_id=workload.index.astype(str), recorded_start=workload["arrival"] + waits)
    result = ss.simulate(
        workload, cluster, "recorded", throughputs=TABLE, events=events, skip_unrunnable=True, **options
    )
    np.testing.assert_allclose(result.jobs["wait"], waits[result.jobs["job_id"].astype(int)], atol=1e-6)


def test_recorded_needs_a_record():
    with pytest.raises(InputError, match="needs to know when jobs really started"):
        ss.simulate(jobs((0, 5)), "x=1", "recorded")


def test_they_run_in_a_sweep():
    done = ss.sweep(ss.Workload(3600, 10), "4:4:4", QUEUES, seeds=[0], processes=1)
    assert done.table["status"].tolist() == ["done"] * 3


@pytest.mark.reference
@pytest.mark.parametrize(("policy", "mean_wait"), [("easy", 6834.6), ("fcfs", 353_776.4)])
def test_the_kth_log(shared, policy, mean_wait):
    [log] = (shared / "data/swf").glob("*.swf*")
    assert ss.simulate(log, "sp2=100", policy).summary["avg_wait"] == pytest.approx(mean_wait, rel=0.01)
