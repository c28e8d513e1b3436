"""`soroush-sched convert`: turn a foreign trace into ours or Gavel's."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from soroush_sched.cli import trace_options as options
from soroush_sched.cli.outputs import check_output, trace_format
from soroush_sched.cli.run_options import Reading


def convert(
    trace: Annotated[Path, typer.Argument(help="A trace in any known format.", show_default=False)],
    out: options.OutFile = None,
    to: Annotated[str | None, typer.Option("--to", help=options.WRITTEN_FORMAT)] = None,
    fit_to_gavel: Annotated[
        bool,
        typer.Option(
            "--fit-to-gavel",
            help="Give jobs Gavel's types and worker counts, and leave out CPU-only ones.",
        ),
    ] = False,
    throughputs: options.Throughputs = None,
    seed: options.Seed = 0,
    *,
    reading: Reading,
) -> None:
    """Turn a trace into our CSV or Gavel's format."""
    from soroush_sched.traces import fitting
    from soroush_sched.traces.read import read_trace
    from soroush_sched.traces.write import trace_text

    check_output(out, trace, throughputs, reading.columns)
    jobs = read_trace(trace, **asdict(reading))
    if fit_to_gavel:
        jobs = fitting.fit_to_gavel(jobs, options.load_throughputs(throughputs), seed)
    options.report_skipped(jobs)
    options.emit(trace_text(jobs, trace_format(to, out)), out, len(jobs.jobs))
