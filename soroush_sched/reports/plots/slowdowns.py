"""Which jobs wait: slowdown by size, priority or length."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from soroush_sched.errors import InputError, unknown_name
from soroush_sched.reports.plots.canvas import NothingToPlot, add_legend, log_scale, new_axes
from soroush_sched.reports.plots.styles import marks_only, styles_of
from soroush_sched.reports.sources import Results, named_results

MOST_GROUPS = 6
WIDEST_LABEL = 10  # characters; a wider one would run into the next
_GROUPS = {
    "workers": ("workers", 1, "Job size (GPUs)"),
    "priority": ("priority", 1, "Priority"),
    "duration": ("seconds_alone", 3600, "Job length (hours alone)"),
}


def slowdown(results: Results, by: str = "workers", *, ax: Axes | None = None) -> Axes:
    """Completion time over time alone, by workers, priority or duration: the median, and percentiles 10 to 90."""
    if by not in _GROUPS:
        raise InputError(unknown_name("grouping", by, _GROUPS))
    named, (column, unit, x_label) = named_results(results), _GROUPS[by]
    jobs = pd.concat({name: result.jobs for name, result in named.items()}, names=["name", None]).reset_index("name")
    jobs = jobs[jobs["measured"].astype(bool) & np.isfinite(jobs["slowdown"].astype(float))]
    if jobs[column].nunique() < 2:
        raise NothingToPlot(f"the finished jobs do not differ in {by}; group them by something else")
    group, labels = _groups(jobs[column].to_numpy(float) / unit)
    ax, styles, lines = new_axes(ax, x_label, "Slowdown (× the job's length)"), styles_of(named), {}
    for position, (name, own) in enumerate(jobs.assign(group=group).groupby("name", sort=False)):
        spread = own.groupby("group")["slowdown"].quantile(np.array([0.1, 0.5, 0.9])).unstack()
        x = spread.index + 0.7 * ((position + 0.5) / len(named) - 0.5)
        ax.vlines(x, spread[0.1], spread[0.9], color=styles[str(name)]["color"], linewidth=1.5)
        (lines[str(name)],) = ax.plot(x, spread[0.5], **marks_only(styles[str(name)]))
    ax.set_xticks(
        range(len(labels)), [each.replace("–", "–\n") if len(each) > WIDEST_LABEL else each for each in labels]
    )
    ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.xaxis.grid(False)
    log_scale(ax, ax.yaxis)
    add_legend(ax, lines)
    return ax


def _groups(values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each value is a group if they are few, and otherwise ranges with about as many jobs in each."""
    distinct, group = np.unique(values, return_inverse=True)
    if len(distinct) > MOST_GROUPS:
        tops = np.unique(np.quantile(values, np.arange(1, MOST_GROUPS + 1) / MOST_GROUPS, method="inverted_cdf"))
        group = np.searchsorted(tops, values)
    ends = [(values[group == index].min(), values[group == index].max()) for index in range(group.max() + 1)]
    return group, ["–".join(dict.fromkeys(map(_short, pair))) for pair in ends]


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
