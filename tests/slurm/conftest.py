import pytest

from soroush_sched.bench.private_slurm import private_slurm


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
