"""Several policies on the same workload."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from soroush_sched.errors import InputError
from soroush_sched.policies.registry import make_policy, policy_name
from soroush_sched.simulator.engine import Progress, check_policy
from soroush_sched.simulator.result import Result
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.simulate import (
    DEFAULT_CLUSTER,
    ClusterLike,
    EventsLike,
    PolicyLike,
    ThroughputsLike,
    WorkloadLike,
    make_scenario,
    run_scenario,
)

DEFAULT_POLICIES = ("soroush_aw", "soroush_gb", "soroush_eb", "soroush_exact", "max_min_fairness_perf")


def compare(
    workload: WorkloadLike,
    cluster: ClusterLike = DEFAULT_CLUSTER,
    policies: Sequence[PolicyLike] = DEFAULT_POLICIES,
    *,
    throughputs: ThroughputsLike = None,
    events: EventsLike = None,
    **options: Any,
) -> dict[str, Result]:
    """Each policy's result, by name. The arguments are those of `simulate`."""
    scenario = make_scenario(workload, cluster, throughputs, events, options)
    return {name: run() for name, run in prepare_runs(scenario, policies).items()}


def prepare_runs(scenario: Scenario, policies: Sequence[PolicyLike]) -> dict[str, Callable[..., Result]]:
    """Check every policy first, so that a typing error in the last does not waste the runs before it."""
    policies = [policies] if isinstance(policies, str) else policies
    runs: dict[str, Callable[[Callable[[Progress], None] | None], Result]] = {}
    for policy in policies:
        if policy_name(policy) in runs:
            raise InputError(f"two policies are named {policy_name(policy)}; list each once, or name it with Policy")
        check_policy(scenario, make_policy(policy, scenario.settings.policy_options()))
        runs[policy_name(policy)] = partial(run_scenario, scenario, policy)
    return runs


def summary_table(results: Mapping[str, Result] | Iterable[Result]) -> pd.DataFrame:
    """A row of summary figures for each result, indexed by policy."""
    named = results.items() if isinstance(results, Mapping) else [(each.summary["policy"], each) for each in results]
    rows = [{**result.summary, "policy": name} for name, result in named]
    if not rows:
        raise InputError("there are no results to tabulate; give at least one")
    return (
        pd.DataFrame(rows)
        .set_index("policy")
        .drop(columns=["skipped", "shares_between_teams", "timeline_complete", "mechanism"], errors="ignore")
        .dropna(axis=1, how="all")
    )
