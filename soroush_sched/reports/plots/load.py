"""A sweep's figure against its load."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from soroush_sched.errors import InputError, unknown_name
from soroush_sched.reports.plots.canvas import NothingToPlot, add_legend, new_axes, plain_labels
from soroush_sched.reports.plots.styles import marks_only, styles_together
from soroush_sched.reports.sources import Results, table_over_seeds
from soroush_sched.reports.summaries import HOURS

_METRICS = {
    "avg_jct": ("Mean completion time (hours)", HOURS),
    "median_jct": ("Median completion time (hours)", HOURS),
    "p99_jct": ("99th percentile of completion time (hours)", HOURS),
    "makespan": ("Makespan (hours)", HOURS),
    "utilization": ("GPU utilization (%)", 100),
    "avg_wait": ("Mean wait (hours)", HOURS),
    "p99_wait": ("99th percentile of wait (hours)", HOURS),
    "preemptions_per_job": ("Preemptions a job", 1),
    "received_fairness": ("Received fairness (1 is exactly fair)", 1),
    "worst_received": ("The worst-off job's part of its entitlement", 1),
    "fairness": ("Fairness of the plan (1 is exact max-min)", 1),
    "efficiency": ("Efficiency (1 is exact max-min)", 1),
    "share_shortfall": ("Share missed (%)", 100),
    "cost": ("Cost (in the unit of the prices)", 1),
    "slo_violations": ("SLOs missed (jobs)", 1),
}
_LOADS = {"jobs_per_hour": "Load (jobs per hour)", "num_jobs": "Jobs"}
_HEADROOM = 1.35  # one wide interval near overload must not flatten all the lines


def against_load(
    results: Results, metric: str = "avg_jct", *, cluster: str | None = None, ax: Axes | None = None
) -> Axes:
    """Means with 95% intervals. A point of which some seed did not finish is a marker on the top edge."""
    if metric not in _METRICS:
        raise InputError(unknown_name("metric", metric, _METRICS))
    table = _one_cluster(table_over_seeds(results), cluster)
    if metric not in table or table[metric].isna().all() or table["workload"].nunique() < 2:
        raise NothingToPlot(f"these results do not give {metric} on several workloads; sweep over two or more")
    load = next((name for name in _LOADS if table[name].nunique() == table["workload"].nunique()), None)
    y_label, scale = _METRICS[metric]
    ax = new_axes(ax, _LOADS[load] if load else "Workload", y_label)
    table = table.assign(x=table[load].astype(float) if load else _place_by_name(ax, table))
    figures = table[[metric, f"{metric}_low", f"{metric}_high"]].set_axis(["mean", "low", "high"], axis=1) * scale
    table = pd.concat([table[["policy", "x", "status"]], figures], axis=1).sort_values("x", kind="stable")
    # Each policy's marks are smaller than those under them, so that policies that coincide all stay visible.
    sizes = np.linspace(10, 5, max(table["policy"].nunique(), 4)) if load else np.full(len(table), 7)
    styles = styles_together(table["policy"])
    lines = {
        str(name): _draw(ax, styles[str(name)], rows, bool(load), size)
        for (name, rows), size in zip(table.groupby("policy", sort=False), sizes, strict=False)
    }
    top = min(np.nanmax(table[["mean", "high"]].to_numpy()) * 1.05, table["mean"].max() * _HEADROOM)
    ax.set_ylim(0, top or 1)
    _mark_unfinished(ax, table[table["status"] != "done"], styles)
    add_legend(ax, lines)
    return ax


def _one_cluster(table: pd.DataFrame, cluster: str | None) -> pd.DataFrame:
    names = table["cluster"].unique().tolist()
    if cluster is None and len(names) > 1:
        raise InputError(f"the results are on several clusters; give one of {names} as cluster=")
    if cluster is not None and cluster not in names:
        raise InputError(unknown_name("cluster", cluster, names))
    return table[table["cluster"] == (names[0] if cluster is None else cluster)]


def _place_by_name(ax: Axes, table: pd.DataFrame) -> np.ndarray:
    """Traces have no order, so each gets a tick with its policies side by side."""
    position, names = pd.factorize(table["workload"])
    policy, policies = pd.factorize(table["policy"])
    ax.set_xticks(range(len(names)), plain_labels(names, 28), rotation=20 if len(names) < 9 else 90, ha="right")
    ax.set_xlim(-0.5, len(names) - 0.5)
    return np.asarray(position + 0.6 * ((policy + 0.5) / len(policies) - 0.5))


def _draw(ax: Axes, style: dict[str, Any], rows: pd.DataFrame, joined: bool, size: float) -> Line2D:
    own = style if joined else marks_only(style)
    margin = rows["high"] - rows["mean"]
    ax.errorbar(rows["x"], rows["mean"], margin, fmt="none", ecolor=own["color"], elinewidth=1, capsize=3, alpha=0.45)
    return ax.plot(rows["x"], rows["mean"], markersize=size, linewidth=1.8, **own)[0]


def _mark_unfinished(ax: Axes, points: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> None:
    if points.empty:
        return
    ax.set_ylim(0, ax.get_ylim()[1] * 1.1)
    heights = 0.97 - 0.04 * points.groupby("x").cumcount()
    for policy, x, height in zip(points["policy"], points["x"], heights, strict=True):
        hollow = marks_only(styles[policy], markerfacecolor="none", fillstyle="full")
        ax.plot([x], [height], transform=ax.get_xaxis_transform(), markersize=7, **hollow)
    reasons = [each for each in ("overloaded", "timed out", "failed", "pending") if each in " ".join(points["status"])]
    note = f"Hollow marks at the top: {' or '.join(reasons)}"
    ax.text(0.99, 0.02, note, transform=ax.transAxes, ha="right", va="bottom", fontsize=8.5, color="#555555")
