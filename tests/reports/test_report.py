from html.parser import HTMLParser

import pandas as pd
import pytest

import soroush_sched as ss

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


def test_a_sweep_in_which_nothing_finished_says_why(tmp_path):
    page = Page(ss.sweep(ss.Workload(10), "1:0:0", "fifo", seeds=[0], window=(0, 300)), tmp_path)
    assert "the cluster is overloaded" in page.text
    assert not page.plots


def test_what_is_not_a_result_is_refused(tmp_path):
    for wrong in ([], 5, tmp_path):
        with pytest.raises(ss.InputError):
            ss.write_report(wrong, tmp_path / "page.html")
