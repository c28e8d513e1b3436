"""`soroush-sched sweep`: policies × loads × seeds × clusters, saved run by run."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soroush_sched.cli import run_options as flags
from soroush_sched.cli.console import print_json, print_table, progress, records, tell
from soroush_sched.cli.flag_file import load_flag_file
from soroush_sched.cli.report import ReportFile, check_report_file, save_report
from soroush_sched.cli.runs import note_assumptions
from soroush_sched.cli.sweep_options import Grid, Loads
from soroush_sched.errors import RunError

if TYPE_CHECKING:
    from soroush_sched.experiments.sweep.folder import Sweep

INTERRUPTED = 130
_RUNNING = "Running"


def sweep(
    file: Annotated[
        Path | None,
        typer.Argument(help="A TOML file of these flags.", callback=load_flag_file, is_eager=True, show_default=False),
    ] = None,
    *,
    out: Annotated[
        Path,
        flags.flag(None, "The folder to save in and resume from. By default sweep.", "--out", "--log-dir", "-o", "-l"),
    ] = Path("sweep"),
    report: ReportFile = None,
    json: flags.Json = False,
    grid: Grid,
    loads: Loads,
    processes: Annotated[int | None, flags.flag(_RUNNING, "By default one for each core.", "--processes", "-j")] = None,
    scheduler: Annotated[str | None, flags.flag(_RUNNING, "The address of a Dask scheduler.", "--scheduler")] = None,
    timeout: Annotated[float | None, flags.flag(_RUNNING, "Seconds for each run.", "--timeout", "-t")] = None,
    window: flags.Window,
    mix: flags.JobMix,
    reading: flags.Reading,
    sharing: flags.Sharing,
    running: flags.Running,
) -> None:
    """Run each policy at each load, seed and cluster. Repeat the command to resume."""
    generated = loads.listed()
    grid.check(generated, mix, reading)
    check_report_file(report)

    from soroush_sched.experiments.compare import DEFAULT_POLICIES
    from soroush_sched.experiments.sweep.folder import saved_by_other_code
    from soroush_sched.experiments.sweep.grid import DEFAULT_SEEDS, check_size, make_scenarios, plan_runs
    from soroush_sched.experiments.sweep.run import complete
    from soroush_sched.parallel.executor import check_execution
    from soroush_sched.simulator.simulate import DEFAULT_CLUSTER

    check_execution(processes, scheduler, timeout)
    policies = flags.policy_names(grid.policies or DEFAULT_POLICIES)
    clusters, seeds = grid.clusters or [DEFAULT_CLUSTER], grid.seeds or list(DEFAULT_SEEDS)
    workloads = [reading.read(path) for path in grid.traces] if grid.traces else generated
    check_size(policies=policies, clusters=clusters, seeds=seeds, workloads=workloads)
    points = replace(grid, clusters=clusters, seeds=seeds).points(workloads, mix, window)
    runs = plan_runs(make_scenarios(points, grid.throughputs, grid.events, asdict(sharing) | asdict(running)), policies)
    note_assumptions(any(run.modelled for run in runs), any(run.has_teams for run in runs))
    if saved_by_other_code(out):
        tell(f"Another version of soroush-sched last wrote to {out}. Its runs stay on disk, but are not reused.")
    with _showing_progress(out) as on_progress:
        finished = complete(runs, out, processes, scheduler, timeout, on_progress)
    _print_sweep(finished, json)
    tell(f"Saved to {out}")
    if report is not None:
        save_report(finished, report)
    _raise_for_failures(finished)


@contextmanager
def _showing_progress(out: Path) -> Iterator[Callable[[Counter[str]], None]]:
    from soroush_sched.experiments.sweep.table import DONE, PENDING

    started = False

    def show(statuses: Counter[str]) -> None:
        nonlocal started
        total, settled = statuses.total(), statuses.total() - statuses[PENDING]
        if settled and not started:
            tell(f"{settled:,} of {total:,} runs are already in {out}")
        started = True
        troubles = [f"{count:,} {status}" for status, count in statuses.items() if status not in (DONE, PENDING)]
        update(settled, total, ", ".join(["runs", *troubles]))

    try:
        with progress("sweep") as update:
            yield show
    except KeyboardInterrupt:
        tell(f"Interrupted. The finished runs are in {out}; repeat the command to resume.")
        sys.exit(INTERRUPTED)


def _print_sweep(finished: "Sweep", json: bool) -> None:
    from soroush_sched.reports.summaries import INTERVAL_NOTE, sweep_cells

    if json:
        print_json({"table": records(finished.table), "runs": records(finished.runs)})
        return
    cells = sweep_cells(finished.table)
    print_table(cells.headings, cells.rows, cells.text_columns)
    if finished.table["seeds"].max() > 1:
        typer.echo(INTERVAL_NOTE)


def _raise_for_failures(finished: "Sweep") -> None:
    """An overload or a timeout is a finding, but a script should hear of a failure."""
    from soroush_sched.experiments.sweep.table import FAILED

    failed = finished.runs[finished.runs["status"] == FAILED]
    if len(failed):
        first = failed.iloc[0]
        raise RunError(
            f"{len(failed):,} of {len(finished.runs):,} runs failed, and repeating the command tries them again. "
            f"The first, {first['policy']} on {first['workload']}: {first['message']}"
        )
