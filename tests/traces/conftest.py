import warnings

import pytest

from soroush_sched.traces.read import read_trace
from tests.conftest import ROOT

DATA = ROOT / "tests/data"


@pytest.fixture
def read(tmp_path):
    """Read a trace from text, under a name that says nothing of its format."""

    def read(text, **options):
        (tmp_path / "jobs").write_text(text, encoding="utf-8")
        return read_trace(tmp_path / "jobs", **options)

    return read


@pytest.fixture
def sample():
    """Read a trace in tests/data. Returns it, and its warnings as one text."""

    def sample(name, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            trace = read_trace(DATA / name, **options)
        return trace, "\n".join(str(warning.message) for warning in caught)

    return sample
