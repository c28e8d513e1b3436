import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import soroush_sched as ss
from soroush_sched.cli import console
from soroush_sched.cli.spelling import UNSUPPORTED
from soroush_sched.policies.registry import BUILT_IN, SCHEDULERS

TRACE = "job_id,arrival,duration,workers\n[bold]a,0,720,1\nb,0,360,1\n"


def test_json_is_alone_on_standard_output(command):
    code, out, err = command("simulate --lam 1200 --num-jobs 20 --json")
    summary = json.loads(out)
    assert code == 0 and summary["jobs_completed"] == 20 and "modelled" in err
    assert {"avg_jct", "makespan", "utilization", "wall_seconds"} <= set(summary)
    assert summary["avg_jct"] == ss.simulate(ss.Workload(1200, 20)).summary["avg_jct"]


def test_out_saves_the_whole_configuration_from_gavels_spellings(command):
    flags = "--cluster_spec 4:4:4 --num_gpus_per_server 4:2:1 --time_per_iteration=120 -l 900 -f 600 -s 2 -e 6 -m -v"
    assert (
        command(f"simulate {flags} --simulate-steady-state --assign_SLOs --skip_unrunnable -p fifo --out saved")[0] == 0
    )
    config = ss.read_result("saved").config
    assert (config["policy"], len(config["cluster"]), config["workload"]["initial_gpus"]) == ("fifo", 7, [4, 4, 4])
    assert (config["settings"]["round_length"], config["settings"]["window"]) == (120, [2, 6])
    assert config["workload"]["slos"] and config["throughputs"]["modelled"]


@pytest.mark.parametrize("flag", UNSUPPORTED)
def test_a_flag_of_gavels_that_we_lack_says_so(command, flag):
    spelled = flag[:2] + flag[2:].replace("-", "_")
    code, _, err = command(f"simulate --lam 1 {spelled} 1")
    assert code == 2 and f"Gavel's {spelled} is not supported" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate", "there is no workload"),
        ("simulate -t trace.csv --lam 5", "a trace has its own jobs"),
        ("simulate -t absent.csv", "absent.csv"),
        ("simulate -t trace.csv -c 1:2", "1:2"),
        ("simulate -t trace.csv --out trace.csv", "a file is in the way"),
        ("simulate --lam 0", "--lam must be above 0"),
        ("compare -t trace.csv -p fifo fifo", "two policies are named fifo"),
        ("compare -t trace.csv -p fifo isolate", "did you mean 'isolated'"),
        ("allocate trace.csv", "and a cluster"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, line, message):
    Path("trace.csv").write_text(TRACE)
    code, out, err = command(line)
    assert (code, out, err.count("error: ")) == (2, "", 1) and message in err


def test_an_overloaded_run_exits_1(command):
    code, _, err = command("simulate -c 1:1:1 --lam 10 -s 500 -e 600")
    assert code == 1 and "overloaded" in err


def test_a_long_run_shows_progress(command, monkeypatch):
    monkeypatch.setattr(console, "LOG_EVERY_SECONDS", 0.0)
    assert "soroush_exact: 5 of 5 jobs done" in command("simulate --num-jobs 5")[2]


def test_compare_takes_lists_and_saves_each_policy(command):
    Path("trace.csv").write_text(TRACE)
    out = command("compare -t trace.csv -c x=1 -p fifo_perf,soroush_aw allox --json --out saved")[1]
    assert [summary["avg_jct"] for summary in json.loads(out).values()] == [900, 900, 720]
    assert ss.read_result("saved/allox").summary["avg_jct"] == 720


def test_allocate_prints_and_saves_names_as_they_are(command):
    Path("trace.csv").write_text(TRACE.replace("\nb,", "\n=b\x1b[2J,"))
    code, out, _ = command("allocate trace.csv -c x=1 --out saved")
    assert code == 0 and "[bold]a" in out and "=b\\x1b[2J" in out and "x/gpu" in out
    assert "\n'=b" in Path("saved/shares.csv").read_text()
    assert json.loads(command("allocate -t trace.csv -c x=1 --json")[1])["jobs"][0]["share:x"] == pytest.approx(0.5)


def test_policies_has_a_line_for_each(command):
    assert [line.split()[0] for line in command("policies")[1].splitlines()[2:]] == [*BUILT_IN, *SCHEDULERS]


def test_solve(command):
    problem = {
        "resources": {"e": 3},
        "paths": {"p": ["e"]},
        "demands": [{"paths": {"p": 1}, "weight": w} for w in (1, 2)],
    }
    Path("problem.json").write_text(json.dumps(problem))
    assert json.loads(command("solve problem.json --method gb --alpha 1.5 --json")[1])["utility"] == pytest.approx(
        {"0": 1, "1": 2}
    )


def test_help_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "soroush_sched", "--help"]
    imported = {
        row.rpartition("|")[2].strip()
        for row in subprocess.run(line, capture_output=True, text=True).stderr.splitlines()
    }
    assert "typer" in imported and not imported & {"numpy", "pandas", "numba", "scipy", "cvxpy", "matplotlib"}


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """Root can write anywhere, so numba is told to look only in a place that cannot exist."""
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file/cache"),
    }
    script = "import soroush_sched as ss; print(ss.share_gpus([[1], [1]], [1, 1], [1, 3], [1], 'aw').shares[1, 0])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | nowhere)
    assert float(done.stdout) == pytest.approx(0.75), done.stderr
