import pandas as pd
import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files.text import write_atomically
from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.traces.fitting import GAVEL_JOBS, fit_to_gavel
from soroush_sched.traces.generator import Workload
from soroush_sched.traces.read import read_trace
from soroush_sched.traces.trace import as_trace
from soroush_sched.traces.write import trace_text

TABLE = modelled_table()
MIXED = as_trace(
    pd.DataFrame(
        {
            "job_id": ["=cmd()", "007", "'=x", "NA"],
            "arrival": [0, 0.1 + 0.2, 1e9, 1e9],
            "job_type": ["A3C", "", "", "A3C"],
            "workers": [1, 0.25, 0, 16],
            "steps": [10.5, None, None, 900],
            "duration": [None, 60, 1 / 3, None],
            "team": ["-a", "b,c", " d ", ""],
            "nodes": [1, 1, 2, 1],
        }
    )
)


def test_our_csv_keeps_everything(tmp_path):
    write_atomically(tmp_path / "jobs.csv.gz", trace_text(MIXED))
    pd.testing.assert_frame_equal(read_trace(tmp_path / "jobs.csv.gz").jobs, MIXED.jobs, check_exact=True)


def test_gavels_format_has_ten_columns_with_whole_steps(read):
    trace = Workload(100, 20, multi_gpu=True, multi_priority=True, slos=True).trace(TABLE)
    with pytest.warns(InputWarning, match="20 jobs lose fractions of a step"):
        text = trace_text(trace, "gavel")
    for cells in (line.split("\t") for line in text.splitlines()):
        assert len(cells) == 10
        assert all(cell.isdigit() for cell in cells[4:7])
    assert read(text).jobs.equals(trace.jobs.round({"steps": 0}))


def test_gavels_format_refuses_or_reports_what_it_cannot_hold():
    with pytest.raises(InputError, match=r"2 jobs without a job type.*2 jobs with less than one GPU"):
        trace_text(MIXED, "gavel")
    with pytest.warns(InputWarning) as caught:
        trace_text(as_trace(MIXED.jobs.dropna(subset="steps")), "gavel")
    assert "2 jobs lose job_id" in str(caught[0].message)
    assert "lack the type or worker count of 1 job" in str(caught[1].message)


def test_fitting_to_gavel_keeps_each_jobs_time_alone():
    with pytest.warns(InputWarning, match="2 jobs were given a random type"):
        fitted = fit_to_gavel(MIXED, TABLE)
    sizes = list(zip(fitted.jobs["job_type"], fitted.jobs["workers"], strict=True))
    assert set(sizes) <= GAVEL_JOBS
    assert fitted.jobs["workers"].tolist() == [1, 1, 8]
    assert fitted.skipped == {"CPU-only": 1}
    seconds = fitted.jobs["steps"] / [TABLE.reference_speed(*size) for size in sizes]
    speed = TABLE.reference_speed("A3C", 1)
    assert seconds.tolist() == pytest.approx([10.5 / speed, 60, 900 / (16 * speed)])


def test_generate_prints_only_the_trace_on_standard_output(command, read):
    _, printed, messages = command("generate --lam 60 --num-jobs 5 --seed 3 -m")
    assert read(printed).jobs.equals(Workload(60, 5, 3, multi_gpu=True).trace(TABLE).jobs)
    assert "modelled" in messages


def test_a_generated_snapshot_is_a_queue(command, read):
    _, printed, messages = command("generate --snapshot --num-jobs 16")
    assert len(read(printed, queue=True).jobs) == 16
    assert "v100=4,p100=4,k80=4" in messages
    code, _, messages = command("generate --snapshot --lam 5")
    assert code == 2 and "--snapshot fixes" in messages


def test_convert_reports_skipped_rows_and_spares_its_input(command, tmp_path):
    (tmp_path / "log.csv").write_text("at;secs;gpus\n5;1,5;2\n6;;1\n")
    _, _, messages = command("convert log.csv --columns arrival=at,duration=secs -o jobs.csv")
    assert (tmp_path / "jobs.csv").read_text() == "job_id,arrival,workers,duration\n0,5,2,1.5\n"
    assert "skipped 1 of 2 rows: 1 no duration" in messages
    code, _, messages = command("convert log.csv -o log.csv")
    assert code == 2 and "an input of this command" in messages
