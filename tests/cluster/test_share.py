import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.allocators.lp.solvers import solver_or_stand_in
from soroush_sched.allocators.metrics import worst_part
from soroush_sched.traces.generator import paper_snapshot

METHODS = ["aw", "priced", "gb", "eb", "exact"]
GPUS = {"paper": 256, "crowded": 64, "roomy": 512, "distinct": 256}
# The least fairness and the worst job over 40 seeds, rounded down as the performance page prints them.
LEAST = {
    "aw": {"paper": (0.964, 0.91), "crowded": (0.977, 0.95), "roomy": (0.954, 0.90), "distinct": (0.964, 0.91)},
    "priced": {"paper": (0.998, 0.99), "crowded": (0.999, 0.99), "roomy": (0.996, 0.98), "distinct": (0.998, 0.99)},
    "gb": {"paper": (0.998, 0.90), "crowded": (0.995, 0.99), "roomy": (0.959, 0.92), "distinct": (0.997, 0.86)},
    "eb": {"paper": (0.999, 0.99), "crowded": (0.999, 0.99), "roomy": (0.991, 0.99), "distinct": (0.999, 0.99)},
}


def assert_fair_enough(name, jobs, exact):
    for method, least in LEAST.items():
        answer, (fairness, worst_job) = ss.share_gpus(*jobs, [GPUS[name]] * 3, method), least[name]
        assert ss.fairness(answer.throughput, exact) >= fairness, method
        assert worst_part(answer.throughput, exact) >= worst_job, method
        assert (answer.shares.sum(axis=1) <= 1 + 1e-12).all()
        assert (np.asarray(jobs[1]) @ answer.shares <= GPUS[name] * (1 + 1e-12)).all()


@pytest.mark.reference
@pytest.mark.parametrize("name", GPUS)
def test_reference_snapshots(shared, name):
    table = pd.read_csv(shared / f"reference/snapshots/{name}_1024.csv")
    jobs = table[["k80", "p100", "v100"]], table["workers"], table["priority"]
    shares = ss.share_gpus(*jobs, [GPUS[name]] * 3).shares
    np.testing.assert_allclose((shares * jobs[0]).sum(axis=1), table["exact_throughput"], rtol=1e-6)
    assert_fair_enough(name, jobs, table["exact_throughput"].to_numpy())


@pytest.mark.reference
@pytest.mark.parametrize("name", GPUS)
def test_fairness_on_other_seeds(shared, name):
    table = ss.read_throughputs(shared / "data/gavel/simulation_throughputs.json")
    for seed in range(1, 6):
        jobs = paper_snapshot(1024, seed, table, perturb=0.1 * (name == "distinct"))[:3]
        assert_fair_enough(name, jobs, ss.share_gpus(*jobs, [GPUS[name]] * 3).throughput)


def test_each_job_takes_the_gpu_where_it_gains_most():
    shares = ss.share_gpus([[4, 1], [1, 4]], [1, 1], [1, 1], [1, 1]).shares
    np.testing.assert_allclose(shares, np.eye(2))


@pytest.mark.parametrize("method", METHODS)
def test_gpu_time_goes_by_priority_whatever_the_size(method):
    shares = ss.share_gpus([[5], [9], [2]], [1, 2, 4], [1, 1, 2], [2], method).shares
    np.testing.assert_allclose(shares[:, 0] * [1, 2, 4], [0.5, 0.5, 1], rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
class TestEdgeCases:
    def test_no_jobs(self, method):
        assert ss.share_gpus([], [], [], [4, 4], method).shares.shape == (0, 2)

    def test_one_job_takes_its_best_gpu(self, method):
        shares = ss.share_gpus([[2, 3, 1]], [1], [1], [4, 4, 4], method).shares
        np.testing.assert_allclose(shares, [[0, 1, 0]], atol=1e-3)

    def test_zero_throughput_gets_no_share(self, method):
        shares = ss.share_gpus([[0, 2], [0, 0], [3, 1]], [1, 1, 1], [1, 1, 1], [1, 1], method).shares
        assert shares[0, 0] == 0 and not shares[1].any()
        np.testing.assert_allclose(shares[[0, 2], [1, 0]], 1, atol=0.05 if method == "aw" else 1e-6)
        assert not ss.share_gpus([[0, 0]], [1], [1], [1, 1], method).shares.any()

    def test_a_type_with_no_gpus(self, method):
        shares = ss.share_gpus([[9, 1], [9, 1], [9, 0]], [1, 1, 1], [1, 1, 1], [0, 1], method).shares
        np.testing.assert_allclose(shares, [[0, 0.5], [0, 0.5], [0, 0]])
        assert not ss.share_gpus([[1, 1]], [1], [1], [0, 0], method).shares.any()

    def test_weights_a_million_times_apart(self, method):
        shares = ss.share_gpus([[1], [1]], [1, 1], [1, 1e6], [1], method).shares
        np.testing.assert_allclose(shares[:, 0], np.array([1, 1e6]) / (1 + 1e6), rtol=1e-5)

    def test_any_number_of_gpu_types(self, method):
        speeds = np.random.default_rng(0).uniform(1, 9, (30, 7))
        np.testing.assert_allclose(ss.share_gpus(speeds, [1] * 30, [1] * 30, [2] * 7, method).shares.sum(axis=0), 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, np.nan]], [1], [1], [1, 1]), r"throughputs\[0, 1\] is nan"),
        (([[-1]], [1], [1], [1]), r"throughputs\[0, 0\] is -1"),
        (([[1]], [0], [1], [1]), r"workers\[0\] is 0"),
        (([[1]], [1], [np.inf], [1]), r"priorities\[0\] is inf"),
        (([[1]], [1], [1], [-2]), r"capacity\[0\] is -2"),
        (([[1, 2]], [1], [1], [1]), "1 GPU types"),
        (([[1]], [1, 1], [1], [1]), "each of the 1 jobs"),
        (([[1], [1, 2]], [1, 1], [1, 1], [1]), "not an array of numbers"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        ss.share_gpus(*arguments)


@pytest.mark.parametrize("solver", ["ECOS", "CLARABEL"])
def test_an_imprecise_solver_is_right_or_says_that_it_failed(solver):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        jobs = rng.uniform(1, 9, (6, 3)), np.ones(6), rng.choice([1, 1e6], 6), [1, 1, 1]
        try:
            throughput = ss.share_gpus(*jobs, solver=solver).throughput
        except ss.SolverError as error:
            assert any(words in str(error) for words in (solver, solver_or_stand_in(solver), "did not settle"))
        else:
            np.testing.assert_allclose(throughput, ss.share_gpus(*jobs).throughput, rtol=0.011)
