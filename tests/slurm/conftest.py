import math
import os
import subprocess
from types import SimpleNamespace

import pytest

from soroush_sched.bench.private_slurm import private_slurm
from soroush_sched.slurm import commands
from soroush_sched.slurm.steering import steerer, watch
from tests.slurm.fake_slurm import FakeSlurm


@pytest.fixture(scope="session")
def _private_slurm():
    with private_slurm(accounts={"vision": 2, "speech": 1, "language": 1}) as cluster:
        yield cluster


@pytest.fixture
def real_slurm(_private_slurm, monkeypatch):
    """An idle cluster, which the commands under test reach. Tests that use it carry the `slurm` marker."""
    for name, value in _private_slurm.variables.items():
        monkeypatch.setenv(name, value)
    yield _private_slurm
    _private_slurm.cancel_all()


@pytest.fixture
def speeds(tmp_path):
    """A flag that makes a ResNet-50 four times as fast on an A100, and an LSTM faster on a T4."""
    (tmp_path / "speeds.csv").write_text("job_type,workers,a100,t4\nResNet-50,1,4,1\nLSTM,1,1,1.5\n")
    return f"--throughputs={tmp_path}/speeds.csv"


@pytest.fixture
def fake(monkeypatch):
    slurm = FakeSlurm()
    monkeypatch.setattr(commands, "subprocess", SimpleNamespace(**vars(subprocess) | {"run": slurm}))
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    # So that a cycle reads once, however slow this machine is.
    monkeypatch.setattr(watch, "FRESH_SECONDS", math.inf)
    monkeypatch.setattr(steerer, "STALE_SECONDS", math.inf)
    return slurm
