import os
import re
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.conftest import ROOT

LOOPBACK, LISTENING = "0100007F", "0A"


def listening_addresses(cluster):
    """Of the cluster's daemons, and of every process that works in the current folder, as the job does."""
    sockets = set()
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if int(process.name) in cluster.process_ids or (process / "cwd").readlink() == Path.cwd():
                sockets |= {os.readlink(file) for file in (process / "fd").iterdir()}
        except OSError:  # it has ended
            continue
    rows = [line.split() for table in Path("/proc/net").glob("tcp*") for line in table.read_text().splitlines()[1:]]
    return {row[1] for row in rows if row[3] == LISTENING and f"socket:[{row[9]}]" in sockets}


@pytest.mark.slurm
def test_the_guides_job_script_runs_a_sweep(real_slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [script] = re.findall(r"```sh\n(#!/bin/bash\n#SBATCH.*?)```", (ROOT / "docs/sweeps.md").read_text(), re.DOTALL)
    (tmp_path / "job.sh").write_text(script)
    (tmp_path / "examples").mkdir()
    (tmp_path / "examples/sweep.toml").write_text(
        'policies = ["fifo"]\nclusters = ["2:2:2"]\njobs_per_hour = [1.0]\nnum_jobs = [10]\nseeds = [0, 1, 2, 3]\n'
    )
    daemons, seen = listening_addresses(real_slurm), set()
    paths = f"ALL,PATH={Path(sys.executable).parent}:{os.environ['PATH']},PYTHONPATH={ROOT}"
    flags = ("--parsable", "--cpus-per-task=1", f"--chdir={tmp_path}", f"--export={paths}")
    job = real_slurm.slurm.run("sbatch", *flags, str(tmp_path / "job.sh")).strip()
    real_slurm.wait_until(lambda: seen.update(listening_addresses(real_slurm)) or not real_slurm.queued(), 300)

    assert real_slurm.slurm.run("squeue", "-h", "--states=all", f"--jobs={job}", "--format=%T").strip() == "COMPLETED"
    assert pd.read_csv(tmp_path / "load/runs.csv")["status"].tolist() == ["done"] * 4
    assert seen > daemons and {address.partition(":")[0] for address in seen} == {LOOPBACK}
    real_slurm.wait_until(lambda: listening_addresses(real_slurm) == daemons, 20)
