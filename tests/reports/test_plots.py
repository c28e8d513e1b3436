import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import soroush_sched as ss
from soroush_sched import plots
from soroush_sched.policies.registry import BUILT_IN

COMPARISONS = [
    plots.completion_cdf,
    plots.slowdown,
    plots.fairness_over_time,
    plots.utilization_over_time,
    plots.fairness_against_solve_time,
]


@pytest.fixture(scope="module")
def results():
    return ss.compare(ss.Workload(1800, 25, multi_gpu=True, multi_priority=True), "8:8:0", ["fifo", "isolated"])


@pytest.fixture
def ax():
    return Figure(figsize=(7, 4), layout="constrained").add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", COMPARISONS)
def test_a_policy_keeps_its_colour_in_any_plot_and_company(results, ax, plot):
    assert plot({"isolated": results["isolated"], "fifo": results["fifo"]}, ax=ax) is ax
    assert legend(ax) == ["isolated", "fifo"]
    assert [handle.get_color() for handle in ax.get_legend().legend_handles] == [
        plots.style(name)["color"] for name in legend(ax)
    ]
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_no_two_built_in_policies_look_alike():
    assert len({repr(plots.style(name)) for name in BUILT_IN}) == len(BUILT_IN)


@pytest.mark.parametrize("plot", COMPARISONS)
def test_names_stay_text_and_fit(results, ax, plot):
    names = ["_hidden", r"$\broken{$", "调度", "W" * 300 + "a" + "W" * 300, "W" * 300 + "b" + "W" * 300]
    plot(dict.fromkeys(names, results["fifo"]), ax=ax)
    with warnings.catch_warnings(action="error"):
        ax.figure.savefig(io.BytesIO())
    assert legend(ax)[:3] == ["_hidden", r"\$\broken{\$", r"\u8c03\u5ea6"]
    assert len(set(legend(ax))) == 5
    assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1


def test_the_cdf_is_in_hours_and_counts_unfinished_jobs(results, ax):
    jobs = pd.DataFrame({"jct": [7200, 3600, np.nan, 1.0], "measured": [True, True, True, False]})
    (line,) = plots.completion_cdf(replace(results["fifo"], jobs=jobs), ax=ax).lines
    assert line.get_xydata().tolist() == [[1, 0], [1, 1 / 3], [2, 2 / 3]]


def test_the_load_plot_shows_means_over_seeds_in_hours(ax):
    runs = [ss.simulate(ss.Workload(lam, 6, seed), "1:1:1", "fifo") for lam in (1800, 3600) for seed in (0, 1)]
    hours = [result.summary["avg_jct"] / 3600 for result in runs]
    line = plots.against_load(runs, ax=ax).lines[-1]
    assert line.get_xydata() == pytest.approx(np.array([[1, np.mean(hours[2:])], [2, np.mean(hours[:2])]]))


def test_the_timeline_draws_each_gpu_hour_once(ax):
    jobs = pd.DataFrame({"arrival": [0, 0, 0, 400], "workers": [1, 1, 1, 2], "duration": [2000, 300, 2000, 900]})
    result = ss.simulate(jobs, "4:0:0", "fifo")
    (bars,) = plots.timeline(result, ax=ax).collections
    boxes = [path.get_extents().padded(-1e-9) for path in bars.get_paths()]
    held = ((result.timeline["end"] - result.timeline["start"]) * result.timeline["gpus"]).sum()
    assert sum(box.width * box.height for box in boxes) == pytest.approx(held / 60 * 0.88 / 4)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_plot_without_data_says_so(results, ax):
    with pytest.raises(ss.InputError, match="several workloads"):
        plots.against_load(results, ax=ax)
    with pytest.raises(ss.InputError, match="no use of 'cpu'"):
        plots.utilization_over_time(results, "cpu", ax=ax)
    with pytest.raises(ss.InputError, match="one result"):
        plots.timeline(results, ax=ax)
