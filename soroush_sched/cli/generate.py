"""`soroush-sched generate`: write a synthetic workload."""

from typing import TYPE_CHECKING, Annotated

import typer

from soroush_sched.cli import trace_options as options
from soroush_sched.cli.console import tell
from soroush_sched.cli.outputs import check_output, trace_format
from soroush_sched.errors import InputError

if TYPE_CHECKING:
    from soroush_sched.job_types.throughputs import ThroughputTable


def generate(
    num_jobs: options.NumJobs = 100,
    lam: options.Lam = 0.0,
    seed: options.Seed = 0,
    multi_gpu: options.MultiGpu = False,
    multi_priority: options.MultiPriority = False,
    fixed_duration: options.FixedDuration = None,
    assign_slos: options.AssignSlos = False,
    throughputs: options.Throughputs = None,
    format: Annotated[str | None, typer.Option("--format", "--to", help=options.WRITTEN_FORMAT)] = None,
    out: options.OutFile = None,
    snapshot: Annotated[
        bool,
        typer.Option("--snapshot", help="Write the paper's scenario instead: jobs that are all queued now."),
    ] = False,
) -> None:
    """Write a workload. A seed gives the same jobs as it does in Gavel."""
    from soroush_sched.traces.generator import Workload
    from soroush_sched.traces.write import trace_text

    check_output(out, throughputs)
    format = trace_format(format, out)
    workload = Workload(lam or 0.0, num_jobs, seed, multi_gpu, multi_priority, fixed_duration, assign_slos)
    if snapshot and (workload != Workload(num_jobs=num_jobs, seed=seed) or format != "csv"):
        raise InputError("--snapshot fixes the jobs and writes CSV; give only --num-jobs, --seed and --throughputs")
    table = options.load_throughputs(throughputs)
    count = num_jobs or 0
    text = _snapshot_text(count, seed, table) if snapshot else trace_text(workload.trace(table), format)
    options.emit(text, out, count)


def _snapshot_text(count: int, seed: int, table: "ThroughputTable") -> str:
    import pandas as pd

    from soroush_sched.files.write import csv_text
    from soroush_sched.job_types.catalog import JOB_TYPES
    from soroush_sched.traces.generator import paper_snapshot

    scenario = paper_snapshot(count, seed, table)
    cluster = ",".join(f"{gpu_type}={max(count // 4, 1)}" for gpu_type in table.gpu_types)
    tell(f"The paper's cluster for these jobs is --cluster {cluster}")
    jobs = {
        "job_id": range(count),
        "job_type": [JOB_TYPES[index].name for index in scenario.job_types],
        "workers": scenario.workers.astype(int),
        "priority": scenario.priorities.astype(int),
    }
    return csv_text(pd.DataFrame(jobs))
