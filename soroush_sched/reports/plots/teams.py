"""Each team's GPUs over time: held, against entitled."""

import numpy as np
from matplotlib.axes import Axes

from soroush_sched.errors import InputError
from soroush_sched.reports.plots.canvas import NothingToPlot, add_legend, new_axes, plain_labels, time_unit
from soroush_sched.reports.sources import Results, named_results

MOST_TEAMS = 16
_BAND = 0.85  # of the distance between two teams


def team_gpus(result: Results, *, ax: Axes | None = None) -> Axes:
    """One result's largest teams as bands, each on a scale of its own: GPUs held as an area, entitled as a line."""
    named = named_results(result)
    if len(named) != 1:
        raise InputError(f"this plot shows one result; choose one of {', '.join(named)}")
    holdings = next(iter(named.values())).holdings
    if holdings.empty:
        raise NothingToPlot("this result has no teams; give the jobs a team column")
    sizes = holdings.groupby("team")["held"].sum()
    teams = sorted(sizes.nlargest(MOST_TEAMS).index)
    unit, seconds = time_unit(holdings["end"].max())
    y_label = "Team (peak GPUs)" + (f", {len(teams)} of {len(sizes):,}" if len(teams) < len(sizes) else "")
    ax, peaks = new_axes(ax, f"Simulated time ({unit})", y_label), []
    for position, team in enumerate(teams):
        own, base = holdings[holdings["team"] == team], len(teams) - 1 - position
        edges = np.append(own["start"], own["end"].iloc[-1]) / seconds
        peaks.append(own[["held", "entitled"]].max(axis=None))
        held, entitled = (base + own[column] * _BAND / (peaks[-1] or 1) for column in ("held", "entitled"))
        area = ax.stairs(held, edges, baseline=base, fill=True, color="#9CCBEA")
        line = ax.stairs(entitled, edges, baseline=None, color="#222222", linewidth=0.9)
    names = plain_labels([team or "(none)" for team in teams], 24)
    labels = [f"{name} ({peak:,.{0 if peak >= 10 else 1}f})" for name, peak in zip(names, peaks, strict=True)]
    ax.set_yticks(np.arange(len(teams))[::-1] + _BAND / 2, labels, fontsize=8)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(-0.05, len(teams)))
    ax.grid(False)
    add_legend(ax, {"held": area, "entitled": line})
    return ax
