"""`soroush-sched allocate`: fair shares for the jobs that are queued now."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soroush_sched.cli import run_options as flags
from soroush_sched.cli import trace_options
from soroush_sched.cli.console import print_json, print_table, records, tell
from soroush_sched.cli.outputs import check_output
from soroush_sched.cli.runs import note_assumptions
from soroush_sched.errors import InputError
from soroush_sched.reports.summaries import number

if TYPE_CHECKING:
    from soroush_sched.experiments.allocate import ClusterShares

MOST_PRINTED_JOBS = 40


def allocate(
    jobs: Annotated[
        Path | None, typer.Argument(help="The jobs, from squeue or in any trace format.", show_default=False)
    ] = None,
    *,
    trace: flags.TraceFile = None,
    cluster: flags.ClusterSpec = None,
    gpus_per_server: flags.GpusPerServer = None,
    method: flags.Method = "exact",
    throughputs: trace_options.Throughputs = None,
    reading: flags.Reading,
    skip_finished: trace_options.SkipFinished = False,
    sharing: flags.Sharing,
    out: Annotated[
        Path | None, flags.flag(None, "Save shares.csv and resources.csv in this folder.", "--out", "-o")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Show each job's fair share by pool, what limits it, and each resource's load."""
    path = jobs or trace
    if path is None or (jobs and trace) or cluster is None:
        raise InputError("allocate needs one file of jobs and a cluster, as in: allocate jobs.csv -c servers.csv")

    from soroush_sched.cluster.spec import read_cluster, split_mapping
    from soroush_sched.experiments import allocate as experiment
    from soroush_sched.files.write import write_csv

    saved = {name: out / f"{name}.csv" for name in ("shares", "resources")} if out else {}
    for file in saved.values():
        check_output(file, path, split_mapping(cluster)[0], throughputs)
    servers = read_cluster(cluster, gpus_per_server)
    queue = reading.read(path, queue=True, cluster=servers, skip_finished=skip_finished)
    shares = experiment.allocate(queue, servers, method, throughputs=throughputs, **asdict(sharing))
    note_assumptions(throughputs is None and queue.jobs["steps"].notna().any(), shares.between_teams)
    if json:
        print_json({"jobs": records(shares.jobs), "resources": records(shares.resources), "skipped": shares.skipped})
    else:
        _print(shares)
    if saved:
        write_csv(shares.jobs, saved["shares"])
        write_csv(shares.resources, saved["resources"])
        tell(f"Saved to {out}")


def _print(shares: "ClusterShares") -> None:
    rows = []
    for job in records(shares.jobs.head(MOST_PRINTED_JOBS)):
        pools = [f"{name[6:]} {time:.2f}" for name, time in job.items() if name.startswith("share:") and time >= 0.005]
        figures = f"{job['workers']:g}", f"{job['share']:.3f}", f"{job['throughput']:,.3f}"
        rows.append([job["job_id"], *figures, job["limited_by"], ", ".join(pools)])
    print_table(["job", "GPUs", "share", "throughput", "limited by", "share by pool"], rows, left=(0, 4, 5))
    if len(shares.jobs) > MOST_PRINTED_JOBS:
        typer.echo(f"... and {len(shares.jobs) - MOST_PRINTED_JOBS:,} more jobs; --out or --json gives them all")
    typer.echo()
    print_table(
        ["resource", "capacity", "used", "load", "jobs limited"],
        [
            [
                row.resource,
                number(row.capacity, ",.0f"),
                number(row.used, ",.1f"),
                f"{row.load:.1%}",
                f"{row.jobs_limited:,}",
            ]
            for row in shares.resources.itertuples()
        ],
    )
