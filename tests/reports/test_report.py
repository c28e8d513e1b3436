from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.reports import page as report_page
from soroush_sched.reports.sources import form_a_grid
from soroush_sched.reports.summaries import result_cells
from soroush_sched.reports.verdict import verdict
from tests.scenarios import jobs as make_jobs

HOSTILE = '"><script>alert(1)</script>$\\x$'


class Page(HTMLParser):
    def __init__(self, results, folder):
        super().__init__()
        self.tags, self.links, self.plots, self.text = [], [], [], ""
        ss.write_report(results, folder / "page.html")
        self.feed((folder / "page.html").read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.plots += [value for name, value in attributes if name == "alt"]

    def handle_data(self, data):
        self.text += data


@pytest.mark.filterwarnings("ignore:.*modelled defaults")
def test_the_page_is_self_contained_and_names_stay_text(tmp_path):
    servers = pd.DataFrame({"name": [HOSTILE], "gpu_type": "v100", "gpus": 8, "cpus": 96, "memory_gib": 512})
    servers.to_csv(tmp_path / "servers.csv", index=False)
    result = ss.simulate(ss.Workload(3600, 20, multi_gpu=True, multi_priority=True), tmp_path / "servers.csv", "fifo")
    page = Page({HOSTILE: result}, tmp_path)
    assert page.tags.index("table") < page.tags.index("img")
    assert "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links)
    assert "modelled, not measured" in page.text
    assert page.plots == [
        "Completion times",
        *(f"Slowdown by {what}" for what in ("job size", "priority", "job length")),
        "Fairness over time",
        "Fairness against solve time",
        *(f"Utilization: {resource}" for resource in ("gpu", "cpu", "memory")),
        f"Jobs on servers: {HOSTILE}",
    ]


def test_plots_without_data_are_left_out(tmp_path):
    page = Page(ss.simulate(ss.Workload(0, 1), "1:0:0", "fifo", ideal=True), tmp_path)
    assert page.plots == ["Completion times", "Fairness against solve time", "Utilization: gpu"]


def test_jobs_with_their_own_durations_are_not_called_modelled(tmp_path):
    jobs = pd.DataFrame({"arrival": [0], "duration": [600]})
    page = Page([ss.simulate(jobs, "1:0:0", "fifo"), ss.sweep(jobs, "1:0:0", "fifo", seeds=[0])], tmp_path)
    assert "not measured" not in page.text


def test_each_result_shows_the_mechanism_and_lease_that_it_used(tmp_path, monkeypatch):
    monkeypatch.setattr(report_page, "result_charts", lambda _: ())
    workload = make_jobs((0, 500), (0, 900), team=["a", "b"])
    results = ss.compare(workload, "x=1", ["fifo", "fifo@leases", "fifo@batch"], preemption_overhead=30, half_life=60)
    text = Page([results, Path(__file__).parents[1] / "simulator/result_v1"], tmp_path).text
    for settings in ("", ", mechanism=leases, lease=3600", ", mechanism=batch, half_life=60"):
        assert f"seed=0, preemption_overhead=30{settings}\n" in text


def test_only_results_with_one_mechanism_for_each_policy_are_averaged():
    def run(policy, seed, **options):
        return ss.simulate(make_jobs((0, 5)), "x=1", policy, seed=seed, **options)

    assert form_a_grid({"a": run("fifo", 0), "b": run("fifo@leases", 0), "c": run("fifo@leases", 1)})
    assert not form_a_grid({"a": run("fifo", 0), "b": run("fifo", 1, mechanism="leases")})


def test_the_verdict_names_no_winner_among_equals():
    result = ss.simulate(make_jobs((0, 5)), "x=1", "fifo")
    times = {"a": 100.0, "b": 100.0, "c": 200.0}
    results = {name: replace(result, summary=result.summary | {"avg_jct": time}) for name, time in times.items()}
    assert verdict(results)[0] == (
        "Jobs finished soonest under a and b about equally, in 100.0 s on average. That is 50.0% less than under c."
    )


def test_a_starved_job_does_not_show_as_zero():
    """The short job was entitled to half of 2,000 s, and then to its own second."""
    results = {"fifo": ss.simulate(make_jobs((0, 2000), (0, 1)), "x=1", "fifo_perf@batch")}
    assert "0.0010" in result_cells(results).rows[0] and "received 0.10% of" in verdict(results)[0]


def test_the_printed_table_fits_100_columns_with_a_long_name():
    result = ss.simulate(make_jobs((0, 2000), (0, 1)), "x=1", "fifo_perf@batch")
    cells = result_cells({"max_min_fairness_water_filling_perf@leases": result})
    assert cells.width() <= 100 and "received\nfairness" in cells.headings


def test_a_sweep_in_which_nothing_finished_says_why(tmp_path):
    page = Page(ss.sweep(ss.Workload(10), "1:0:0", "fifo", seeds=[0], window=(0, 300)), tmp_path)
    assert "the cluster is overloaded" in page.text
    assert not page.plots


def test_what_is_not_a_result_is_refused(tmp_path):
    for wrong in ([], 5, tmp_path):
        with pytest.raises(ss.InputError):
            ss.write_report(wrong, tmp_path / "page.html")
