"""Fairness and utilization as a run goes on."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from soroush_sched.reports.plots.canvas import NothingToPlot, add_legend, new_axes, plain, time_unit
from soroush_sched.reports.plots.styles import styles_of
from soroush_sched.reports.sources import Results, named_results
from soroush_sched.simulator.result import Result

MOST_POINTS = 80  # more would be noise, with several policies on one plot
_NOT_RESOURCES = ("start", "end", "active_jobs", "running_jobs")
_NAMES = {"gpu": "GPU", "cpu": "CPU", "memory": "Memory"}


def fairness_over_time(results: Results, *, ax: Axes | None = None) -> Axes:
    """Sampled policy calls, each against the exact allocation for the same jobs."""
    named = named_results(results)
    series = {name: result.allocations.set_index("time")["fairness"].dropna() for name, result in named.items()}
    if all(len(values) < 2 for values in series.values()):
        raise NothingToPlot("the policy was called fewer than two times; run a longer workload")
    return _draw(ax, named, series, "Fairness of the plan (1 is exact max-min)")


def utilization_over_time(results: Results, resource: str = "gpu", *, ax: Axes | None = None) -> Axes:
    """`resource` is a column of `Result.usage`: gpu, cpu, memory, or one type, as in gpu:v100."""
    named = named_results(results)
    if resource not in (known := resources(named)):
        raise NothingToPlot(f"these results have no use of {resource!r}; they have {', '.join(known) or 'none'}")
    series = {name: _thinned(result.usage, resource) for name, result in named.items() if resource in result.usage}
    name = _NAMES.get(resource) or plain(resource.removeprefix("gpu:"), 24)
    ax = _draw(ax, named, series, f"{name} utilization (%)")
    ax.set_ylim(0, 103)
    return ax


def resources(results: dict[str, Result]) -> list[str]:
    used = [name for result in results.values() for name in result.usage if result.usage[name].notna().any()]
    return [name for name in dict.fromkeys(used) if name not in _NOT_RESOURCES]


def _thinned(usage: pd.DataFrame, resource: str) -> pd.Series:
    means = usage.groupby(np.arange(len(usage)) // max(1, -(-len(usage) // MOST_POINTS))).mean()
    return (100 * means[resource]).set_axis((means["start"] + means["end"]) / 2)


def _draw(ax: Axes | None, named: dict[str, Result], series: dict[str, pd.Series], y_label: str) -> Axes:
    series = {name: values for name, values in series.items() if len(values)}
    unit, seconds = time_unit(max(values.index.max() for values in series.values()))
    ax, styles, lines = new_axes(ax, f"Simulated time ({unit})", y_label), styles_of(named), {}
    for position, (name, values) in enumerate(series.items()):
        spacing = (position * len(values) // (6 * len(series)), max(1, len(values) // 6))
        (lines[name],) = ax.plot(values.index / seconds, values, markevery=spacing, ms=5, lw=1.3, **styles[name])
    ax.set_ylim(min(0.9, min(values.min() for values in series.values()) - 0.02), 1.01)
    add_legend(ax, lines)
    return ax
