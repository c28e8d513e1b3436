"""Fractional jobs are promised what fits on whole GPUs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import soroush_sched as ss
from soroush_sched.cluster.fractions import gpu_footprints
from tests.scenarios import jobs


def allocate(sizes, cluster, method="exact"):
    return ss.allocate(pd.DataFrame({"workers": sizes}), cluster, method).jobs


@pytest.mark.parametrize("method", ["exact", "aw", "gb", "eb"])
def test_five_jobs_of_six_tenths_share_three_gpus(method):
    got = allocate([0.6] * 5, "x=3", method)
    np.testing.assert_allclose(got["share"], 0.6)
    assert set(got["limited_by"]) == {"x/gpu"}


@pytest.mark.parametrize("policy", ["soroush_exact", "max_min_fairness_perf"])
def test_the_ideal_mechanism_runs_them_no_faster(policy):
    result = ss.simulate(jobs(*[(0, 600, 0.6)] * 5), "x=3", policy, ideal=True)
    np.testing.assert_allclose(result.jobs["finish"], 1000, rtol=1e-6)


@pytest.mark.parametrize(
    ("sizes", "cluster", "expected"),
    [
        ([0.4] * 5, "x=2", [0.8] * 5),
        ([0.6, 0.6, 0.4, 0.4], "x=1,y=1", [1] * 4),
        ([0.4, 0.3, 0.3, 0.7, 0.3], "x=1,y=1", [1] * 5),
        ([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9], "x=5", [1] * 9),
        ([0.7, 0.4], "x=1", [4 / 11, 7 / 11]),  # they take turns, and hold equal GPU time
        ([0.6, 0.6, 0.6, 0.2], "x=2", [2 / 3, 2 / 3, 2 / 3, 1]),
    ],
)
def test_jobs_that_fit_together_share_a_gpu(sizes, cluster, expected):
    got = allocate(sizes, cluster)
    np.testing.assert_allclose(got["share"], expected)
    assert all(limit == "ceiling" or limit.endswith("/gpu") for limit in got["limited_by"])


def gpus_needed(sizes, running):
    """The fewest GPUs, on average over time, that keep so many jobs of each size running."""
    counts = itertools.product(*(range(int(1 / size + 1e-9) + 1) for size in sizes))
    fillings = np.array([count for count in counts if np.dot(count, sizes) <= 1 + 1e-9])
    return linprog(np.ones(len(fillings)), -fillings.T, -running).fun


def test_what_is_promised_can_be_packed():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        kinds = rng.choice([0.25, 0.3, 0.35, 0.4, 0.5, 0.55, 0.6, 0.7, 0.8, 1], rng.integers(2, 10), replace=False)
        got = allocate(rng.choice(kinds, 40), "x=3,y=5")
        for pool, gpus in (("x", 3), ("y", 5)):
            running = got.groupby("workers")[f"share:{pool}"].sum()
            assert gpus_needed(running.index.to_numpy(), running.to_numpy()) <= gpus + 1e-6, seed


def test_a_job_that_is_there_part_of_the_time_has_a_whole_footprint():
    footprints = gpu_footprints(np.array([0.6, 1]), np.array([0.25, 3]), np.array([2.0]))
    assert footprints.tolist() == [[1], [1]]
