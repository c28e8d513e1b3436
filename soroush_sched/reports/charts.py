"""The plots that a report shows for some results, each with its title and caption."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from soroush_sched.reports import plots
from soroush_sched.reports.plots.canvas import SIZE, NothingToPlot
from soroush_sched.reports.plots.over_time import resources
from soroush_sched.reports.sources import Results, table_over_seeds
from soroush_sched.simulator.result import Result

FORMATS = ("png", "svg", "pdf")
MOST_TIMELINES = 6
_DOTS_PER_INCH = 200
_LEGEND_ROW_INCHES = 0.19
_SPREAD = "Medians, and percentiles 10 to 90. Under 1, a job ran on a faster GPU than the reference one."


class Chart(NamedTuple):
    name: str  # safe as a file's name
    title: str
    caption: str
    figure: Figure

    def image(self, image_format: str) -> bytes:
        stream = io.BytesIO()
        self.figure.savefig(stream, format=image_format, dpi=_DOTS_PER_INCH)
        return stream.getvalue()


def load_charts(results: Results) -> Iterator[Chart]:
    table = table_over_seeds(results)
    clusters = table["cluster"].unique().tolist()
    metrics = {"avg_jct": ("load", "Completion time")}
    metrics["received_fairness"] = ("load-fairness", "Received fairness")
    if table["jobs_per_hour"].isna().all():
        metrics["makespan"] = ("makespan", "Makespan")
    for cluster in clusters:
        for metric, (name, title) in metrics.items():
            yield from _chart(
                name if len(clusters) == 1 else f"{name}-{cluster}",
                f"{title} against load, on {cluster}",
                "Means over seeds, with 95% intervals where there are several.",
                partial(plots.against_load, results, metric, cluster=cluster),
            )


def result_charts(results: dict[str, Result]) -> Iterator[Chart]:
    for name, title, caption, plot in _comparisons(results):
        yield from _chart(name, title, caption, partial(plot, results))
    for name, result in list(results.items())[:MOST_TIMELINES]:
        caption = "Where the area is under the line, a team held fewer GPUs than fair shares would have given it."
        yield from _chart(f"teams-{name}", f"GPUs by team: {name}", caption, partial(plots.team_gpus, result))
    for name, result in list(results.items())[:MOST_TIMELINES]:
        caption = "The start of the run. Each bar is a job, as tall as its part of the server's GPUs."
        yield from _chart(f"timeline-{name}", f"Jobs on servers: {name}", caption, partial(plots.timeline, result))


def _comparisons(results: dict[str, Result]) -> Iterable[tuple[str, str, str, Callable[..., object]]]:
    yield "completion", "Completion times", "Further left is better.", plots.completion_cdf
    for by, title in (("workers", "job size"), ("priority", "priority"), ("duration", "job length")):
        yield f"slowdown-{by}", f"Slowdown by {title}", _SPREAD, partial(plots.slowdown, by=by)
    caption = "The policy's shares against the exact ones for the same jobs. It does not rate what jobs then received."
    yield "fairness", "Fairness over time", caption, plots.fairness_over_time
    caption = "The plan's mean fairness against median time. Faint marks are single calls. Up and left is better."
    yield "solve-time", "Fairness against solve time", caption, plots.fairness_against_solve_time
    known = resources(results)
    types = [name for name in known if name.startswith("gpu:")]
    for resource in known:
        if [resource] != types:  # a cluster's only GPU type would repeat the total
            plot = partial(plots.utilization_over_time, resource=resource)
            yield f"utilization-{resource}", f"Utilization: {resource}", "The part that running jobs hold.", plot


def _chart(name: str, title: str, caption: str, draw: Callable[..., object]) -> Iterator[Chart]:
    """Nothing, where the results have no data for it. Without pyplot, no window opens and no figure lingers."""
    with matplotlib.rc_context({"text.usetex": False, "text.parse_math": True}):
        figure = Figure(figsize=SIZE, layout="constrained")
        try:
            draw(ax=(ax := figure.add_subplot()))
        except NothingToPlot:
            return
    if legend := ax.get_legend():
        figure.set_figheight(SIZE[1] + _LEGEND_ROW_INCHES * max(len(legend.get_texts()) - 8, 0))
    yield Chart(re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:80], title, caption, figure)
