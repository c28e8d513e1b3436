import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from soroush_sched.cli.sweep_options import Loads
from tests.parallel.processes import dask_cluster, has_ended, wait_until

EXAMPLE = Path(__file__).parents[2] / "examples" / "sweep.toml"
GRID = [
    "-p",
    "fifo",
    "gated.py:even",
    "-c",
    "2:2:2",
    "--jobs-per-hour",
    "1",
    "2",
    "--num-jobs",
    "12",
    "--seeds",
    "0",
    "1",
]
# It waits for as long as the gate exists, which holds a sweep midway whatever the machine's speed.
GATED = """
import os, pathlib, time
import numpy as np

def even(snapshot):
    gate = pathlib.Path({gate!r})
    while gate.exists():
        gate.with_name(f"{{os.getpid()}}-{{os.getppid()}}.held").touch()
        time.sleep(0.05)
    return np.full(snapshot.throughputs.shape, 0.3)
"""
WITH_CTRL_C = "import signal; signal.signal(2, signal.default_int_handler); from soroush_sched.cli import main; main()"


@contextmanager
def sweeping(home, *arguments):
    command = [sys.executable, "-c", WITH_CTRL_C, "sweep", *GRID, *arguments]
    with subprocess.Popen(command, cwd=home, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, code=0):
    _, messages = process.communicate(timeout=300)
    assert process.returncode == code, messages
    return messages


def held(home):
    """The process of each run that waits at the gate, with its parent."""
    return [tuple(map(int, path.stem.split("-"))) for path in home.glob("*.held")]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    home = tmp_path_factory.mktemp("undisturbed")
    (home / "gated.py").write_text(GATED.format(gate=str(home / "gate")))
    with sweeping(home, "-j", "1") as process:
        finish(process)
    table = (home / "sweep" / "summary.csv").read_text()
    assert table.count(",done,") == 4
    return table


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "gated.py").write_text(GATED.format(gate=str(tmp_path / "gate")))
    (tmp_path / "gate").touch()
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(("ending", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_sweep_resumes_to_the_same_table(home, undisturbed, ending, code):
    with sweeping(home, "-j", "1") as process:
        wait_until(lambda: held(home) and list(home.glob("sweep/runs/*/result.json")))
        process.send_signal(ending)
        assert "Traceback" not in finish(process, code)
    wait_until(lambda: all(has_ended(pid) for pid, _ in held(home)))
    saved = {path: path.read_bytes() for path in home.glob("sweep/runs/*/result.json")}
    (home / "gate").unlink()
    with sweeping(home, "-j", "2") as process:
        assert "1 of 8 runs are already in sweep" in finish(process)
    assert (home / "sweep" / "summary.csv").read_text() == undisturbed
    assert all(path.read_bytes() == content for path, content in saved.items())


def test_dask_gives_the_same_table_though_a_worker_is_killed_in_a_run(home, undisturbed):
    with dask_cluster(home, workers=2) as (address, workers), sweeping(home, "--scheduler", address) as process:
        wait_until(lambda: held(home))
        run, worker = held(home)[0]
        assert worker in [each.pid for each in workers]
        os.kill(worker, signal.SIGKILL)
        wait_until(lambda: has_ended(run))
        (home / "gate").unlink()
        finish(process)
    assert (home / "sweep" / "summary.csv").read_text() == undisturbed


def test_a_timeout_is_recorded(home, command):
    code, printed, _ = command("sweep -p gated.py:even --num-jobs 5 --seeds 0 -t 0.5")
    assert code == 0 and "1 of 1 timed out" in printed


def test_a_failure_stops_no_other_run_but_sets_the_exit_code(home, command):
    (home / "bad.py").write_text("def divide(snapshot):\n    return 1 / 0\n")
    code, printed, messages = command("sweep -p bad.py:divide fifo --num-jobs 5 --seeds 0 -j 1 --json")
    assert code == 1
    assert [run["status"] for run in json.loads(printed)["runs"]] == ["failed", "done"]
    assert "ZeroDivisionError" in messages


def test_ranges_mean_what_they_do_in_gavels_two_scripts():
    assert Loads(lowest=0, highest=2, points=3).listed() == [(3600, None), (1800, None)]
    assert Loads(lowest=0, highest=20, points=3, static=True).listed() == [(0, 10), (0, 20)]
    assert Loads(fewest_jobs=10, most_jobs=20, points=2).listed() == [(0, 10), (0, 20)]
    assert len(Loads(lowest=1, highest=2).listed()) == 20


def test_flags_override_the_example_file(home, command):
    flags = "-p fifo --seeds 7 --window_start 0 -e 5 --log_dir logs -j 1 --json --report page.html"
    code, printed, _ = command(f"sweep '{EXAMPLE}' {flags}")
    assert code == 0
    runs = json.loads(printed)["runs"]
    assert [run["jobs_per_hour"] for run in runs] == [0.2, 0.4, 0.6, 0.8]
    assert {(run["cluster"], run["policy"], run["seed"], run["jobs_completed"]) for run in runs} == {
        ("8:8:8", "fifo", 7, 5)
    }
    assert "Completion time against load" in (home / "page.html").read_text()


def test_paths_in_a_file_start_from_its_folder(home, command):
    (home / "study").mkdir()
    (home / "study" / "jobs.csv").write_text("job_id,arrival,workers,duration\na,0,1,900\n")
    (home / "study" / "s.toml").write_text('trace = "jobs.csv"\npolicy = "fifo"\nseeds = [0]\nout = "saved"\n')
    assert command("sweep study/s.toml")[0] == 0
    assert ",done," in (home / "study" / "saved" / "summary.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("polices = []", "did you mean 'policies'"),
        ("seeds = [1.5]", "s.toml: seeds"),
        ("seeds = []", "empty"),
        ("timeout = [1, 2]", "one value"),
        ("seeds = [", "not valid TOML"),
        ("", "nothing to sweep"),
        ("throughput_lower_bound = 1", "both ends"),
        ("jobs_per_hour = [0]", "above 0"),
        ("num_jobs = 5\nnum_data_points = 3", "describe a range"),
        ("num_jobs = 5\ntrace = 'a.csv'", "its own jobs"),
        ("num_jobs = 5\nreport = 'jobs.csv'", ".html"),
    ],
)
def test_bad_input_exits_with_2_and_saves_nothing(home, command, text, message):
    (home / "s.toml").write_text(text)
    code, _, messages = command("sweep s.toml")
    assert code == 2 and message in messages
    assert not (home / "sweep").exists()
