"""A worker that is not like the client fails its runs, says why, and stops nothing else."""

import sys

import pytest
from distributed import Client

import soroush_sched as ss
from tests.parallel.processes import dask_cluster

# Each is run inside the worker, and undoes the one before. A child process inherits the worker's path.
FAULTS = {
    "cannot start a process on": "sys.executable, sys.real_executable = 'no-such-python', sys.executable",
    "has another version, soroush-sched 9.9": "sys.executable = sys.real_executable; sys.path.insert(0, folder)",
    "lacks soroush-sched": "sys.modules['soroush_sched.parallel.executor'] = None",
}


@pytest.fixture
def address(tmp_path):
    with dask_cluster(tmp_path, workers=1) as (address, _):
        yield address


def test_a_worker_with_a_fault_fails_each_run_with_the_cause_and_saves_nothing(address, tmp_path):
    (tmp_path / "soroush_sched-9.9.dist-info").mkdir()
    (tmp_path / "soroush_sched-9.9.dist-info/METADATA").write_text("Name: soroush-sched\nVersion: 9.9\n")
    for cause, fault in FAULTS.items():
        with Client(address, set_as_default=False) as client:
            client.run(exec, f"import sys; {fault}", {"folder": str(tmp_path)})
        runs = ss.sweep(ss.Workload(0, 2), "1:0:0", "fifo", seeds=[0, 1], scheduler=address, out=tmp_path / "out").runs
        assert runs["status"].tolist() == ["failed", "failed"]
        assert all(cause in message for message in runs["message"]), runs["message"][0]
        assert not list(tmp_path.glob("out/runs/*/result.json"))


def test_neighbours_and_mechanisms_travel_and_a_policys_oserror_is_its_own(address, command, tmp_path, monkeypatch):
    study = tmp_path / "study"
    study.mkdir()
    monkeypatch.syspath_prepend(study)
    monkeypatch.delitem(sys.modules, "dask_helper", raising=False)
    (study / "dask_helper.py").write_text("def even(now):\n    return now.throughputs * 0 + 0.5\n")
    (study / "mine.py").write_text(
        "import dask_helper\n\ndef even(now):\n    return dask_helper.even(now)\n\n"
        "def reads(now):\n    open('weights.json')\n"
    )
    (study / "s.toml").write_text('policies = ["mine.py:reads", "mine.py:even@rounds", "fifo@rounds"]\nnum_jobs = 2\n')
    code, _, messages = command(f"sweep study/s.toml -c 1:0:0 --seeds 0 --scheduler {address}")
    assert code == 1 and "1 of 3 runs failed" in messages
    assert "FileNotFoundError" in messages and "weights.json" in messages
    policies = sorted(
        ss.read_result(index.parent).summary["policy"] for index in tmp_path.glob("sweep/runs/*/result.json")
    )
    assert policies == ["fifo@rounds", "study/mine.py:even@rounds"]
