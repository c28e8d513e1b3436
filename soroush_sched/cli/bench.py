"""`soroush-sched bench`: measure speed, memory and fidelity against their targets."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from soroush_sched.cli import trace_options
from soroush_sched.cli.console import print_json, print_table, tell
from soroush_sched.cli.run_options import Json, flag
from soroush_sched.errors import InputError
from soroush_sched.reports.summaries import number

DEFAULT_REFERENCE = Path("../shared")


def bench(
    suites: Annotated[
        list[str] | None,
        typer.Argument(
            help="allocators, servers, scale, policies, simulator, mechanisms, slurm, fidelity, wan or first-run; "
            "by default all of those. files and steering run only when named.",
            show_default=False,
        ),
    ] = None,
    reference: Annotated[
        Path | None,
        typer.Option(envvar="SOROUSH_REFERENCE_DIR", help="The folder with reference/ and data/, if not ../shared."),
    ] = None,
    gavel: Annotated[
        Path | None, flag(None, "A working checkout of Gavel, to time in the same run.", "--gavel")
    ] = None,
    gavel_python: Annotated[
        str | None, flag(None, "The Python that runs Gavel, if not this one.", "--gavel-python")
    ] = None,
    release: Annotated[
        Path | None, flag(None, "A checkout of an earlier release, to time in the same run.", "--release")
    ] = None,
    quick: Annotated[bool, flag(None, "Small sizes, to which no target applies.", "--quick")] = False,
    seed: trace_options.Seed = 0,
    json: Json = False,
) -> None:
    """Measure speed, memory and fidelity against their targets. All suites take some minutes."""
    from soroush_sched.bench.inputs import Inputs
    from soroush_sched.bench.suites import SUITES, check_suites, run_suite

    check_suites(suites or ())
    inputs = Inputs(
        _reference_folder(reference), _scheduler_folder(gavel), gavel_python, quick, seed, _release_folder(release)
    )
    tell(f"Throughputs: {inputs.table().source}")
    results = {}
    for name in suites or SUITES:
        tell(f"Running {name} ...")
        rows = list(run_suite(name, inputs))
        results[name] = [asdict(row) for row in rows]
        if not json:
            verdict = {True: "met", False: "MISSED", None: ""}
            cells = [
                [
                    row.work,
                    row.target,
                    row.measured,
                    number(row.seconds, ".3g"),
                    number(row.peak_mib, ",.0f"),
                    verdict[row.met],
                ]
                for row in rows
            ]
            print_table([name, "target", "measured", "seconds", "peak MiB", ""], cells, left=(0, 1, 2, 5))
            typer.echo()
    if json:
        print_json(results)


def _reference_folder(given: Path | None) -> Path | None:
    folder = given or DEFAULT_REFERENCE
    if (folder / "reference/simulations.csv").is_file():
        return folder.resolve()
    if given is not None:
        raise InputError(f"{given} has no reference/simulations.csv; give the folder that holds reference/ and data/")
    return None


def _scheduler_folder(checkout: Path | None) -> Path | None:
    if checkout is None:
        return None
    for folder in (checkout / "scheduler", checkout):
        if (folder / "scheduler.py").is_file():
            return folder.resolve()
    raise InputError(f"{checkout} has no scheduler/scheduler.py; give a checkout of Gavel")


def _release_folder(checkout: Path | None) -> Path | None:
    if checkout is not None and not (checkout / "soroush_sched/__init__.py").is_file():
        raise InputError(f"{checkout} has no soroush_sched/__init__.py; give a checkout of an earlier release")
    return checkout and checkout.resolve()
