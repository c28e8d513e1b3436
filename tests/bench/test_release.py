"""Running another checkout of the package."""

import pytest

from soroush_sched.bench.release import run_python
from soroush_sched.errors import RunError


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "soroush_sched").mkdir()
    (tmp_path / "soroush_sched/__init__.py").write_text("NAME = 'earlier'\n")
    return tmp_path


def test_the_checkout_is_imported_and_not_the_working_folder(checkout):
    script = "import os, soroush_sched; print(soroush_sched.NAME, os.environ['EXTRA'], input())"
    assert run_python(checkout, ["-c", script], b"given", EXTRA="set").split() == [b"earlier", b"set", b"given"]


def test_a_failure_names_the_checkout_and_the_cause(checkout):
    with pytest.raises(RunError, match=rf"{checkout.name} exited with 1: AttributeError.*solve"):
        run_python(checkout, ["-c", "import soroush_sched; soroush_sched.solve"])


def test_a_folder_that_is_no_checkout_is_refused(command):
    code, _, error = command("bench --release .")
    assert code == 2 and "checkout of an earlier release" in error
