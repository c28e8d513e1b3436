"""What each release wrote and read still opens, whole."""

import json
import pickle
import shutil

import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.experiments.sweep.folder import Sweep
from tests.released import record
from tests.released.record import FILES, RELEASES


@pytest.fixture(params=RELEASES)
def saved(request):
    return RELEASES[request.param]


@pytest.fixture
def readings(saved):
    return json.loads((saved / "readings.json").read_text())


def released_part(now, released):
    """`now` without the fields and columns that have been added since."""
    if isinstance(released, dict) and isinstance(now, dict):
        return {name: released_part(now[name], released[name]) for name in released if name in now}
    if isinstance(released, list) and isinstance(now, list) and len(now) == len(released):
        return list(map(released_part, now, released))
    return now


def test_each_file_reads_as_it_did(saved, readings):
    today = json.loads(json.dumps(record.readings(saved)))
    for name, reading in readings.items():
        assert released_part(today[name], reading) == reading, name


def test_a_result_can_be_saved_again_and_tabulated(saved, readings, tmp_path):
    ss.read_result(saved / "result").save(tmp_path)
    again = ss.read_result(tmp_path)
    tables = {name: record.columns(getattr(again, name)) for name in record.TABLES}
    assert released_part(tables, readings["result tables"]) == readings["result tables"]
    assert ss.summary_table([again])["avg_jct"].tolist() == [readings["result"]["summary"]["avg_jct"]]


def test_a_result_and_a_sweep_report_beside_a_new_result(saved, command, tmp_path):
    assert command("simulate -p fifo -n 3 -c 1:0:0 -o new")[0] == 0
    assert command(f"report '{saved}/result' '{saved}/sweep' new")[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("Jobs on servers: soroush_exact", "3 jobs at 4 jobs/h", "against load"))


def test_a_sweep_gives_the_figures_that_it_saved(saved):
    summary = pd.read_csv(saved / "sweep" / "summary.csv")
    pd.testing.assert_frame_equal(Sweep(saved / "sweep").table[summary.columns], summary, check_dtype=False)


def test_a_sweep_is_run_again_and_nothing_in_it_is_lost(saved, command, tmp_path):
    shutil.copytree(saved / "sweep", "sweep")
    before = {path: path.read_bytes() for path in tmp_path.glob("sweep/runs/*/*")}
    code, printed, messages = command(f"sweep '{FILES}/sweep.toml' -j 1 --json")
    runs = json.loads(printed)["runs"]
    assert (code, [run["status"] for run in runs]) == (0, ["done"] * 4)
    assert "not reused" in messages
    assert not {run["key"] for run in runs} & {path.parent.name for path in before}
    assert all(path.read_bytes() == content for path, content in before.items())
    for name in ("runs.csv", "summary.csv"):
        assert set(pd.read_csv(saved / "sweep" / name)) <= set(pd.read_csv(f"sweep/{name}"))


@pytest.mark.parametrize(
    ("name", "gavels_name", "shares"),
    [
        ("soroush_aw", "MaxMinFairness_Soroush_AW_Perf", [0.5, 0.5, 0]),
        ("soroush_exact_packed", "MaxMinFairness_Soroush_EXACT_Packing", [0, 0, 1]),
    ],
)
def test_a_policy_from_gavels_checkpoint_allocates(saved, name, gavels_name, shares):
    policy = pickle.loads((saved / f"{name}.pickle").read_bytes())
    assert policy.name == gavels_name
    assert [each["v100"] for each in policy.get_allocation(**record.GAVEL_JOBS).values()] == pytest.approx(shares)
