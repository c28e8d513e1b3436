"""`soroush-sched replay`: what a cluster's scheduler did, and what fair sharing would have done."""

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from soroush_sched.cli import run_options as flags
from soroush_sched.cli import trace_options
from soroush_sched.cli.compare import folder_names
from soroush_sched.cli.console import print_json, print_note, print_table, records, tell
from soroush_sched.cli.outputs import saving_what_it_can
from soroush_sched.cli.report import ReportFile, check_report_file
from soroush_sched.cli.run_options import flag
from soroush_sched.cli.runs import print_results, run_with_progress
from soroush_sched.errors import InputError

if TYPE_CHECKING:
    from soroush_sched.experiments.replay.changes import Changes
    from soroush_sched.experiments.replay.run import Replay

_WHAT_IF, _FAIR = "What if", "Fair sharing"


@dataclass(frozen=True)
class WhatIf:
    shares: Annotated[str | None, flag(_WHAT_IF, "Accounts' shares, as in vision=3,nlp=1.", "--shares")] = None
    billing: Annotated[
        str | None, flag(_WHAT_IF, "Every partition's TRESBillingWeights, as in CPU=1,GRES/gpu=16.", "--billing")
    ] = None
    priority_weights: Annotated[
        str | None, flag(_WHAT_IF, "As in Age=1000,FairShare=5000,JobSize=0.", "--priority-weights")
    ] = None
    settings: Annotated[
        list[str] | None, flag(_WHAT_IF, "Any setting of the model, as in bf_interval=10. May be repeated.", "--set")
    ] = None
    nodes: Annotated[
        str | None, flag(_WHAT_IF, "More or fewer, by GPU type or like a node, as in a100=+2,t4=-1.", "--nodes")
    ] = None

    def changes(self) -> "Changes":
        from soroush_sched.experiments.replay.changes import Changes
        from soroush_sched.policies.teams import parse_team_weights

        weights = _pairs(_items(self.priority_weights), "--priority-weights", "Age=1000,FairShare=5000")
        settings = {f"PriorityWeight{name}": weight for name, weight in weights.items()}
        settings |= {} if self.billing is None else {"TRESBillingWeights": self.billing}
        settings |= _pairs(self.settings or [], "--set", "PriorityDecayHalfLife=2-0")
        nodes = _pairs(_items(self.nodes), "--nodes", "a100=+2,t4=-1")
        for name, change in nodes.items():
            if not re.fullmatch(r"[+-]\d{1,9}", change):
                raise InputError(f"--nodes has {change!r} for {name}; give a change with its sign, as in {name}=+2")
        shares = parse_team_weights(self.shares or {}, may_be_zero=True)
        return Changes(shares, settings, {name: int(change) for name, change in nodes.items()})


@dataclass(frozen=True)
class Options:
    """Under the names that `replay` has for them in Python."""

    by_user: Annotated[bool, flag(_FAIR, "Share between each account's users too, not its jobs.", "--by-user")] = False
    preemption_overhead: Annotated[
        float | None, flag(_FAIR, "Seconds that a job loses when it resumes. By default 30.", "--preemption-overhead")
    ] = None
    lease: Annotated[
        float | None, flag(_FAIR, "Under leases, the seconds that a job must be owed to displace another.", "--lease")
    ] = None
    half_life: Annotated[
        float | None, flag(_FAIR, "Under batch, the seconds in which past use fades by half.", "--half-life")
    ] = None
    typical_speeds: Annotated[
        bool, flag("Cluster", "Jobs run at each GPU's modelled typical speed.", "--typical-speeds")
    ] = False
    speeds: Annotated[str | None, flag("Cluster", "Relative speeds, as in a100=2,t4=0.5.", "--speeds")] = None
    keep_gpu_types: Annotated[
        bool, flag("Cluster", "Hold each job to the GPU type that it really had.", "--keep-gpu-types")
    ] = False
    events: Annotated[Path | None, flag("Cluster", "A CSV of servers that fail, return or join.", "--events")] = None
    throughputs: trace_options.Throughputs = None


def replay(
    source: Annotated[
        Path, typer.Argument(help="An export's folder, or a trace with recorded starts.", show_default=False)
    ],
    *,
    policies: Annotated[
        list[str] | None,
        flag(None, "By default recorded, slurm, and soroush_exact@batch and @leases.", "--policies", "--policy", "-p"),
    ] = None,
    cluster: flags.ClusterSpec = None,
    gpus_per_server: flags.GpusPerServer = None,
    what_if: WhatIf,
    options: Options,
    window: flags.Window,
    reading: flags.Reading,
    out: flags.OutFolder = None,
    report: ReportFile = None,
    json: flags.Json = False,
) -> None:
    """Set what a cluster's scheduler did beside a model of it, and beside fair sharing."""
    check_report_file(report)
    if gpus_per_server is not None and cluster is None:
        raise InputError("--gpus-per-server is for a cluster given as counts; give one with --cluster")

    from soroush_sched.cluster.spec import read_cluster
    from soroush_sched.experiments.replay.run import DEFAULT_POLICIES, Plan, read_record
    from soroush_sched.reports.replay import write_replay_report
    from soroush_sched.simulator.result import check_result_folder

    changes = what_if.changes()
    reading = replace(reading, clip=True)  # jobs that outlast the log held GPUs that others waited for
    servers = None if cluster is None else read_cluster(cluster, gpus_per_server)
    record = read_record(source, servers, lambda path, servers: reading.read(path, cluster=servers))
    names = flags.policy_names(policies or DEFAULT_POLICIES)
    plan = Plan(record, names, changes, window=window.over(len(record.trace.jobs)), **asdict(options))
    folders = dict(zip(plan.runs, (out / name for name in folder_names(list(plan.runs))), strict=True)) if out else {}
    for folder in folders.values():
        check_result_folder(folder)
    results = {}
    with saving_what_it_can() as attempt:
        for name, run in plan.runs.items():
            results[name] = run_with_progress(name, run)
            if out is not None:
                attempt(results[name].save, folders[name])
        replayed = plan.finish(results)
        (_print_json if json else _print_tables)(replayed)
        if report is not None:
            attempt(write_replay_report, replayed, report)
    if out is not None:
        tell(f"Saved to {out}")
    if report is not None:
        tell(f"Wrote {report}")


def _print_tables(replayed: "Replay") -> None:
    from soroush_sched.reports.replay import audit, replay_notes

    print_results(replayed.results)
    for note in replay_notes(replayed):
        print_note(note)
    cells, more = audit(replayed)
    typer.echo()
    print_table(*cells)
    if more:
        print_note(more)


def _print_json(replayed: "Replay") -> None:
    summaries: dict[str, Any] = {
        name: result.summary | {"teams": records(result.teams)} for name, result in replayed.results.items()
    }
    if "slurm" in summaries:
        summaries["slurm"] |= {"model_error": replayed.error, "not_modelled": replayed.unmodelled}
    print_json(summaries)


def _items(text: str | None) -> list[str]:
    return [item for item in (text or "").split(",") if item.strip()]


def _pairs(items: list[str], name: str, example: str) -> dict[str, str]:
    parts = [item.partition("=") for item in items]
    if not all(equals for _, equals, _ in parts):
        raise InputError(f"cannot read {name} {','.join(items)!r}; write it as in {example}")
    return {key.strip(): value.strip() for key, _, value in parts}
