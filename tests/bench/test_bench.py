"""The benchmark's own workings. Nothing here asserts on a time."""

import json
from types import SimpleNamespace

import pytest

import soroush_sched as ss
from soroush_sched.bench.gavel_allocation import water_filling
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import faster, under
from soroush_sched.bench.suites import SUITES
from soroush_sched.bench.yardsticks import PLAIN_LPS, PlainLp


def test_a_row_is_met_only_if_all_of_its_target_is():
    assert [faster("w", 1, other, "it", 3).met for other in (2.9, 3)] == [False, True]
    assert [under("w", seconds, 2, mib, 10).met for seconds, mib in ((1, 9), (3, 9), (1, 11))] == [True, False, False]


def test_the_plain_lps_are_the_same_problems_as_ours():
    jobs = ss.paper_snapshot(200, perturb=0.1)
    weight = jobs.priorities * jobs.throughputs.mean(axis=1) / jobs.workers
    exact, gb, eb = (ss.share_gpus(*jobs[:4], method).throughput for method in ("exact", "gb", "eb"))
    assert (PlainLp(jobs).gavel_max_min() / weight).min() == pytest.approx((exact / weight).min(), rel=1e-5)
    assert ss.fairness(PlainLp(jobs).equi_depth_binner("CLARABEL"), eb) > 0.999
    assert PlainLp(jobs).geometric_binner("CLARABEL").sum() == pytest.approx(gb.sum(), rel=0.02)
    for method in ("gb_paper", "eb_paper"):
        ours = ss.share_gpus(*jobs[:4], method).throughput
        assert ss.fairness(PLAIN_LPS[method](PlainLp(jobs), "CLARABEL"), ours) > 0.999


@pytest.mark.slow
def test_every_part_runs_without_the_reference_folder():
    rows = [
        row for name, parts in SUITES.items() if name != "wan" for part in parts for row in part(Inputs(quick=True))
    ]
    assert sum("as recorded" in row.measured for row in rows) == 6
    assert sum(row.measured.startswith("not run") for row in rows) == 13


@pytest.mark.slow
def test_the_command_gives_each_row_its_target_and_memory(command):
    code, out, _ = command("bench allocators --quick --json")
    rows = json.loads(out)["allocators"]
    assert code == 0 and [row["target"] for row in rows[:5]] == ["", "100×", "20×", "10×", "8×"]
    assert all(row["met"] is None and "peak_mib" in row for row in rows)


@pytest.mark.parametrize("arguments", ["alocators", "--gavel absent", "--reference absent"])
def test_bad_arguments(command, arguments):
    assert command(f"bench {arguments}")[0] == 2


def test_gavels_water_filling_is_not_timed_without_the_solver_that_it_needs(tmp_path):
    (tmp_path / "policies").mkdir()
    (tmp_path / "policies/max_min_fairness_water_filling.py").write_text("MaxMinFairnessWaterFillingPolicyWithPerf = 0")
    (tmp_path / "cvxpy.py").write_text("def installed_solvers(): return ['ECOS']")
    with pytest.raises(ss.RunError, match="lacks cvxopt"):
        list(water_filling(SimpleNamespace(gavel=tmp_path, gavel_python=None, quick=True, seed=0, table=lambda: None)))
