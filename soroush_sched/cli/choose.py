"""`soroush-sched choose`: measure the allocators on your own problems, and pick one."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from soroush_sched.cli import run_options as flags
from soroush_sched.cli import trace_options
from soroush_sched.cli.console import print_json, print_table, progress, stop_at_once
from soroush_sched.cli.runs import build_scenario
from soroush_sched.errors import InputError, RunError
from soroush_sched.reports.summaries import number

if TYPE_CHECKING:
    from soroush_sched.experiments.choose import Trial

POLICY_METHODS = ("exact", "aw", "gb", "eb")  # those that the simulator has a policy for


def choose(
    problem_files: Annotated[
        list[Path] | None, typer.Argument(help="Sample problems, as JSON.", show_default=False)
    ] = None,
    *,
    budget: Annotated[float, typer.Option("--budget", "-b", help="The most seconds for one allocation.")] = 1.0,
    need_bound: Annotated[
        bool, flags.flag(None, "Only methods that bound every demand's unfairness.", "--need-bound")
    ] = False,
    trace: flags.TraceFile = None,
    cluster: flags.ClusterSpec = None,
    gpus_per_server: flags.GpusPerServer = None,
    throughputs: trace_options.Throughputs = None,
    snapshots: Annotated[int, typer.Option("--snapshots", help="How many moments of the trace to sample.")] = 5,
    reading: flags.Reading,
    json: flags.Json = False,
) -> None:
    """Measure the allocators on sample problems or a trace, and pick one that fits a time budget."""
    if bool(problem_files) == bool(trace):
        raise InputError("choose needs either problem files or a trace, as in: choose -t jobs.csv -c 8:8:8")
    for file in problem_files or ():
        if file.suffix.lower() in (".csv", ".trace"):
            raise InputError(f"{file} is not a problem in JSON; give a trace with -t")
    if not trace and (cluster or gpus_per_server or throughputs or reading != flags.Reading()):
        raise InputError("a problem file has its own resources; drop the flags that describe a cluster or a trace")

    from soroush_sched.allocators.model.grouping import group_demands
    from soroush_sched.experiments import choose as search
    from soroush_sched.problem_file import read_problem

    if trace:
        setting = flags.Setting(trace, cluster=cluster, gpus_per_server=gpus_per_server, throughputs=throughputs)
        sharing, running = flags.Sharing(teams=False), flags.Running(skip_unrunnable=True)
        scenario = build_scenario(setting, flags.Window(), flags.JobMix(), reading, sharing, running)
        samples = search.snapshots(scenario, snapshots)
    else:
        samples = [group_demands(read_problem(file)._graph)[0] for file in problem_files or ()]
    methods = ("exact", "gb") if need_bound else (*POLICY_METHODS, "priced") if trace else tuple(search.LADDERS)
    with progress("methods") as update, stop_at_once():
        trials = list(search.try_methods(samples, budget, methods, update))
    front = search.pareto_front(trials, need_bound)
    picked = search.pick(front, budget, need_bound)
    sizes = sorted(int(sample.count.sum()) for sample in samples)
    if json:
        records = [_record(trial) | {"on_front": trial in front} for trial in trials]
        print_json({"demands": sizes, "trials": records, "pick": picked and _record(picked)})
    else:
        typer.echo(f"Tried {len(trials)} settings on {len(sizes):,} samples of up to {sizes[-1]:,} demands.")
        _print(front, picked, need_bound, as_policy=bool(trace))
    if picked is None:
        raise RunError(f"nothing fits in {budget:g} s; the fastest takes {front[0].seconds:.2g} s, so raise --budget")


def _record(trial: "Trial") -> dict[str, Any]:
    return asdict(trial) | {"bound": trial.bound, "flags": trial.flags}


def _print(front: list["Trial"], picked: "Trial | None", need_bound: bool, as_policy: bool) -> None:
    rows = [
        [
            trial.flags,
            *(number(value, ".4f") for value in (trial.fairness, trial.efficiency)),
            number(trial.least_share, ".3f"),
            number(trial.seconds, ",.2f", 1e3),
        ]
        for trial in front
    ]
    print_table(["Pareto front", "fairness", "efficiency", "worst job", "ms"], rows)
    if picked is None:
        return
    typer.echo(f"\nPick: {picked.flags}")
    if as_policy and picked.method in POLICY_METHODS:
        typer.echo(f"To simulate: {picked.flags.replace('--method ', '--policy soroush_')}")
    if need_bound and picked.method != "exact":
        typer.echo(
            f"On these samples every demand is within a factor of {picked.bound:g} of its fair share. "
            "Other problems can break that bound; only exact guarantees one."
        )
