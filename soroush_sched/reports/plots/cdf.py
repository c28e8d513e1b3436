"""The distribution of completion times."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from soroush_sched.reports.plots.canvas import NothingToPlot, add_legend, log_scale, new_axes
from soroush_sched.reports.plots.styles import styles_of
from soroush_sched.reports.sources import Results, named_results

MOST_POINTS = 500


def completion_cdf(results: Results, *, ax: Axes | None = None) -> Axes:
    """The part of the measured jobs that finished within each time. With unfinished jobs it stays under 100%."""
    named = named_results(results)
    times = {name: result.jobs.query("measured == True")["jct"] for name, result in named.items()}
    times = {name: seconds for name, seconds in times.items() if (seconds > 0).any()}
    if not times:
        raise NothingToPlot("no job finished in these results; run a longer workload")
    ax, styles = new_axes(ax, "Completion time (hours)", "Jobs finished within that time"), styles_of(named)
    lines = {}
    for position, (name, seconds) in enumerate(times.items()):
        hours = np.sort(seconds.dropna().to_numpy()) / 3600
        shown = np.unique(np.linspace(0, len(hours) - 1, MOST_POINTS).astype(int))
        x, y = np.append(hours[0], hours[shown]), np.append(0, shown + 1) / len(seconds)
        spacing = (0.2 * position / len(times), 0.2)
        (lines[name],) = ax.step(x, y, where="post", markevery=spacing, markersize=5, **styles[name])
    log_scale(ax, ax.xaxis)
    ax.set_ylim(0, 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(ax, lines)
    return ax
