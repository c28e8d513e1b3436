import pytest

from soroush_sched.traces.read import read_trace


@pytest.fixture
def read(tmp_path):
    """Read a trace from text, under a name that says nothing of its format."""

    def read(text, **options):
        (tmp_path / "jobs").write_text(text, encoding="utf-8")
        return read_trace(tmp_path / "jobs", **options)

    return read
