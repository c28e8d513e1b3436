"""What holds on any cluster, read back from the timeline."""

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import ServerEvent
from soroush_sched.policies.registry import BUILT_IN
from tests.scenarios import TABLE, jobs, servers, typed

pytestmark = pytest.mark.filterwarnings("ignore::soroush_sched.errors.InputWarning")
POLICIES = sorted(BUILT_IN)


def random_case(seed, failures, largest=6):
    rng = np.random.default_rng(seed)
    shapes = [
        (rng.choice(["new", "old"]), rng.choice([0, 1, 2, 4, 4]), rng.choice([8, 32]), rng.choice([32, 128]))
        for _ in range(3)
    ]
    cluster = servers(("new", 2, 16, 64), *(shapes[shape] for shape in rng.integers(3, size=rng.integers(1, 6))))
    count = int(rng.integers(5, 30))
    workers = np.minimum(rng.choice([0, 0.25, 0.6, 1, 1, 1, 1, 2, 3, 6], count), largest)
    has_type = (rng.random(count) < 0.5) & (workers > 0)
    workload = pd.DataFrame(
        {
            "arrival": rng.uniform(0, 6000, count) * (rng.random(count) < 0.7),
            "workers": workers,
            "job_type": np.where(has_type, rng.choice(["quick", "light", "light", "fussy"], count), ""),
            "steps": np.where(has_type, rng.uniform(10, 5000, count), np.nan),
            "duration": rng.uniform(10, 5000, count),
            "priority": rng.choice([1, 5], count),
            "cpus": rng.uniform(0.5, 9, count) * np.maximum(workers, 1),
            "memory_gib": rng.uniform(1, 40, count) * np.maximum(workers, 1),
            "gpu_types": rng.choice(["", "", "", "new"], count),
            "team": rng.choice(["a", "b"] if seed % 3 == 0 else [""], count),
            "slo": rng.choice([1.2, 10], count),
        }
    )
    events = []
    for server in cluster.servers if failures else ():
        times = np.sort(rng.uniform(0, 9000, 2 * rng.integers(3)))
        events += [ServerEvent(time, ("fail", "return")[turn % 2], server) for turn, time in enumerate(times)]
    options = {"preemption_overhead": 30.0 * (seed % 2), "allocation_delay": 500.0 * (seed % 5 == 0)}
    return workload, cluster, events, options | {"spanning_slowdown": seed % 4 == 0}


def assert_never_oversubscribed(timeline, cluster, events):
    for server in cluster.servers:
        here = timeline[timeline["server"] == server.name]
        moments = here["start"].to_numpy()[:, None] + 1e-6
        present = (here["start"].to_numpy() <= moments) & (moments < here["end"].to_numpy())
        held = present @ here[["gpus", "cpus", "memory_gib"]].to_numpy()
        assert (held <= np.array([server.gpus, server.cpus, server.memory_gib]) + 1e-6).all()
        outages = [event.time for event in events if event.server == server]
        for failed, returned in zip(outages[::2], outages[1::2], strict=True):
            assert not ((here["start"] < returned) & (here["end"] > failed + 1e-6)).any()


def assert_gangs_are_whole(result, packed):
    gangs = result.timeline.groupby(["job_id", "start"]).agg(
        gpus=("gpus", "sum"), types=("gpu_type", "nunique"), ends=("end", "nunique"), end=("end", "max")
    )
    workers = result.jobs.set_index("job_id")["workers"][gangs.index.get_level_values(0)].to_numpy()
    assert (np.isclose(gangs["gpus"], workers) | (packed & np.isclose(gangs["gpus"], workers / 2))).all()
    assert (gangs[["types", "ends"]] == 1).all(axis=None)
    gangs = gangs.reset_index()
    assert (gangs.groupby("job_id")["end"].shift().fillna(0) <= gangs["start"] + 1e-6).all()


@pytest.mark.parametrize("failures", [False, True])
@pytest.mark.parametrize("policy", POLICIES)
def test_random_clusters(policy, failures):
    repeats = 12 if policy in ("soroush_aw", "soroush_exact") else 2
    for seed in range(100 * POLICIES.index(policy), 100 * POLICIES.index(policy) + repeats):
        workload, cluster, events, options = random_case(seed + 50 * failures, failures, 1 if policy == "allox" else 6)
        result = ss.simulate(
            workload, cluster, policy, throughputs=TABLE, events=events, skip_unrunnable=True, **options
        )
        assert result.summary["jobs_completed"] == len(result.jobs)
        assert len(result.jobs) + sum(result.summary["skipped"].values()) == len(workload)
        np.testing.assert_allclose(result.jobs["steps_done"], result.jobs["steps"], rtol=1e-12)
        assert (result.jobs["start"] >= result.jobs["arrival"]).all()
        assert_never_oversubscribed(result.timeline, cluster, events)
        assert_gangs_are_whole(result, BUILT_IN[policy].variant == "packed")


@pytest.mark.parametrize("seed", range(6))
def test_steady_jobs_receive_their_shares(seed):
    rng = np.random.default_rng(seed)
    rows = [(0, 1e9, workers) for workers in rng.choice([1, 1, 1, 2], 40)]
    workload = jobs((0, 1e5), *rows, cpus=rng.uniform(1, 6, 41), memory_gib=8, priority=rng.choice([1, 2], 41))
    cluster = servers(("x", 8, 64, 256), ("x", 8, 64, 256), ("y", 4, 32, 256))
    result = ss.simulate(workload, cluster, window=(0, 1))
    shares = ss.allocate(workload, cluster).jobs["share"]
    np.testing.assert_allclose(result.jobs["run_seconds"] / result.summary["makespan"], shares, rtol=0.05)


def test_what_fragmentation_costs_shows_as_a_shortfall():
    """Two servers of 10 CPUs are owed to three jobs of 6 all the time, but hold only two."""
    result = ss.simulate(jobs(*[(0, 72_000)] * 3, cpus=6, memory_gib=1), servers(("x", 4, 10, 8), ("x", 4, 10, 8)))
    assert result.summary["share_shortfall"] == pytest.approx(1 / 3, abs=0.01)
    np.testing.assert_allclose(result.jobs["shortfall_seconds"], 36_000, rtol=0.02)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("ideal", [False, True])
def test_every_job_finishes_with_or_without_job_types(policy, ideal):
    workload, cluster, *_ = random_case(POLICIES.index(policy), False, 1)
    only_durations = workload.head(8).assign(steps=np.nan, workers=1, arrival=0)
    cannot_pair = jobs(typed("quick", 500), typed("fussy", 500))
    for each, on in ((workload, cluster), (only_durations, "new=1"), (cannot_pair, "new=1")):
        result = ss.simulate(each, on, policy, throughputs=TABLE, ideal=ideal, skip_unrunnable=True)
        assert result.summary["jobs_completed"] == len(result.jobs) > 0
