"""One HTML page that needs no other file and no network."""

import base64
import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from soroush_sched.errors import InputError, unknown_name
from soroush_sched.experiments.sweep.folder import Sweep, runs_to_show
from soroush_sched.experiments.sweep.grid import name_cluster, run_labels
from soroush_sched.files.text import write_atomically
from soroush_sched.job_types.modelled import MODEL_NOTE
from soroush_sched.reports.charts import FORMATS, Chart, load_charts, result_charts
from soroush_sched.reports.sources import Results, form_a_grid, gather
from soroush_sched.reports.summaries import (
    INTERVAL_NOTE,
    Cells,
    plan_cells,
    result_cells,
    result_notes,
    sweep_cells,
    team_cells,
)
from soroush_sched.reports.verdict import verdict
from soroush_sched.simulator.result import Result
from soroush_sched.simulator.settings import Settings

MOST_TROUBLES, MOST_TEAMS = 50, 40
_ONLY_UNDER = {"lease": "leases", "half_life": "batch", "round_order": "rounds", "slurm": "slurm"}
RECEIVED_NOTE = (
    "JCT is the time from a job's arrival to its finish. A job is entitled to the work that exact max-min shares "
    "would have given it while it was there. Received fairness is 1 if every job got just that, and the worst job "
    "is the least part of it that any got."
)
PLAN_NOTE = (
    "This rates each policy's shares against the exact ones, before anything runs, so soroush_exact scores 1 by "
    "construction. Judge a scheduler by what jobs received."
)
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>Scheduling report</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 1280px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em } h2 { font-size: 1.25em; margin-top: 1.6em } h3 { font-size: 1em; margin: 0 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .5em; text-align: right; white-space: pre; border-bottom: 1px solid #e4e4e4 }
th { vertical-align: bottom; border-bottom-color: #888 }
.text { text-align: left; white-space: normal; overflow-wrap: break-word; min-width: 7em; max-width: 40em }
.warning { background: #fff6e0; border-left: 4px solid #e69f00; padding: .5em .8em }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 520px), 1fr)); gap: 2em;
  margin-top: 1.5em }
figure { margin: 0; max-width: 800px; break-inside: avoid } img { width: 100% }
figcaption, footer { color: #555; font-size: .9em }
footer { margin-top: 2em }
</style>
<h1>Scheduling report</h1>
"""

Block = str | list[Chart]


def write_report(
    results: Results,
    path: str | Path,
    *,
    plots: str | Path | None = None,
    plot_format: str = "png",
    preface: Sequence[str | Cells] = (),
) -> None:
    """The summary table and every plot that the results have data for. `plots` is a folder for their files.

    `preface` holds paragraphs, and our own tables, to put first.
    """
    if plot_format not in FORMATS:
        raise InputError(unknown_name("plot format", plot_format, FORMATS))
    singles, sweeps = gather(results)
    blocks: list[Block] = [_tag("p", each) if isinstance(each, str) else _table(each) for each in preface]
    blocks += [block for sweep in sweeps for block in _sweep_blocks(sweep)]
    blocks += _comparison_blocks(singles) if singles else ()
    body = "\n".join(block if isinstance(block, str) else _charts_html(block) for block in blocks)
    write_atomically(path, f"{_HEAD}{body}\n<footer>soroush-sched {version('soroush-sched')}</footer>\n</html>\n")
    if plots is not None:
        _save_charts(
            [chart for block in blocks if isinstance(block, list) for chart in block], Path(plots), plot_format
        )


def _sweep_blocks(sweep: Sweep) -> Iterator[Block]:
    yield _tag("h2", f"Sweep of {len(sweep.runs):,} runs on {', '.join(sweep.table['cluster'].unique())}")
    results = sweep.results()
    shown = runs_to_show(sweep.runs).iloc[0] if results else {}
    if results:
        yield _tag("p", " ".join([f"At {shown['workload']}, with seed {shown['seed']}:", *verdict(results)]))
    yield _table(sweep_cells(sweep.table))
    seeds = ", ".join(map(str, sweep.runs["seed"].unique()))
    yield _tag("p", f"{INTERVAL_NOTE} Seeds: {seeds}. A row has figures only if all its seeds finished.")
    if sweep.modelled:
        yield _tag("p", MODEL_NOTE, "warning")
    yield list(load_charts(sweep))
    if results:
        yield _tag("h2", f"In detail: {shown['workload']} on {shown['cluster']}, seed {shown['seed']}")
        yield _table(result_cells(results, math.inf))
        yield list(result_charts(results))
        yield from _team_and_plan_blocks(results)
        yield from _settings_blocks(results)
    troubles = sweep.runs.loc[sweep.runs["message"] != "", ["cluster", "workload", "policy", "seed", "message"]]
    if len(troubles):
        yield _tag("h2", "Runs that did not finish")
        yield _table(Cells(list(troubles), troubles.head(MOST_TROUBLES).astype(str).to_numpy().tolist(), [0, 1, 2, 4]))
        yield _tag("p", f"{len(troubles):,} in all. The sweep's runs.csv lists every one.")


def _comparison_blocks(results: dict[str, Result]) -> Iterator[Block]:
    yield _tag("h2", "Summary")
    same_jobs = len({repr(result.config["workload"] | {"trace": ""}) for result in results.values()}) == 1
    if same_jobs:
        yield _tag("p", " ".join(verdict(results)))
    yield _table(result_cells(results, math.inf))
    yield from (_tag("p", note) for note in (RECEIVED_NOTE, *result_notes(results)))
    if any(map(_used_the_model, results.values())):
        yield _tag("p", MODEL_NOTE, "warning")
    if not same_jobs:
        yield _tag("p", "These results are on different workloads; see the configuration below.", "warning")
    yield [*(load_charts(results) if form_a_grid(results) else ()), *result_charts(results)]
    yield from _team_and_plan_blocks(results)
    yield from _settings_blocks(results)


def _team_and_plan_blocks(results: dict[str, Result]) -> Iterator[Block]:
    hours = pd.concat([result.teams for result in results.values()]).groupby("team")["gpu_hours"].sum()
    if len(hours) > 1:
        yield _tag("h2", "Teams")
        yield _table(team_cells(results, sorted(hours.nlargest(MOST_TEAMS).index)))
        if len(hours) > MOST_TEAMS:
            yield _tag("p", f"The {MOST_TEAMS} largest of {len(hours):,}. A saved result's teams.csv lists every one.")
    if (cells := plan_cells(results)).rows:
        yield _tag("h2", "The plans")
        yield _tag("p", PLAN_NOTE)
        yield _table(cells)


def _used_the_model(result: Result) -> bool:
    """A job without a type has its own duration, and takes nothing from the throughputs."""
    return bool(result.config["throughputs"]["modelled"] and (result.jobs["job_type"] != "").any())


def _settings_blocks(results: dict[str, Result]) -> Iterator[Block]:
    """A row for each distinct configuration, with only the settings that are not the defaults."""
    names: dict[tuple[str, ...], list[str]] = {}
    for name, result in results.items():
        names.setdefault(_configuration(result), []).append(name)
    rows = [["all" if len(names) == 1 else ", ".join(listed), *cells] for cells, listed in names.items()]
    yield _tag("h2", "Configuration")
    yield _table(Cells(["results", "workload", "cluster", "throughputs", "settings"], rows, list(range(5))))


def _configuration(result: Result) -> tuple[str, ...]:
    config, defaults = result.config, Settings().as_dict()
    cluster = name_cluster(config["cluster"]) + (f", {len(config['events']):,} events" if config["events"] else "")
    mix = [name for name in ("multi_gpu", "multi_priority", "slos") if config["workload"].get(name)]
    mechanism = result.summary["mechanism"]
    changed: dict[str, Any] = {
        name: f"{value:g}" if isinstance(value, float) else value
        for name, value in (config["settings"] | {"mechanism": mechanism}).items()
        if (value != defaults.get(name) or name == "seed") and _ONLY_UNDER.get(name, mechanism) == mechanism
    }
    if "Associations" in changed.get("slurm", ()):  # a whole site would fill the page
        changed |= {"slurm": "as exported", "team_weights": "the accounts' shares"}
    return (
        ", ".join([run_labels(config, cluster, "")["workload"], *mix]),
        cluster,
        "modelled" if config["throughputs"]["modelled"] else Path(config["throughputs"]["source"]).name,
        ", ".join(f"{name}={value}" for name, value in changed.items()),
    )


def _tag(name: str, text: str, css_class: str = "") -> str:
    return f'<{name} class="{css_class}">{escape(text)}</{name}>' if css_class else f"<{name}>{escape(text)}</{name}>"


def _table(cells: Cells) -> str:
    def row(tag: str, texts: Iterable[str]) -> str:
        tagged = (_tag(tag, text, "text" if at in cells.text_columns else "") for at, text in enumerate(texts))
        return f"<tr>{''.join(tagged)}</tr>\n"

    rows = [row("th", cells.headings), *(row("td", texts) for texts in cells.rows)]
    return f'<div class="scroll"><table>\n{"".join(rows)}</table></div>'


def _charts_html(charts: Sequence[Chart]) -> str:
    figures = (
        f'<figure>{_tag("h3", chart.title)}<img alt="{escape(chart.title)}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(chart.image("svg")).decode()}">'
        f"{_tag('figcaption', chart.caption)}</figure>\n"
        for chart in charts
    )
    return f'<div class="charts">\n{"".join(figures)}</div>' if charts else ""


def _save_charts(charts: Sequence[Chart], folder: Path, plot_format: str) -> None:
    names = [chart.name.lower() for chart in charts]
    for position, (name, chart) in enumerate(zip(names, charts, strict=True)):
        unique = f"{name}-{position}" if name in names[:position] else name
        write_atomically(folder / f"{unique}.{plot_format}", chart.image(plot_format))
