import pytest

from soroush_sched.cli import main

RUN = ["--num-jobs", "3", "-c", "1:0:0"]


def exit_code(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    return stopped.value.code


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_compare_reports_directly_and_several_folders_make_one_page(tmp_path):
    assert exit_code("compare", *RUN, "-p", "fifo", "isolated", "--out", "both", "--report", "direct.html") == 0
    assert exit_code("simulate", *RUN, "-p", "fifo", "--seed", "1", "--out", "one") == 0
    assert exit_code("report", "both", "one") == 0
    assert "Jobs on servers: isolated" in (tmp_path / "direct.html").read_text()
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("fifo (both)", "fifo (one)", "isolated", "on different workloads"))


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_plots_are_saved_in_the_chosen_format(tmp_path, suffix, start):
    assert exit_code("simulate", *RUN, "-p", "fifo", "--out", "one") == 0
    assert exit_code("report", "one", "--plots", "figures", "--plot-format", suffix) == 0
    assert (tmp_path / "figures" / f"completion.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing"], "no saved results"),
        ([".", "-o", "jobs.csv"], ".html"),
        ([".", "--plots", "p", "--plot-format", "gif"], "plot format"),
        ([".", "--plot-format", "svg"], "--plots"),
    ],
)
def test_bad_input_exits_with_2(capsys, arguments, message):
    assert exit_code("report", *arguments) == 2
    assert message in capsys.readouterr().err
