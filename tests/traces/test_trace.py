import math

import pandas as pd
import pytest

from soroush_sched.errors import InputError
from soroush_sched.traces.trace import DEFAULTS, as_trace


def frame(**columns):
    return pd.DataFrame({"arrival": [0, 1], "duration": [10, 20]} | columns)


def test_defaults_are_filled_and_ties_keep_their_order():
    jobs = as_trace(pd.DataFrame({"arrival": [5, 0, 5], "duration": 9, "gpu_types": ["T4|a10|t4", None, ""]})).jobs
    assert list(jobs.columns) == list(DEFAULTS)
    assert jobs["job_id"].tolist() == ["1", "0", "2"]
    assert jobs["gpu_types"].tolist() == ["", "a10|t4", ""]
    assert (jobs[["workers", "priority", "nodes"]] == 1).all(axis=None)


def test_steps_win_over_a_duration_and_a_label_is_kept():
    jobs = as_trace(frame(job_type="net", steps=[100, None])).jobs
    assert math.isnan(jobs["duration"][0])
    assert (jobs["job_type"][1], jobs["duration"][1]) == ("net", 20)


def test_pandas_dates_and_durations_become_seconds():
    times = pd.to_datetime(["2024-01-02", "2024-01-01"])
    jobs = as_trace(frame(arrival=times, duration=pd.to_timedelta(["1h", "1min"]))).jobs
    assert jobs[["arrival", "duration"]].to_numpy().tolist() == [[0, 60], [86400, 3600]]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("arrival", [0, math.nan]),
        ("arrival", [0, -1]),
        ("arrival", [0, math.inf]),
        ("arrival", [0, "soon"]),
        ("job_id", ["a", "a"]),
        ("job_id", ["a", None]),
        ("workers", [1, 1.5]),
        ("workers", [1, math.nan]),
        ("duration", [1, 0]),
        ("priority", [1, 0]),
        ("cpus", [1, -1]),
        ("memory_gib", [1, math.inf]),
        ("slo", [1, -1]),
        ("nodes", [1, 0]),
    ],
)
def test_a_bad_value_is_refused_by_row_and_column(name, values):
    with pytest.raises(InputError, match=f"row 1 of the table: {name} is"):
        as_trace(frame(**{name: values}))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (frame(duration=None), "job_type with steps, or a duration"),
        (frame(steps=5), "job_type is missing"),
        (frame(job_type="net", steps=5, workers=0), "CPU-only"),
        (frame(priorty=2), "did you mean 'priority'"),
        (frame().drop(columns="arrival"), "no 'arrival'"),
        ("jobs.csv", "DataFrame"),
    ],
)
def test_a_bad_table_is_explained(table, message):
    with pytest.raises(InputError, match=message):
        as_trace(table)


def test_the_fingerprint_follows_the_jobs():
    trace = as_trace(frame())
    assert as_trace(trace.jobs).fingerprint() == trace.fingerprint()
    assert as_trace(frame(team="a")).fingerprint() != trace.fingerprint()
    assert as_trace(frame(cpus=0)).fingerprint() != trace.fingerprint()
