"""Run one policy on one workload."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from soroush_sched.cluster.events import read_events, with_joining
from soroush_sched.cluster.servers import Cluster, Server, ServerEvent
from soroush_sched.cluster.spec import read_cluster
from soroush_sched.jit import working_time
from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.job_types.readers import read_throughputs
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.policies.names import MECHANISMS
from soroush_sched.policies.protocol import Allocate, Policy
from soroush_sched.policies.registry import make_policy
from soroush_sched.simulator.engine import Engine, Progress
from soroush_sched.simulator.metrics.entitlement import entitlement
from soroush_sched.simulator.metrics.jobs import job_table
from soroush_sched.simulator.metrics.plan import allocation_table
from soroush_sched.simulator.metrics.summary import summarize
from soroush_sched.simulator.metrics.teams import bin_edges, holding_table, team_table
from soroush_sched.simulator.metrics.usage import timeline_table, usage_table
from soroush_sched.simulator.result import Result
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.settings import Settings
from soroush_sched.traces.generator import Workload
from soroush_sched.traces.on_cluster import warn_of_unenforced, without_impossible_layouts
from soroush_sched.traces.read import read_trace
from soroush_sched.traces.trace import Trace, as_trace

DEFAULT_CLUSTER = "36:36:36"

WorkloadLike: TypeAlias = Trace | Workload | pd.DataFrame | str | Path
ClusterLike = Cluster | Mapping[str, int] | str | Path
ThroughputsLike: TypeAlias = ThroughputTable | pd.DataFrame | str | Path | None
EventsLike = Sequence[ServerEvent] | str | Path | None
PolicyLike = str | Policy | Allocate


def simulate(
    workload: WorkloadLike,
    cluster: ClusterLike = DEFAULT_CLUSTER,
    policy: PolicyLike = "soroush_exact",
    *,
    throughputs: ThroughputsLike = None,
    events: EventsLike = None,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Result:
    """Simulate a trace (a file or a table) or a `Workload`. docs/simulator.md lists the options.

    Without `throughputs`, speeds are modelled. The seed is by default a generated workload's own.
    """
    return run_scenario(make_scenario(workload, cluster, throughputs, events, options), policy, on_progress)


def make_scenario(
    workload: WorkloadLike,
    cluster: ClusterLike,
    throughputs: ThroughputsLike,
    events: EventsLike,
    options: Mapping[str, Any],
    keep_unrunnable: bool = False,
) -> Scenario:
    """Read whatever is still a file, and check that it all fits together."""
    if isinstance(workload, Workload):
        options = {"seed": workload.seed, **options}
    settings = Settings.from_options(options)
    cluster = read_cluster(cluster)
    events = read_events(events, cluster) if isinstance(events, str | Path) else tuple(events or ())
    if not isinstance(workload, Workload):
        whole = with_joining(cluster, events)
        workload = read_trace(workload, cluster=whole) if isinstance(workload, str | Path) else as_trace(workload)
        warn_of_unenforced(workload, whole)
        workload = without_impossible_layouts(workload, whole)
    if not isinstance(throughputs, ThroughputTable):
        throughputs = modelled_table() if throughputs is None else read_throughputs(throughputs)
    return Scenario(workload, cluster, throughputs, events, settings, keep_unrunnable)


def run_scenario(
    scenario: Scenario, policy: PolicyLike, on_progress: Callable[[Progress], None] | None = None
) -> Result:
    engine = Engine(scenario, make_policy(policy, scenario.settings.policy_options()))
    started = working_time()
    engine.run(on_progress)
    mechanism = engine.mechanism
    arrived = mechanism.jobs[: mechanism.clock["admitted"]]
    entitled = entitlement(scenario, arrived["finish"], bin_edges(mechanism))
    jobs, allocations = job_table(scenario, arrived, entitled.steps), allocation_table(engine)
    usage, timeline = usage_table(engine), timeline_table(engine)
    teams, holdings = team_table(mechanism, jobs), holding_table(mechanism, jobs, entitled.withheld)
    summary = summarize(engine, jobs, allocations) | {"wall_seconds": working_time() - started}
    config = {"soroush_sched": version("soroush-sched"), "policy": engine.policy.name, **describe(scenario)}
    config["settings"] |= _mechanism_used(engine)
    return Result(summary, config, jobs, usage, allocations, timeline, teams, holdings)


def _mechanism_used(engine: Engine) -> dict[str, Any]:
    """A policy may have overruled the run's choice. An ideal run, or a whole scheduler, uses none of the choices."""
    if engine.mechanism_name != "leases":
        return {"mechanism": engine.mechanism_name if engine.mechanism_name in MECHANISMS else None}
    from soroush_sched.simulator.mechanisms.leases.mechanism import lease_seconds

    return {"mechanism": "leases", "lease": lease_seconds(engine.scenario.settings)}


def describe(scenario: Scenario) -> dict[str, Any]:
    """The whole configuration but the policy, for JSON. Files are identified by a hash of their content."""
    workload, table = scenario.workload, scenario.table
    if isinstance(workload, Workload):
        described = asdict(workload) | {"initial_gpus": list(workload.initial_gpus)}
    else:
        described = {"trace": workload.source, "jobs": len(workload.jobs), "sha256": workload.fingerprint()}
    return {
        "workload": described,
        "throughputs": {"source": table.source, "modelled": table.modelled, "sha256": table.fingerprint()},
        "settings": scenario.settings.as_dict(),
        "events": [{"time": event.time, "event": event.kind, **_server(event.server)} for event in scenario.events],
        "cluster": [_server(server) for server in scenario.cluster.servers],
    }


def _server(server: Server) -> dict[str, Any]:
    return {name: value for name, value in vars(server).items() if value not in (math.inf, ())}
