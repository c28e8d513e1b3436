from pathlib import Path

import pytest
from rich.text import Text

from soroush_sched.cli.console import _fit_columns, print_table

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
