import math

import numpy as np
import pandas as pd
import pytest

from soroush_sched.errors import InputError
from soroush_sched.files.write import read_own_csv
from soroush_sched.job_types.catalog import JOB_TYPES
from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.job_types.readers import read_throughputs
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.traces.generator import Workload, paper_snapshot

TABLE = modelled_table()


@pytest.mark.reference
@pytest.mark.parametrize(("seed", "varied"), [(0, False), (1, True)])
def test_a_seed_gives_gavels_jobs_exactly(shared, seed, varied):
    table = read_throughputs(shared / "data/gavel/simulation_throughputs.json")
    expected = read_own_csv(shared / f"reference/generator/seed{seed}.csv", ["job_id"])
    jobs = Workload(1200, 40, seed, multi_gpu=varied, multi_priority=varied).trace(table).jobs
    assert jobs[expected.columns].to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize("count", [0, 3, 30])
def test_a_longer_trace_starts_with_the_shorter(count):
    workload = Workload(100, multi_gpu=True, multi_priority=True, slos=True, initial_gpus=(4, 8))
    longer = workload.trace(TABLE, 60).jobs
    pd.testing.assert_frame_equal(workload.trace(TABLE, count).jobs, longer[:count], check_dtype=count > 0)


def test_a_steady_state_start_fills_the_gpus_before_the_usual_arrivals():
    arrivals = Workload(100, 10, initial_gpus=(2, 3)).trace(TABLE).jobs["arrival"].tolist()
    assert arrivals == [0] * 5 + Workload(100, 5).trace(TABLE).jobs["arrival"].tolist()


def test_a_fixed_duration_is_the_time_on_a_v100():
    jobs = Workload(num_jobs=20, fixed_duration=500, multi_gpu=True).trace(TABLE).jobs
    assert (jobs["arrival"] == 0).all()
    for job in jobs.itertuples():
        assert job.steps / TABLE.speeds(job.job_type, job.workers)[0] == pytest.approx(500)


def test_slos_change_nothing_else():
    jobs = Workload(10, 50, slos=True).trace(TABLE).jobs
    assert set(jobs["slo"]) == {1.2, 2, 10}
    assert jobs.assign(slo=math.nan).equals(Workload(10, 50).trace(TABLE).jobs)


@pytest.mark.parametrize(
    "fields",
    [
        {"lam": -1},
        {"lam": math.nan},
        {"num_jobs": 0},
        {"num_jobs": 2.5},
        {"fixed_duration": 0},
        {"initial_gpus": (-1,)},
    ],
)
def test_bad_values_are_refused(fields):
    with pytest.raises(InputError):
        Workload(**fields)


def test_a_trace_needs_an_end_and_all_of_the_types():
    with pytest.raises(InputError, match="no end"):
        Workload().trace(TABLE)
    with pytest.raises(InputError, match="26 types"):
        Workload(num_jobs=1).trace(ThroughputTable(["t4"], {("net", 1): [1]}))


def test_the_snapshot_follows_the_papers_distribution():
    snapshot = paper_snapshot(20_000, 0, TABLE)
    assert snapshot.capacity.tolist() == [5000] * 3
    assert set(snapshot.priorities) == {1, 2, 4, 8}
    shares = [np.mean(snapshot.workers == count) for count in (1, 2, 4, 8)]
    assert shares == pytest.approx([0.7, 0.1, 0.15, 0.05], abs=0.01)
    assert len(set(snapshot.job_types[snapshot.workers == 1])) == 26
    assert set(snapshot.job_types[snapshot.workers > 1]) == set(range(19))
    for speeds, workers, index in zip(snapshot.throughputs[:50], snapshot.workers, snapshot.job_types, strict=False):
        assert speeds.tolist() == TABLE.speeds(JOB_TYPES[index].name, workers).tolist()


def test_perturbing_makes_the_same_jobs_distinct():
    ratio = paper_snapshot(500, 1, TABLE, 0.1).throughputs / paper_snapshot(500, 1, TABLE).throughputs
    assert 0.09 < abs(ratio - 1).max() <= 0.1
    assert len(np.unique(ratio)) == ratio.size
