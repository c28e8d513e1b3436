"""From policies, workloads, seeds and clusters to checked runs, each with a key."""

import hashlib
import json
import pickle
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from soroush_sched.cluster.servers import Cluster, ServerEvent
from soroush_sched.errors import InputError
from soroush_sched.experiments.compare import prepare_runs
from soroush_sched.experiments.sweep.portable import PortablePolicy, portable_policy
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.parallel.identity import code_identity
from soroush_sched.policies.neighbours import importing_from
from soroush_sched.simulator.result import Result
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.settings import Settings
from soroush_sched.simulator.simulate import (
    EventsLike,
    PolicyLike,
    ThroughputsLike,
    describe,
    make_scenario,
    run_scenario,
)
from soroush_sched.traces.generator import Workload
from soroush_sched.traces.trace import Trace

DEFAULT_SEEDS = (0, 1, 2)
TIMELINE_ROWS = 2000
MOST_RUNS = 100_000


class Point(NamedTuple):
    """A workload on a cluster, with the options that are its own, such as the seed."""

    cluster_name: str
    cluster: Cluster
    workload: Trace | Workload
    options: dict[str, Any]


class Inputs(NamedTuple):
    """The arguments of `Scenario`: content, never paths, so that a worker needs none of the user's files."""

    workload: Trace | Workload
    cluster: Cluster
    table: ThroughputTable
    events: Sequence[ServerEvent]
    settings: Settings


@dataclass(frozen=True, eq=False)
class Run:
    key: str
    labels: dict[str, Any]
    inputs: Inputs
    policy: PortablePolicy
    modelled: bool  # some job takes its speed from modelled throughputs
    has_teams: bool


def simulate_run(run: Run) -> Result:
    """Jobs outside the window are dropped, since they would be most of what is sent and saved."""
    with importing_from(run.policy.neighbours):
        result = run_scenario(Scenario(*run.inputs), pickle.loads(run.policy.pickled))
    return replace(result, jobs=result.jobs[result.jobs["measured"]].reset_index(drop=True))


def make_scenarios(
    points: Iterable[Point], throughputs: ThroughputsLike, events: EventsLike, options: Mapping[str, Any]
) -> Iterator[tuple[str, Scenario]]:
    """Each with its cluster's name. `options` hold for all of them."""
    shared = dict(options)
    if shared.get("timeline_rows") is None:
        shared["timeline_rows"] = TIMELINE_ROWS
    for point in points:
        scenario = make_scenario(point.workload, point.cluster, throughputs, events, shared | point.options)
        throughputs = scenario.table  # read once, and shared by all runs
        yield point.cluster_name, scenario


def plan_runs(scenarios: Iterable[tuple[str, Scenario]], policies: Sequence[PolicyLike]) -> list[Run]:
    """Every policy on every scenario, each of which comes with its cluster's name. Nothing runs yet."""
    portable = [portable_policy(policy) for policy in policies]
    runs: list[Run] = []
    for cluster_name, scenario in scenarios:
        prepare_runs(scenario, policies)
        config, has_teams = describe(scenario), scenario.teams is not None
        inputs = Inputs(scenario.workload, scenario.cluster, scenario.table, scenario.events, scenario.settings)
        for policy in portable:
            labels = run_labels(config, cluster_name, policy.name)
            runs.append(Run(_key(config, policy), labels, inputs, policy, scenario.uses_modelled_speeds, has_teams))
    for (cluster, workload, seed), count in Counter(_place(run.labels) for run in runs).items():
        if count > len(policies):
            raise InputError(f"{workload} on {cluster} with seed {seed} comes twice; list each only once")
    return runs


def check_size(**dimensions: Sequence[object]) -> None:
    size = 1
    for name, values in dimensions.items():
        if len(values) == 0:
            raise InputError(f"the sweep has no {name}; give at least one")
        size *= len(values)
    if size > MOST_RUNS:
        raise InputError(f"the sweep has {size:,} runs, and the limit is {MOST_RUNS:,}; split it")


def run_labels(config: Mapping[str, Any], cluster_name: str, policy: str) -> dict[str, Any]:
    """The columns that say which run a row is."""
    workload = config["workload"]
    load = float(f"{3600 / workload['lam']:.12g}") if workload.get("lam") else None
    jobs = workload.get("num_jobs", workload.get("jobs"))
    parts = ([f"{jobs:,} jobs"] if jobs else []) + ([f"{load:.6g} jobs/h"] if load else [])
    return {
        "cluster": cluster_name,
        "workload": workload.get("trace") or " at ".join(parts),
        "jobs_per_hour": load,
        "num_jobs": None if "trace" in workload else jobs,
        "policy": policy,
        "seed": config["settings"]["seed"],
    }


def name_cluster(servers: Iterable[Mapping[str, Any]]) -> str:
    gpus: Counter[str] = Counter()
    for server in servers:
        gpus[server["gpu_type"]] += server["gpus"]
    return ",".join(f"{gpu_type}={count}" for gpu_type, count in gpus.items())


def _place(labels: Mapping[str, Any]) -> tuple[str, str, int]:
    return labels["cluster"], labels["workload"], labels["seed"]


def _key(config: Mapping[str, Any], policy: PortablePolicy) -> str:
    """Files count by their content, and not by their names. So does this package, whose corrections change results."""
    content = {
        **config,
        "workload": {name: value for name, value in config["workload"].items() if name != "trace"},
        "throughputs": config["throughputs"]["sha256"],
        "policy": policy.digest,
        "code": code_identity(),
    }
    plain = json.loads(json.dumps(content, default=float), parse_float=_one_spelling)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:20]


def _one_spelling(text: str) -> float:
    """So that 360 from Python and 360.0 from a flag are the same run."""
    return int(number) if (number := float(text)).is_integer() else number
