"""Summaries as cells of text, the same in the terminal and in a report."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

    from soroush_sched.simulator.result import Result

HOURS = 1 / 3600
INTERVAL_NOTE = "Means over seeds, ± half the width of the 95% interval."


def number(value: float | None, pattern: str, scale: float = 1.0) -> str:
    return "-" if value is None or value != value else format(value * scale, pattern)


class Column(NamedTuple):
    key: str
    heading: str
    pattern: str
    scale: float = 1.0

    def cell(self, value: float | None) -> str:
        return number(value, self.pattern, self.scale)


class Cells(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    text_columns: list[int]


_COLUMNS = (
    Column("jobs_completed", "jobs", ",.0f"),
    Column("avg_jct", "mean\nJCT (h)", ",.2f", HOURS),
    Column("median_jct", "median\nJCT (h)", ",.2f", HOURS),
    Column("p99_jct", "p99\nJCT (h)", ",.1f", HOURS),
    Column("makespan", "makespan\n(h)", ",.1f", HOURS),
    Column("utilization", "GPU\nuse", ".1%"),
    Column("fairness", "fairness", ".3f"),
    Column("share_shortfall", "share\nmissed", ".1%"),
    Column("cost", "cost", ",.0f"),
    Column("slo_violations", "SLOs\nmissed", ",.0f"),
    Column("policy_seconds", "policy\n(s)", ".2f"),
)


def result_cells(results: "Mapping[str, Result]") -> Cells:
    columns = [each for each in _COLUMNS if any(result.summary[each.key] is not None for result in results.values())]
    rows = [[name, *(each.cell(result.summary[each.key]) for each in columns)] for name, result in results.items()]
    return Cells(["policy", *(each.heading for each in columns)], rows, [0])


def result_notes(results: "Mapping[str, Result]") -> list[str]:
    notes = _skipped_notes(results)
    if names := [name for name, result in results.items() if result.summary["shares_between_teams"]]:
        others = ", and between jobs for the rest, which ignore teams" * (len(names) < len(results))
        notes.append(f"Fairness is between teams for {', '.join(names)}{others}.")
    return notes


def _skipped_notes(results: "Mapping[str, Result]") -> list[str]:
    """One line for all the policies, where they left out the same jobs."""
    reasons = {
        name: "; ".join(f"{count:,} {reason}" for reason, count in result.summary["skipped"].items())
        for name, result in results.items()
    }
    if len(set(reasons.values())) == 1:
        return [f"Left out: {text}" for text in set(reasons.values()) if text]
    return [f"Left out under {name}: {text}" for name, text in reasons.items() if text]


def sweep_cells(table: "pd.DataFrame") -> Cells:
    """Makespan shows only for workloads that end; under endless arrivals it measures the window."""
    ends = table["jobs_per_hour"].isna().any() or table["num_jobs"].notna().any()
    keys = {"avg_jct", "makespan" if ends else "p99_jct", "utilization", "fairness", "cost", "slo_violations"}
    columns = [each for each in _COLUMNS if each.key in keys and each.key in table and table[each.key].notna().any()]
    labels = ["cluster", "workload", "policy"][0 if table["cluster"].nunique() > 1 else 1 :]
    points = table.to_dict("records")
    headings = [*labels, *(each.heading for each in columns)]
    rows = [[*(point[label] for label in labels), *(_interval(point, each) for each in columns)] for point in points]
    if any(notes := [_note(point) for point in points]):
        rows = [[*row, note] for row, note in zip(rows, notes, strict=True)]
        return Cells([*headings, "note"], rows, [*range(len(labels)), len(headings)])
    return Cells(headings, rows, list(range(len(labels))))


def _interval(point: Mapping[Any, Any], column: Column) -> str:
    mean = point[column.key]
    margin = point[f"{column.key}_high"] - mean
    return column.cell(mean) + (f" ± {column.cell(margin)}" if margin == margin else "")


def _note(point: Mapping[Any, Any]) -> str:
    if point["status"] != "done":
        return str(point["status"])
    return f"{point['jobs_unfinished']:,} jobs never finished" if point["jobs_unfinished"] else ""
