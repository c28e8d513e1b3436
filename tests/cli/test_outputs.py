import os
import subprocess
import sys
from pathlib import Path

import pytest
from rich.text import Text

from soroush_sched.cli.console import _fit_columns, print_table
from soroush_sched.errors import InputError

THROUGHPUTS = "job_type,workers,v100\nbert,1,2\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("generate --throughputs shares.csv -o shares.csv", "is an input"),
        ("convert jobs.csv --throughputs shares.csv -o ./shares.csv", "is an input"),
        ("allocate jobs.csv -c v100=1 --throughputs shares.csv -o .", "is an input"),
        ("convert jobs.csv -o jobs.xlsx", "name a .csv file"),
        ("compare -t jobs.csv --report jobs.csv/page.html", "cannot write jobs.csv/page.html"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(command, line, message):
    Path("shares.csv").write_text(THROUGHPUTS)
    Path("jobs.csv").write_text("arrival,duration,workers\n0,5,1\n")
    code, out, err = command(line)
    assert (code, out) == (2, "") and message in err
    assert Path("shares.csv").read_text() == THROUGHPUTS


def test_a_save_that_fails_costs_no_other_output(command, monkeypatch):
    def write_on_a_full_disk(_, path):
        raise InputError(f"cannot write {path}: No space left on device")

    monkeypatch.setattr("soroush_sched.simulator.result.write_csv", write_on_a_full_disk)
    monkeypatch.setattr("soroush_sched.reports.page.write_report", lambda _, path, **__: path.touch())
    code, out, err = command("compare -n 2 -p fifo srtf -o runs --report page.html")
    assert code == 2 and "fifo" in out and "srtf" in out and Path("page.html").exists()
    assert "cannot write runs/fifo/jobs.csv" in err and "Saved" not in err


def test_a_run_that_fails_costs_no_earlier_result(command, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("bad.py").write_text("def mine(now):\n    raise ValueError")
    code, out, err = command("compare -n 2 -p fifo bad.py:mine")
    assert code == 1 and "fifo" in out and "policy bad.py:mine failed" in err


def test_a_path_that_the_system_refuses_is_a_message(command):
    code, _, err = command(f"simulate -n 1 -o {'x' * 300}")
    assert code == 2 and "too long" in err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("simulate -n 1 --json -o run >/dev/full", 1, "cannot write to standard output: No space left"),
        pytest.param("bench wan --quick >/dev/full", 1, "cannot write to standard output", marks=pytest.mark.slow),
        ("policies >&-", 1, "cannot write to standard output"),
        pytest.param("simulate -n 1 -o run 2>/dev/full", 0, "", marks=pytest.mark.slow),
        pytest.param("simulate -n 1 -o run 2>&-", 0, "", marks=pytest.mark.slow),
        pytest.param("simulate -n 1 -o run | true", 0, "Saved to run", marks=pytest.mark.slow),
    ],
)
def test_a_full_or_closed_stream_loses_no_result(tmp_path, line, code, message):
    shell = ["sh", "-c", f'"$0" -m soroush_sched {line}', sys.executable]
    ended = subprocess.run(shell, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == code and message in ended.stderr and "Traceback" not in ended.stderr
    assert (tmp_path / "run/result.json").exists() == ("-o run" in line)


def test_a_name_that_ends_in_trace_gets_gavels_format(command):
    command("generate -n 2 -o jobs.trace")
    command("generate -n 2 -o ours.trace --to csv")
    assert Path("jobs.trace").read_text().count("\t") == 18 and Path("ours.trace").read_text().startswith("job_id,")


def test_a_table_too_wide_for_the_terminal_goes_on_under_the_same_labels():
    assert _fit_columns([12, 10, 10, 10], left=[0], room=30) == [[0, 1, 2], [0, 3]]
    assert _fit_columns([12, 10, 10], left=[0], room=5) == [[0, 1], [0, 2]]


def test_a_memory_column_without_a_unit_is_not_taken_for_unlimited(command):
    Path("servers.csv").write_text("Name;GPU Type;GPUs;Memory\nnode;a100;8;128\n")
    code, _, err = command("simulate -n 1 -c servers.csv")
    assert code == 2 and "name it memory_gib" in err


def test_a_rate_on_the_command_line_replaces_the_sweep_files(command):
    Path("sweep.toml").write_text("jobs_per_hour = [1, 2]\nnum_jobs = 2\nseeds = 0\n")
    out = command("sweep --lam 7200 -p fifo sweep.toml -j 1")[1]
    assert out.count("jobs/h") == 1 and "0.5 jobs/h" in out


@pytest.mark.parametrize("text", [" > ".join(["Denver"] * 30), "x" * 200])
def test_long_text_in_the_last_column_wraps_in_a_terminal_and_not_in_a_pipe(text, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    table = ["demand", "rate", "path"], [["a", 7, text]], (0, 2)
    print_table(*table)
    assert text in capsys.readouterr().out

    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    print_table(*table)
    lines = Text.from_ansi(capsys.readouterr().out).plain.splitlines()
    assert max(map(len, lines)) <= 60
    assert "".join("".join(lines[2:]).split()) == "a7" + text.replace(" ", "")
