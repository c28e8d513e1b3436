import os
import shlex
from pathlib import Path

import pytest

from soroush_sched.cli import main

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `reference/` and `data/`. Tests that use it carry the `reference` marker."""
    folder = (ROOT / os.environ.get("SOROUSH_REFERENCE_DIR", "../shared")).resolve()
    if not (folder / "reference").is_dir():
        pytest.skip(f"no reference answers in {folder}; set SOROUSH_REFERENCE_DIR")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.get_closest_marker("reference") and os.environ.get("SOROUSH_REQUIRE_REFERENCE"):
        report.outcome = "failed"
        report.longrepr = f"a reference test may not skip here: {report.longrepr}"
    return report


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder. Returns the exit code, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        return stopped.value.code, *capsys.readouterr()

    return run
