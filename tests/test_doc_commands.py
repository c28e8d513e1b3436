"""Every command in the docs runs. `make test-slow` runs these, and `make test-slurm` those that need a Slurm.

The reader's own files have small stand-ins, and long runs are cut short. Three kinds of line run elsewhere: the job
script in tests/slurm/test_sweep_recipe.py, Dask's own commands in tests/parallel/processes.py, and Gavel's driver in
tests/gavel/test_launcher.py, which needs a checkout of Gavel.
"""

import json
import re
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

import soroush_sched as ss
from soroush_sched.bench.private_slurm import private_slurm
from soroush_sched.job_types.catalog import JOB_TYPES
from soroush_sched.job_types.modelled import modelled_table
from tests.conftest import ROOT
from tests.parallel.processes import dask_cluster
from tests.test_docs import PAGES, blocks, cells

NEEDS_SLURM = re.compile(r"^soroush-sched (slurm |allocate queue.txt|replay (?!examples|.* -c ))|\b(sacct|squeue) -")
RUN_ELSEWHERE = re.compile(r"^(make|source|pip|cd|dask) |^soroush-sched gavel ")
SHORTER = {
    r"-s \d000 -e \d+": "-s 0 -e 5",
    r"--seeds( \d)+": "--seeds 0",
    r"examples/sweep.toml": "examples/sweep.toml -s 0 -e 5",
    r"bench .*": "bench allocators --quick",
    r"--days 30": "--days 1",
    r"/var/lib/soroush-steer": "state",
    r"steer --apply": "steer --once --apply",
}
NAMES = [str(page.relative_to(ROOT)) for page in PAGES]


def lines_of(page):
    scripts = [block for block in blocks(page, "sh") if not block.startswith("#!")]
    lines = "".join(scripts).replace("\\\n", "").splitlines()
    lines = [re.sub(r"\s+#.*", "", line).strip() for line in lines if not RUN_ELSEWHERE.search(line)]
    for pattern, shorter in SHORTER.items():
        lines = [re.sub(pattern, shorter, line) for line in lines]
    return list(filter(None, lines))


@pytest.fixture
def readers_files(command):
    shutil.copytree(ROOT / "examples", "examples")
    for day in ("monday", "tuesday"):
        shutil.copy("examples/problem.json", f"{day}.json")
    Path("jobs.csv").write_text("arrival,duration,workers\n0,600,1\n10,900,2\n")
    Path("log.csv").write_text("name,submit,runtime,gpu_request,worker_num\na,0,5,2,2\n")
    Path("philly.csv").write_text("timestamp,duration,num_gpus\n2017-10-01 10:00:00,500,1\n")
    Path("speeds.csv").write_text("job_type,workers,a100,t4\nResNet-50,1,4,1\n")
    table, sizes = modelled_table(), [(job.name, count) for job in JOB_TYPES for count in job.worker_counts]
    speeds = {
        gpu_type: {str(size): {"null": table.speeds(*size)[column]} for size in sizes}
        for column, gpu_type in enumerate(table.gpu_types)
    }
    Path("gavel/scheduler").mkdir(parents=True)
    Path("gavel/scheduler/simulation_throughputs.json").write_text(json.dumps(speeds))


def run(line, command):
    if line.startswith("soroush-sched "):
        code, _, err = command(line.removeprefix("soroush-sched "))
        assert code == 0, f"{line}\n{err}"
    else:
        subprocess.run(line, shell=True, check=True)


@pytest.mark.slow
@pytest.mark.usefixtures("readers_files")
@pytest.mark.parametrize("page", [page for page in NAMES if lines_of(page) or blocks(page, "console")])
def test_commands(page, command, tmp_path):
    with ExitStack() as stack:
        for line in lines_of(page):
            if "--scheduler" in line:
                address, _ = stack.enter_context(dask_cluster(tmp_path, 1))
                line = re.sub(r"--scheduler \S+", f"--scheduler {address}", line)
            if not NEEDS_SLURM.search(line):
                run(line, command)
    shown = re.findall(r"^\$ (\S+) (.*)\n((?:[^$].*\n|\n)*)", "".join(blocks(page, "console")), re.MULTILINE)
    for program, line, expected in shown:
        printed = Path(line).read_text() if program == "cat" else command(line)[1]
        assert cells(printed) == cells(expected), line


@pytest.mark.slurm
@pytest.mark.usefixtures("readers_files")
def test_commands_on_slurm(command, monkeypatch):
    with private_slurm(accounts={"vision": 2, "speech": 1}) as cluster:
        for name, value in cluster.variables.items():
            monkeypatch.setenv(name, value)
        cluster.submit("vision1", "sleep 2", "--gpus=1")
        cluster.wait_until(lambda: not cluster.queued())
        waiting = [cluster.submit("vision1", "sleep 600", "--gpus=4") for _ in range(5)][-1]
        Path("nodes.txt").write_text(cluster.slurm.run("scontrol", "show", "nodes"))
        for page in NAMES:
            for line in filter(NEEDS_SLURM.search, lines_of(page)):
                run(line.replace("--explain 41", f"--explain {waiting}"), command)
            shutil.rmtree("month", ignore_errors=True)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in NAMES if blocks(page, "python") and page != "docs/gavel.md"])
def test_python(page, tmp_path, monkeypatch):
    """The block in docs/gavel.md is a patch for Gavel's own file."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    namespace = {}
    for block in blocks(page, "python"):
        exec(block, namespace)
    assert namespace["ss"] is ss
