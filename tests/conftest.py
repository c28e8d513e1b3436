import os
from pathlib import Path

import pytest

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
