"""What fairness costs: the paper's figure 13, over the policy calls of a run."""

from matplotlib.axes import Axes

from soroush_sched.reports.plots.canvas import NothingToPlot, add_legend, log_scale, new_axes
from soroush_sched.reports.plots.styles import marks_only, styles_of
from soroush_sched.reports.sources import Results, named_results


def fairness_against_solve_time(results: Results, *, ax: Axes | None = None) -> Axes:
    """Mean fairness against median time, over a faint mark for each sampled call."""
    named = named_results(results)
    calls = {name: result.allocations.query("solve_seconds > 0") for name, result in named.items()}
    if not (calls := {name: table for name, table in calls.items() if len(table)}):
        raise NothingToPlot("the policy was never called; run a longer workload")
    ax = new_axes(ax, "Solve time per call (ms)", "Fairness of the plan (1 is exact max-min)")
    styles, marks = styles_of(named), {}
    for name, table in calls.items():
        own, times, fairness = marks_only(styles[name]), 1000 * table["solve_seconds"], table["fairness"]
        ax.plot(times, fairness, markersize=3, alpha=0.25, **own)
        (marks[name],) = ax.plot(times.median(), fairness.mean(), markersize=10, mec="black", mew=0.7, zorder=3, **own)
    log_scale(ax, ax.xaxis)
    low = min(0.9, ax.get_ylim()[0])
    ax.set_ylim(low, 1 + 0.06 * (1 - low))
    add_legend(ax, marks)
    return ax
