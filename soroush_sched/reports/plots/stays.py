"""Jobs on servers over time."""

import zlib

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from soroush_sched.errors import InputError
from soroush_sched.reports.plots.canvas import NothingToPlot, new_axes, plain_labels, time_unit
from soroush_sched.reports.sources import Results, named_results

MOST_SERVERS, MOST_STAYS = 24, 2000
_JOB_COLOURS = ("#332288", "#88CCEE", "#44AA99", "#117733", "#999933", "#DDCC77", "#CC6677", "#882255", "#AA4499")
_BAND = 0.88  # of the distance between two servers


def timeline(result: Results, *, start: float = 0.0, end: float | None = None, ax: Axes | None = None) -> Axes:
    """One result's servers as bands, with a bar for each job that is as tall as its part of the GPUs.

    Times are in seconds. By default it ends before the bars become too many to tell apart.
    """
    named = named_results(result)
    if len(named) != 1:
        raise InputError(f"a timeline shows one result; choose one of {', '.join(named)}")
    (run,) = named.values()
    stays = run.timeline.query("end > @start and gpus > 0")
    if end is not None:
        stays = stays[stays["start"] < end]
    if stays.empty:
        raise NothingToPlot("no job ran on a GPU in that part of the timeline; raise timeline_rows, or drop `ideal`")
    sizes = {server["name"]: server["gpus"] for server in run.config["cluster"]}
    sizes |= {event["name"]: event["gpus"] for event in run.config["events"]}
    in_use = set(stays["server"])
    used = [name for name in sizes if name in in_use]
    servers = [used[index] for index in np.unique(np.linspace(0, len(used) - 1, MOST_SERVERS).astype(int))]
    stays = stays[stays["server"].isin(servers)].sort_values("start", kind="stable")
    first = max(start, stays["start"].min())
    last = end or _readable_end(stays, first, run.summary["timeline_complete"])
    unit, seconds = time_unit(last)
    y_label = "Server" + (f" ({len(servers)} of {len(used):,} in use)" if len(servers) < len(used) else "")
    ax = new_axes(ax, f"Simulated time ({unit})", y_label)
    for band, server in enumerate(servers):
        _draw_server(ax, stays[(stays["server"] == server) & (stays["start"] < last)], band, sizes[server], seconds)
    ax.set_yticks(range(len(servers)), plain_labels(servers, 24), fontsize=8)
    ax.set(xlim=(first / seconds, last / seconds), ylim=(len(servers) - 0.5, -0.5))
    ax.grid(False)
    return ax


def _readable_end(stays: pd.DataFrame, first: float, complete: bool) -> float:
    """Past its last start, a timeline that was cut short would show busy servers as idle."""
    if complete and len(stays) <= MOST_STAYS:
        return float(stays["end"].max())
    last = stays["start"].iloc[:MOST_STAYS].max()
    return float(last if last > first else stays["end"].min())


def _draw_server(ax: Axes, stays: pd.DataFrame, band: int, gpus: int, seconds: float) -> None:
    pieces = _stacked(stays)
    height = _BAND / max([gpus, *(top for *_, top in pieces)])  # jobs that share GPUs stack higher
    boxes = []
    for _, start, end, bottom, top in pieces:
        left, right = start / seconds, end / seconds
        low, high = (band + _BAND / 2 - height * level for level in (bottom, top))
        boxes.append([(left, low), (right, low), (right, high), (left, high)])
    colours = [_JOB_COLOURS[zlib.crc32(str(job).encode()) % len(_JOB_COLOURS)] for job, *_ in pieces]
    ax.axhspan(band - _BAND / 2, band + _BAND / 2, color="#f1f1f1", linewidth=0, zorder=0)
    ax.add_collection(PolyCollection(boxes, facecolors=colours, linewidths=0, antialiased=False, rasterized=True))


def _stacked(stays: pd.DataFrame) -> list[tuple[str, float, float, float, float]]:
    """Each stay takes the lowest free GPUs. Where those lie apart, it is drawn in several pieces."""
    pieces: list[tuple[str, float, float, float, float]] = []
    held: list[tuple[float, float, float]] = []
    for job, start, end, needed in stays[["job_id", "start", "end", "gpus"]].itertuples(index=False):
        held = sorted(each for each in held if each[2] > start + 1e-6)
        level = 0.0
        for bottom, top, _ in [*held, (np.inf, np.inf, np.inf)]:
            if (taken := min(needed, bottom - level)) > 1e-9:
                pieces.append((job, start, end, level, level + taken))
                held.append((level, level + taken, end))
                needed -= taken
            level = top
    return pieces
