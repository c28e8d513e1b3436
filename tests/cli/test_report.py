import pytest

RUN = "--num-jobs 3 -c 1:0:0"


def test_compare_reports_directly_and_several_folders_make_one_page(command, tmp_path):
    assert command(f"compare {RUN} -p fifo isolated --out both --report direct.html")[0] == 0
    assert command(f"simulate {RUN} -p fifo --seed 1 --out one")[0] == 0
    assert command("report both one")[0] == 0
    assert "Jobs on servers: isolated" in (tmp_path / "direct.html").read_text()
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("fifo (both)", "fifo (one)", "isolated", "on different workloads"))


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_plots_are_saved_in_the_chosen_format(command, tmp_path, suffix, start):
    assert command(f"simulate {RUN} -p fifo --out one")[0] == 0
    assert command(f"report one --plots figures --plot-format {suffix}")[0] == 0
    assert (tmp_path / "figures" / f"completion.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing", "no saved results"),
        (". -o jobs.csv", ".html"),
        (". --plots p --plot-format gif", "plot format"),
        (". --plot-format svg", "--plots"),
    ],
)
def test_bad_input_exits_with_2(command, arguments, message):
    code, _, messages = command(f"report {arguments}")
    assert code == 2 and message in messages
