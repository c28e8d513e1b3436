"""`soroush-sched gavel`, on a stand-in checkout and, where GAVEL_DIR names one, on the real thing."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from soroush_sched.gavel import get_available_policies

UTILS = """
def get_available_policies():
    return ["own"]

def get_policy(policy_name, solver=None, seed=None):
    return type("Own", (), {"name": f"Own_{solver}"})
"""
SWEEP = """
import argparse, multiprocessing, utils

def work(name):
    return utils.get_policy(name, solver="ECOS", seed=0).name

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--start_method")
    parser.add_argument("-p", nargs="+", choices=utils.get_available_policies())
    arguments = parser.parse_args()
    with multiprocessing.get_context(arguments.start_method).Pool(1) as pool:
        print(*pool.map(work, arguments.p))
    raise SystemExit(7)
"""


def launch(*arguments, cwd=None):
    line = [sys.executable, "-m", "soroush_sched", "gavel", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, cwd=cwd, timeout=900)


@pytest.fixture
def script(tmp_path):
    (tmp_path / "utils.py").write_text(UTILS)
    (tmp_path / "scheduler.py").touch()
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts/sweep.py").write_text(SWEEP)
    return tmp_path / "scripts/sweep.py"


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_workers_know_both_gavels_policies_and_ours(script, start_method):
    done = launch(script, "--start_method", start_method, "-p", "own", "soroush_aw_packed", "soroush_gb_paper(U=1)")
    names = "Own_ECOS MaxMinFairness_Soroush_AW_Packing MaxMinFairness_Soroush_GB_PAPER_Perf\n"
    assert (done.stdout, done.returncode) == (names, 7), done.stderr


def test_a_wrong_option_is_a_message(script):
    done = launch(script, "--start_method", "fork", "-p", "soroush_gb_paper(beta=1)")
    assert done.returncode == 2 and "it takes alpha, bins" in done.stderr and "Traceback" not in done.stderr


def test_help_after_the_script_is_the_scripts(script):
    assert "soroush_exact" in launch(script, "--help").stdout


def test_a_checkout_that_cannot_be_imported(script):
    (script.parent.parent / "utils.py").write_text("import a_package_that_gavel_needs")
    done = launch(script)
    assert done.returncode == 2 and "a_package_that_gavel_needs" in done.stderr and "Traceback" not in done.stderr


def test_a_script_outside_a_checkout(tmp_path):
    (tmp_path / "mine.py").touch()
    done = launch(tmp_path / "mine.py", cwd=tmp_path)
    assert done.returncode == 2 and "scheduler/ folder" in done.stderr


@pytest.fixture
def scheduler():
    if "GAVEL_DIR" not in os.environ:
        pytest.skip("GAVEL_DIR does not name a working checkout of Gavel")
    return Path(os.environ["GAVEL_DIR"]) / "scheduler"


def replay(scheduler, policy, trace, cluster):
    driver, trace = "scripts/drivers/simulate_scheduler_with_trace.py", f"traces/physical_cluster/{trace}.trace"
    done = launch(driver, "-t", trace, "-p", policy, "-c", cluster, "--seed", 0, cwd=scheduler)
    assert done.returncode == 0, done.stderr[-2000:]
    return float(re.search(r"Average job completion time: ([\d.]+)", done.stdout)[1])


@pytest.mark.gavel
def test_exact_is_within_two_percent_of_gavels_water_filling(scheduler):
    ours, theirs = (
        replay(scheduler, policy, "max_min_fairness", "8:16:24")
        for policy in ("soroush_exact", "max_min_fairness_water_filling_perf")
    )
    assert ours == pytest.approx(theirs, rel=0.02)


@pytest.mark.gavel
@pytest.mark.parametrize("policy", get_available_policies())
def test_gavels_trace_driver_gives_the_completion_time_of_its_own_water_filling(scheduler, policy):
    # What max_min_fairness_water_filling_packed and _perf give on this trace.
    gavels = 12_533 if policy.endswith("_packed") else 14_546
    tolerance = 0.06 if policy == "soroush_gb_paper" else 0.02  # it trades fairness for throughput inside a bin
    assert replay(scheduler, policy, "medium_test", "4:4:4") == pytest.approx(gavels, rel=tolerance)


@pytest.mark.gavel
def test_gavels_sweep_finishes(scheduler, tmp_path):
    load = ["-c", "2:2:2", "-a", 2, "-b", 2, "-n", 1, "-s", 0, "-e", 20, "-f", 7200, "--seeds", 0, "-j", 2]
    sweep = "scripts/sweeps/run_sweep_continuous.py"
    done = launch(sweep, "-l", tmp_path, *load, "-p", *get_available_policies(), cwd=scheduler)
    assert done.returncode == 0, done.stderr[-2000:]
    logs = [log.read_text() for log in tmp_path.rglob("*.log")]
    assert len(logs) == len(get_available_policies()) and all("Average job completion time" in log for log in logs)
