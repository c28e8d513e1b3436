"""What `simulate` and `compare` have in common: from flags to a scenario, and from results to a table."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from soroush_sched.cli.console import print_table, progress, tell
from soroush_sched.cli.run_options import JobMix, Reading, Running, Setting, Sharing, Window
from soroush_sched.reports.summaries import result_cells, result_notes

if TYPE_CHECKING:
    from soroush_sched.simulator.engine import Progress
    from soroush_sched.simulator.result import Result
    from soroush_sched.simulator.scenario import Scenario


def build_scenario(
    setting: Setting, window: Window, mix: JobMix, reading: Reading, sharing: Sharing, running: Running
) -> "Scenario":
    setting.check(mix, reading)

    from soroush_sched.cluster.spec import read_cluster
    from soroush_sched.simulator.simulate import DEFAULT_CLUSTER, make_scenario

    cluster = read_cluster(DEFAULT_CLUSTER if setting.cluster is None else setting.cluster, setting.gpus_per_server)
    trace = reading.read(setting.trace, cluster=cluster) if setting.trace else None
    workload = trace or mix.workload(setting.lam or 0.0, setting.num_jobs, setting.seed, cluster)
    jobs = len(trace.jobs) if trace else setting.num_jobs
    options = asdict(sharing) | asdict(running) | {"seed": setting.seed, "window": window.over(jobs)}
    scenario = make_scenario(workload, cluster, setting.throughputs, setting.events, options)
    note_assumptions(scenario.uses_modelled_speeds, scenario.teams is not None)
    return scenario


def note_assumptions(modelled_speeds: bool, teams: bool) -> None:
    from soroush_sched.job_types.modelled import MODEL_NOTE

    if modelled_speeds:
        tell(MODEL_NOTE)
    if teams:
        tell(
            "The jobs have teams, which soroush_exact and the water-filling policies "
            "share between; --no-teams stops that. The others, AW, GB and EB included, do not."
        )


def run_all(scenario: "Scenario", policies: list[str]) -> Iterator[tuple[str, "Result"]]:
    """Each policy's result as it comes. All are checked before the first starts."""
    from soroush_sched.experiments.compare import prepare_runs
    from soroush_sched.experiments.first_run import compiling_ahead

    runs = prepare_runs(scenario, policies)
    with compiling_ahead(scenario, policies) as wait_for:
        for name, run in runs.items():
            wait_for(name)
            yield name, run_with_progress(name, run)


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
    print_table(*result_cells(results))
    for note in result_notes(results):
        typer.echo(note)
