"""What an install must do on each system. `make test-lowest` runs the commands on the lowest versions allowed."""

import configparser
import json
import os
import shlex
import subprocess
import sys

import pytest
from packaging.requirements import Requirement

from tests.conftest import ROOT

# As sitecustomize.py, so that child processes lack these too. SIGKILL stays, since `Popen.kill` needs it on Unix.
WITHOUT_UNIX = """
import os, signal, sys

for name in "fcntl grp pty pwd readline resource syslog termios tty".split():
    sys.modules[name] = None
for name in '''chown fchmod fchown getegid geteuid getgid getloadavg getpgid getuid killpg mkfifo mknod nice pread
        sched_getaffinity setsid statvfs sysconf O_DIRECTORY O_NOFOLLOW O_NONBLOCK'''.split():
    vars(os).pop(name, None)
for name in "SIGALRM SIGCHLD SIGHUP SIGPIPE SIGQUIT SIGUSR1 SIGXFSZ alarm pthread_sigmask setitimer".split():
    vars(signal).pop(name, None)
"""


def requirements():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    return [Requirement(line) for line in setup["options"]["install_requires"].strip().splitlines()]


def run(line, folder, **variables):
    """In a process of its own, since what a solver's C code prints bypasses `sys.stdout`."""
    arguments = [word.replace("EXAMPLES", str(ROOT / "examples")) for word in shlex.split(line)]
    command, environment = [sys.executable, "-m", "soroush_sched", *arguments], os.environ | variables
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)


def printed_json(line, folder):
    done = run(f"{line} --json", folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize("machine", ["x86_64", "AMD64", "aarch64", "arm64"])
def test_ecos_is_required_just_where_it_has_a_wheel(python, machine):
    [ecos] = [each for each in requirements() if each.name == "ecos"]
    has_wheel = python in ("3.11", "3.12") and machine in ("x86_64", "AMD64")
    assert ecos.marker.evaluate({"python_version": python, "platform_machine": machine}) == has_wheel


def test_every_dependency_has_a_floor_to_test():
    with_floor = {each.name for each in requirements() if ">=" in str(each.specifier)}
    assert with_floor == {each.name for each in requirements()}


@pytest.mark.slow
def test_compare(tmp_path):
    summaries = printed_json("compare --report report.html", tmp_path)
    hours = [summaries[policy]["avg_jct"] / 3600 for policy in ("soroush_exact", "max_min_fairness_perf")]
    assert hours == pytest.approx([18.5, 20.5], rel=0.03)
    assert "soroush_exact" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_replay(tmp_path):
    summaries = printed_json("replay EXAMPLES/slurm_export", tmp_path)
    assert summaries["slurm"]["jobs_completed"] == 167
    assert summaries["slurm"]["avg_jct"] == pytest.approx(summaries["recorded"]["avg_jct"], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["HIGHS", "ECOS", "CLARABEL", "SCS"])
def test_solve(solver, tmp_path):
    answer = printed_json(f"solve EXAMPLES/problem.json --method danna --solver {solver}", tmp_path)
    assert answer["utility"] == pytest.approx({"video": 2, "text": 4}, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["solve", "replay", "report"])
def test_a_missing_argument_is_a_message(command, tmp_path):
    done = run(command, tmp_path)
    assert done.returncode == 2 and "Missing argument" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_commands_that_call_no_slurm_need_nothing_that_only_unix_has(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_UNIX)
    for line in (
        "generate -n 5 -o jobs.csv",
        "convert jobs.csv -o again.csv",
        "simulate -t jobs.csv --out run",
        "report run -o run.html",
        "compare -t jobs.csv -p fifo max_min_fairness_perf@leases",
        "sweep -p fifo -n 1 -a 1 -b 1 -e 5 --seeds 0 --out sweep",
        "replay EXAMPLES/slurm_export",
        "allocate EXAMPLES/replay/queue.csv -c EXAMPLES/replay/servers.csv",
        "policies",
        "gavel --help",
        "solve EXAMPLES/problem.json",
        "choose EXAMPLES/problem.json --budget 10",
        "wan EXAMPLES/wan/backbone.graphml --traffic gravity",
        "bench policies --quick",
    ):
        done = run(line, tmp_path, PYTHONPATH=os.pathsep.join([str(tmp_path), str(ROOT)]))
        assert done.returncode == 0, f"{line}\n{done.stderr}"
