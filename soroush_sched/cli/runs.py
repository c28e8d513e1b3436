"""What `simulate` and `compare` have in common: from flags to a scenario, and from results to a table."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from soroush_sched.cli.console import number, print_table, progress, tell
from soroush_sched.cli.run_options import JobMix, Reading, Running, Setting, Sharing, Window

if TYPE_CHECKING:
    from soroush_sched.simulator.engine import Progress
    from soroush_sched.simulator.result import Result
    from soroush_sched.simulator.scenario import Scenario

HOURS = 1 / 3600
_COLUMNS = (
    ("jobs_completed", "jobs", ",.0f", 1),
    ("avg_jct", "mean\nJCT (h)", ",.2f", HOURS),
    ("median_jct", "median\nJCT (h)", ",.2f", HOURS),
    ("p99_jct", "p99\nJCT (h)", ",.1f", HOURS),
    ("makespan", "makespan\n(h)", ",.1f", HOURS),
    ("utilization", "GPU\nuse", ".1%", 1),
    ("fairness", "fairness", ".3f", 1),
    ("share_shortfall", "share\nmissed", ".1%", 1),
    ("cost", "cost", ",.0f", 1),
    ("slo_violations", "SLOs\nmissed", ",.0f", 1),
    ("policy_seconds", "policy\n(s)", ".2f", 1),
)


def build_scenario(
    setting: Setting, window: Window, mix: JobMix, reading: Reading, sharing: Sharing, running: Running
) -> "Scenario":
    setting.check(mix, reading)

    from soroush_sched.cluster.spec import read_cluster
    from soroush_sched.simulator.simulate import DEFAULT_CLUSTER, make_scenario

    cluster = read_cluster(DEFAULT_CLUSTER if setting.cluster is None else setting.cluster, setting.gpus_per_server)
    trace = reading.read(setting.trace) if setting.trace else None
    workload = trace or mix.workload(setting.lam or 0.0, setting.num_jobs, setting.seed, cluster)
    jobs = len(trace.jobs) if trace else setting.num_jobs
    options = asdict(sharing) | asdict(running) | {"seed": setting.seed, "window": window.over(jobs)}
    scenario = make_scenario(workload, cluster, setting.throughputs, setting.events, options)
    note_assumptions(scenario.table.modelled and bool(scenario.classes.counts_steps.any()), scenario.teams is not None)
    return scenario


def note_assumptions(modelled_speeds: bool, teams: bool) -> None:
    from soroush_sched.job_types.modelled import MODEL_NOTE

    if modelled_speeds:
        tell(MODEL_NOTE)
    if teams:
        tell("The jobs have teams, so exact fairness shares between teams first; --no-teams shares between jobs.")


def run_with_progress(name: str, run: Callable[..., "Result"]) -> "Result":
    with progress(name) as update:

        def report(state: "Progress") -> None:
            update(
                state.finished,
                state.total,
                f"jobs done, {state.active:,} active, day {state.simulated_seconds / 86400:,.1f}",
            )

        return run(report)


def print_results(results: Mapping[str, "Result"]) -> None:
    summaries = [result.summary for result in results.values()]
    columns = [column for column in _COLUMNS if any(summary[column[0]] is not None for summary in summaries)]
    rows = [
        [name, *(number(summary[key], pattern, scale) for key, _, pattern, scale in columns)]
        for name, summary in zip(results, summaries, strict=True)
    ]
    print_table(["policy", *(heading for _, heading, _, _ in columns)], rows)
    notes = {name: summary["skipped"] for name, summary in zip(results, summaries, strict=True) if summary["skipped"]}
    alike = len(notes) == len(results) and all(skipped == summaries[0]["skipped"] for skipped in notes.values())
    for name, skipped in list(notes.items())[: 1 if alike else None]:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in skipped.items())
        typer.echo(f"Not completed{'' if alike else f' under {name}'}: {reasons}")
