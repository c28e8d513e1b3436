"""Summaries as cells of text, the same in the terminal and in a report."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

    from soroush_sched.simulator.result import Result

HOURS = 1 / 3600
INTERVAL_NOTE = "Means over seeds, ± half the width of the 95% interval."
FREE_PREEMPTION_NOTE = "Preemption is free here; --preemption-overhead gives each resume a cost."
PAGE_WIDTH = 100
STARVED = 0.02  # a worst job under this needs more digits, or all policies would show 0
_TIME_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0))


def number(value: float | None, pattern: str, scale: float = 1.0) -> str:
    return "-" if value is None or value != value else format(value * scale, pattern)


def time_unit(seconds: float) -> tuple[str, float]:
    """The name and the seconds of the largest unit of which this is two or more."""
    return next((unit for unit in _TIME_UNITS if seconds >= 2 * unit[1]), _TIME_UNITS[-1])


def duration(seconds: float) -> str:
    name, unit = time_unit(seconds)
    return f"{seconds / unit:,.1f} {name}"


class Column(NamedTuple):
    key: str
    heading: str
    pattern: str = ""  # a time has none until it is `fitted`
    scale: float = 1.0

    def cell(self, value: float | None) -> str:
        return number(value, self.pattern, self.scale)

    def fitted(self, values: Iterable[float | None]) -> "Column":
        """A column of times, in the unit that suits the least of them, with three digits of that."""
        positive = [value for value in values if value is not None and value > 0]
        if self.key == "worst_received" and min(positive, default=1.0) < STARVED:
            return self._replace(pattern=".4f")
        if self.pattern:
            return self
        least = max(min(positive, default=0.0), max(positive, default=0.0) / 1000)
        name, unit = time_unit(least)
        decimals = 0 if least >= 100 * unit or not positive else 1 if least >= 10 * unit else 2
        return Column(self.key, f"{self.heading} ({name})", f",.{decimals}f", 1 / unit)


class Cells(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    text_columns: list[int]

    def width(self) -> int:
        lines = [heading.split("\n") for heading in self.headings]
        return sum(2 + max(map(len, [*own, *(row[at] for row in self.rows)])) for at, own in enumerate(lines)) - 2


_COLUMNS = (
    Column("jobs_completed", "jobs", ",.0f"),
    Column("avg_jct", "mean\nJCT"),
    Column("median_jct", "median\nJCT"),
    Column("p99_jct", "p99\nJCT"),
    Column("avg_wait", "mean\nwait"),
    Column("p99_wait", "p99\nwait"),
    Column("preemptions_per_job", "preempts\na job", ",.1f"),
    Column("received_fairness", "received\nfairness", ".3f"),
    Column("worst_received", "worst\njob", ".2f"),
    Column("makespan", "make-\nspan"),
    Column("utilization", "GPU\nuse", ".1%"),
    Column("share_shortfall", "share\nmissed", ".1%"),
    Column("cost", "cost", ",.0f"),
    Column("slo_violations", "SLOs\nmissed", ",.0f"),
)
_FIRST_TO_GO = ("median_jct", "p99_wait", "makespan", "share_shortfall", "utilization", "p99_jct", "jobs_completed")
_PLAN_COLUMNS = (
    Column("fairness", "plan's\nfairness", ".3f"),
    Column("worst_part", "plan's\nworst job", ".2f"),
    Column("efficiency", "plan's\nefficiency", ".3f"),
    Column("policy_calls", "calls", ",.0f"),
    Column("policy_seconds", "in the\npolicy (s)", ".2f"),
)
_TEAM_COLUMNS = (
    Column("jobs", "jobs", ",.0f"),
    Column("gpu_hours", "GPU-hours", ",.1f"),
    Column("avg_wait", "mean\nwait"),
    Column("p99_wait", "p99\nwait"),
    Column("received", "received ÷\nentitled", ".2f"),
    Column("worst_received", "worst\njob", ".2f"),
)


def result_cells(results: "Mapping[str, Result]", width: float = PAGE_WIDTH) -> Cells:
    """What jobs got. The columns that say least are left out until the table fits `width`."""
    summaries = [result.summary | {"policy": name} for name, result in results.items()]
    for dropped in range(len(_FIRST_TO_GO) + 1):
        cells = _cells(["policy"], summaries, [each for each in _COLUMNS if each.key not in _FIRST_TO_GO[:dropped]])
        if cells.width() <= width:
            break
    return cells


def plan_cells(results: "Mapping[str, Result]") -> Cells:
    """A rating of each policy's shares, before any mechanism has tried to deliver them."""
    planners = {name: result.summary for name, result in results.items() if result.summary["policy_calls"]}
    return _cells(["policy"], [summary | {"policy": name} for name, summary in planners.items()], _PLAN_COLUMNS)


def team_cells(results: "Mapping[str, Result]", teams: Sequence[str]) -> Cells:
    by_policy = {name: result.teams.set_index("team").to_dict("index") for name, result in results.items()}
    rows = [
        own[team] | {"team": team or "(none)", "policy": name}
        for team in teams
        for name, own in by_policy.items()
        if team in own
    ]
    return _cells(["team", "policy"], rows, _TEAM_COLUMNS)


def _cells(labels: Sequence[str], rows: Sequence[Mapping[Any, Any]], columns: Sequence[Column]) -> Cells:
    figures = {each.key: [row.get(each.key) for row in rows] for each in columns}
    shown = [each.fitted(figures[each.key]) for each in columns if any(v is not None for v in figures[each.key])]
    texts = [[*(row[label] for label in labels), *(each.cell(row.get(each.key)) for each in shown)] for row in rows]
    return Cells([*labels, *(each.heading for each in shown)], texts, list(range(len(labels))))


def result_notes(results: "Mapping[str, Result]") -> list[str]:
    notes = _skipped_notes(results)
    preempting = [result for result in results.values() if result.summary["preemptions"]]
    if len(overheads := {result.config["settings"]["preemption_overhead"] for result in preempting}) == 1:
        (overhead,) = overheads
        notes.append(f"Each resume costs {overhead:g} s." if overhead else FREE_PREEMPTION_NOTE)
    if any(len(result.teams) > 1 and result.config["settings"]["teams"] for result in results.values()):
        blind = [name for name, result in results.items() if _plans_without_teams(result.summary)]
        note = f" These share between jobs, not teams: {', '.join(blind)}." if blind else ""
        notes.append(f"Received fairness is against fair shares between teams.{note}")
    return notes


def _plans_without_teams(summary: Mapping[str, Any]) -> bool:
    return bool(summary["policy_calls"] and not summary["shares_between_teams"])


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
    keys = {"avg_jct", "avg_wait", "received_fairness", "worst_received", "cost", "slo_violations"}
    if "received_fairness" not in table:  # it was saved before that was measured
        keys |= {"p99_jct", "utilization"}
    keys |= {"makespan"} if ends else set()
    known = [each for each in _COLUMNS if each.key in keys and each.key in table and table[each.key].notna().any()]
    columns = [each.fitted(table[each.key]) for each in known]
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
