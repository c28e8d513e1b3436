"""The options that every command with a workload shares. Nothing heavy is imported here."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soroush_sched.cli.console import tell

if TYPE_CHECKING:
    from soroush_sched.job_types.throughputs import ThroughputTable
    from soroush_sched.traces.trace import Trace

WRITTEN_FORMAT = "The format to write: csv, or gavel, the default for a name that ends in .trace."
_GENERATED = "Generated workload"
_READING = "Reading a trace"

Lam = Annotated[
    float | None,
    typer.Option("--lam", "-l", help="Mean seconds between arrivals; 0 for all at once.", rich_help_panel=_GENERATED),
]
NumJobs = Annotated[int | None, typer.Option("--num-jobs", "-n", help="How many jobs.", rich_help_panel=_GENERATED)]
Seed = Annotated[int, typer.Option("--seed", help="The same seed gives the same result.")]
MultiGpu = Annotated[
    bool,
    typer.Option(
        "--generate-multi-gpu-jobs", "-m", help="Give 30% of jobs 2, 4 or 8 GPUs.", rich_help_panel=_GENERATED
    ),
]
MultiPriority = Annotated[
    bool,
    typer.Option("--generate-multi-priority-jobs", help="Give 20% of jobs priority 5.", rich_help_panel=_GENERATED),
]
FixedDuration = Annotated[
    float | None,
    typer.Option(
        "--fixed-job-duration",
        "-f",
        help="Seconds that every job takes alone on a V100.",
        rich_help_panel=_GENERATED,
    ),
]
AssignSlos = Annotated[
    bool,
    typer.Option(
        "--assign-slos",
        "--assign-SLOs",
        help="Give each job a deadline of 1.2, 2 or 10 times its duration.",
        rich_help_panel=_GENERATED,
    ),
]
Throughputs = Annotated[
    Path | None,
    typer.Option(
        "--throughputs",
        "--throughputs-file",
        help="Measured speeds in place of the built-in model: CSV, Markdown, Gavel's JSON or ElasticFlow's folder.",
    ),
]
OutFile = Annotated[Path | None, typer.Option("--out", "-o", help="The file to write, instead of standard output.")]
TraceFormat = Annotated[
    str | None,
    typer.Option(
        "--format",
        help="csv, gavel, shockwave, philly, alibaba, helios, acme, swf, pbs, batsim, sacct or squeue, "
        "if it is not recognised.",
        rich_help_panel=_READING,
    ),
]
Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        help="Map any CSV, as in arrival=submit,duration=runtime:min,workers=gpus*nodes, where #3 is the third column; "
        "or, for a file without a header, list its columns or name a file that does.",
        rich_help_panel=_READING,
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        help="The trace's code page, such as cp1251, if it is not Unicode.",
        rich_help_panel=_READING,
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option("--decimal", help="The decimal mark, '.' or ',', where 1,234 is ambiguous.", rich_help_panel=_READING),
]
DateOrder = Annotated[
    str | None,
    typer.Option("--date-order", help="dmy or mdy, where 01/02/2024 is ambiguous.", rich_help_panel=_READING),
]
Clip = Annotated[
    bool,
    typer.Option(
        "--clip",
        help="Keep the part within the log of jobs that began before it or are still running.",
        rich_help_panel=_READING,
    ),
]
SkipFinished = Annotated[
    bool, typer.Option("--skip-finished", help="Leave out the jobs that have ended.", rich_help_panel=_READING)
]


def report_skipped(trace: "Trace") -> None:
    """Say on standard error which rows of a trace were not jobs to run."""
    if trace.skipped:
        skipped = sum(trace.skipped.values())
        reasons = ", ".join(_reason(trace, reason) for reason in trace.skipped)
        tell(f"{trace.source}: skipped {skipped:,} of {skipped + len(trace.jobs):,} rows: {reasons}")
    if trace.skipped_gpu_hours:
        from soroush_sched.traces.rows import CLIPPABLE

        lost = sum(trace.skipped_gpu_hours.values())
        kept = (trace.jobs["workers"] * trace.jobs["duration"]).sum() / 3600
        if not trace.skipped_gpu_hours.keys().isdisjoint(CLIPPABLE):
            tell(f"That is {lost / (lost + kept):.1%} of the log's GPU-hours; --clip keeps the part that is within it.")


def _reason(trace: "Trace", reason: str) -> str:
    hours = trace.skipped_gpu_hours.get(reason)
    amount = "" if hours is None else f" ({hours:{',.0f' if hours >= 100 else '.3g'}} GPU-hours)"
    return f"{trace.skipped[reason]:,} {reason}{amount}"


def load_throughputs(path: Path | None) -> "ThroughputTable":
    """The table in `path`, or else the built-in one, with its note on standard error."""
    if path is not None:
        from soroush_sched.job_types.readers import read_throughputs

        return read_throughputs(path)
    from soroush_sched.job_types.modelled import MODEL_NOTE, modelled_table

    tell(MODEL_NOTE)
    return modelled_table()


def emit(text: str, out: Path | None, jobs: int) -> None:
    """Write a trace's text to `out`, or else to standard output, as UTF-8 whatever the terminal's."""
    if out is None:
        typer.echo(text.encode(), nl=False)
        return
    from soroush_sched.files.text import write_atomically

    write_atomically(out, text)
    tell(f"Wrote {jobs:,} jobs to {out}")
