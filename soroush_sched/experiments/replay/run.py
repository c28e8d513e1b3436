"""From an export, or a trace and a cluster, to a result for each row of the table."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from soroush_sched.cluster.servers import Cluster
from soroush_sched.cluster.spec import per_type_numbers, read_cluster
from soroush_sched.cluster.speeds import mixes_known_speeds, typical_speeds, unknown_among_several
from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.experiments.compare import prepare_runs
from soroush_sched.experiments.replay.changes import Changes, node_weights, with_nodes
from soroush_sched.experiments.replay.error import model_error
from soroush_sched.experiments.replay.record import (
    at_speed_one,
    false_gains,
    fitted,
    on_recorded_types,
    started_jobs,
    tell_of_strangers,
)
from soroush_sched.files.notices import notice
from soroush_sched.policies.registry import policy_name
from soroush_sched.policies.teams import NO_SHARES, SEPARATOR, parse_team_weights
from soroush_sched.simulator.result import Result
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.settings import Settings
from soroush_sched.simulator.simulate import ClusterLike, EventsLike, PolicyLike, ThroughputsLike, make_scenario
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.site import ROOT, Site, Words, with_scheduled_memory
from soroush_sched.slurm.site_files import absent_files, read_site
from soroush_sched.slurm.unmodelled import unmodelled
from soroush_sched.slurm.what_if import check_what_if, with_settings, with_shares
from soroush_sched.traces.read import read_trace
from soroush_sched.traces.slurm_jobs import SEVERAL_PARTITIONS
from soroush_sched.traces.trace import Trace, as_trace

DEFAULT_POLICIES = ("recorded", "slurm", "soroush_exact@batch", "soroush_exact@leases")
UNCHANGED = "slurm, unchanged"
RESUME_SECONDS = 30.0
FEWEST_CALLS = 1000
"""However short the record, a policy may be asked for its shares so many times."""

_Value = TypeVar("_Value")


class Record(NamedTuple):
    trace: Trace
    cluster: Cluster
    site: Words  # empty without an export
    absent: Sequence[str] = ()  # the files that an export lacks


@dataclass(frozen=True)
class Replay:
    results: dict[str, Result]
    error: dict[str, Any] | None
    """Of the `slurm` model, unchanged, against the record. None if it was not run."""
    unmodelled: list[str]
    changes: Changes
    has_site: bool
    has_limits: bool
    """The site limits what an account, a user or a QOS may run at once."""
    needs_speeds: bool
    """The cluster's GPUs differ in speed, and the runs took them for alike."""
    unknown_gpus: tuple[str, ...] = ()
    """GPU types that have no typical speed, and that the runs took for as fast as the others."""
    has_partitions: bool = False
    """A job may have named several, and sacct has only the one that it got."""
    false_gains: tuple[str, ...] = ()
    """Why the simulated rows may look too good. Each was given as a warning too."""


def replay(
    source: str | Path | Trace | pd.DataFrame,
    cluster: ClusterLike | None = None,
    policies: Sequence[PolicyLike] = DEFAULT_POLICIES,
    *,
    shares: str | Mapping[str, float] | None = None,
    slurm: Mapping[str, Any] | None = None,
    nodes: Mapping[str, int] | None = None,
    **options: Any,
) -> Replay:
    """Replay an export's folder, or a trace with recorded starts on a cluster. docs/replay.md has the rest."""
    changes = Changes(parse_team_weights(shares or {}, may_be_zero=True), slurm or {}, nodes or {})
    plan = Plan(read_record(source, cluster), policies, changes, **options)
    return plan.finish({name: run() for name, run in plan.runs.items()})


def read_record(
    source: str | Path | Trace | pd.DataFrame,
    cluster: ClusterLike | None,
    read_jobs: Callable[[Path, Cluster], Trace] = lambda path, cluster: read_trace(path, cluster=cluster, clip=True),
) -> Record:
    folder = Path(source) if isinstance(source, str | Path) and Path(source).is_dir() else None
    if folder is not None:
        for name in ("sacct.txt", *(["nodes.txt"] if cluster is None else [])):
            if not (folder / name).exists():
                raise InputError(f"{folder} has no {name}; give a folder that `soroush-sched slurm export` wrote")
        source, cluster = folder / "sacct.txt", folder / "nodes.txt" if cluster is None else cluster
    if isinstance(source, str | Path) and not Path(source).exists():
        raise InputError(f"there is no {source}; give an export's folder, or a trace")
    if cluster is None:
        raise InputError("a trace does not describe its cluster; give one with --cluster, or give an export's folder")
    cluster = read_cluster(cluster)
    trace = started_jobs(read_jobs(Path(source), cluster) if isinstance(source, str | Path) else as_trace(source))
    words = {} if folder is None else read_site(folder, trace.time_zero)
    tell_of_strangers(trace, Site.of(words))
    if folder is None:
        return Record(trace, cluster, words)
    if not words.get("Associations"):  # equal shares, which a what-if can then change like any others
        accounts = {team.lower(): team for team in trace.jobs["team"].unique() if team}
        words["Associations"] = [{"Account": account} for account in accounts.values()]
    return Record(trace, cluster, words, absent_files(folder))


class Plan:
    """`runs` has a run for each row. All are rated against the shares as changed."""

    def __init__(
        self,
        record: Record,
        policies: Sequence[PolicyLike],
        changes: Changes,
        by_user: bool = False,
        throughputs: ThroughputsLike = None,
        events: EventsLike = None,
        keep_gpu_types: bool = False,
        **options: Any,
    ) -> None:
        self._record, self._changes, self._throughputs, self._events = record, changes, throughputs, events
        policies = [policies] if isinstance(policies, str) else list(policies)
        site, cluster = with_settings(record.site, changes.settings), with_nodes(record.cluster, changes.nodes)
        if "slurm" in policies:
            check_what_if(site, changes.settings, bool(changes.shares))
        if changes.shares and site.get("Associations"):
            site = with_shares(site, changes.shares)
        if site.get("NodeWeights"):
            site["NodeWeights"] = node_weights(site["NodeWeights"], record.cluster, cluster)
        self._trace, team_weights = _in_teams(record.trace, site, changes.shares, by_user)
        if keep_gpu_types:
            self._trace = on_recorded_types(self._trace, record.cluster)
        self._false_gains = false_gains(self._trace, record.cluster)
        for message in self._false_gains:
            notice(self._trace.source, message)
        self._options = self._completed(options, team_weights)
        if self._options["speeds"]:
            self._trace = at_speed_one(self._trace, record.cluster, self._options["speeds"])

        # Without an export, settings and shares are all that is known of the scheduler, and so change nothing.
        changed = bool(changes.nodes) or (bool(record.site) and changes != Changes())
        supposed = self._scenario(cluster, site)
        actual = self._scenario(record.cluster, record.site or site) if changed else supposed
        self.runs: dict[str, Callable[..., Result]] = {}
        for policy in policies:
            if policy_name(policy) in self.runs:
                raise InputError(f"two policies are named {policy_name(policy)}; list each once")
            if policy == "slurm" and changed:
                self.runs[UNCHANGED] = prepare_runs(actual, [policy])["slurm"]
            runs = _without_warning_of_teams(prepare_runs, actual if policy == "recorded" else supposed, [policy])
            self.runs |= {name: partial(_without_warning_of_teams, run) for name, run in runs.items()}

    def finish(self, results: dict[str, Result]) -> Replay:
        words, model = self._record.site, results.get(UNCHANGED, results.get("slurm"))
        site, jobs = Site.of(words), self._trace.jobs
        limits = [each.limits for each in site.associations] + [each.limits for each in site.qos.values()]
        servers = self._record.cluster.servers
        took_for_alike = not self._options["speeds"] and bool((jobs["duration"].notna() & (jobs["workers"] > 0)).any())
        return Replay(
            results=results,
            error=None if model is None else model_error(model, self._trace),
            unmodelled=[
                *unmodelled(with_settings(words, self._changes.settings)),
                *(f"whatever the missing {name} would set" for name in self._record.absent),
                *(["jobs that named several partitions"] if SEVERAL_PARTITIONS in self._trace.marked else []),
            ],
            changes=self._changes,
            false_gains=tuple(self._false_gains),
            has_partitions=len(words.get("Partitions", ())) > 1,
            has_site=bool(words),
            has_limits=site.enforces_limits and any(limits),
            needs_speeds=took_for_alike and mixes_known_speeds(servers),
            unknown_gpus=unknown_among_several(servers) if took_for_alike else (),
        )

    def _completed(self, given: Mapping[str, Any], team_weights: Mapping[str, float]) -> dict[str, Any]:
        for name, instead in (("team_weights", "give shares"), ("ideal", "use compare")):
            if given.get(name):
                raise InputError(f"a replay takes no {name}; {instead}")
        jobs, servers = self._trace.jobs, self._record.cluster.servers
        span = float(jobs["recorded_start"].max() - jobs["arrival"].min())
        defaults = {
            "preemption_overhead": RESUME_SECONDS,
            "policy_interval": min(Settings.policy_interval, span / FEWEST_CALLS),
            "skip_unrunnable": True,
        }
        options: dict[str, Any] = defaults | {name: value for name, value in given.items() if value is not None}
        speeds = per_type_numbers(options["speeds"], "speeds") if options.get("speeds") else {}
        gpu_types = {server.gpu_type for server in servers}
        if strangers := sorted(set(speeds) - gpu_types):
            raise InputError(f"speeds: {unknown_name('GPU type', strangers[0], gpu_types)}")
        if options.pop("typical_speeds", False):  # once, so that other nodes do not change their scale
            speeds |= typical_speeds(servers, speeds)
        return options | {"speeds": speeds, "team_weights": team_weights}

    def _scenario(self, cluster: Cluster, site: Words) -> Scenario:
        cluster = replace(cluster, servers=with_scheduled_memory(cluster.servers, Site.of(site)))
        gpu_types = {server.gpu_type for server in cluster.servers}
        speeds = {name: speed for name, speed in self._options["speeds"].items() if name in gpu_types}
        options = self._options | {"slurm": site, "speeds": speeds}
        return make_scenario(fitted(self._trace, cluster), cluster, self._throughputs, self._events, options)


def _without_warning_of_teams(work: Callable[..., _Value], *arguments: Any) -> _Value:
    """The shares are the yardstick here, whether or not a policy goes by them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* takes no notice of teams", InputWarning)
        return work(*arguments)


def _in_teams(
    trace: Trace, site: Words, shares: Mapping[str, float], by_user: bool
) -> tuple[Trace, Mapping[str, float]]:
    """The jobs in teams that follow the tree of accounts, and the teams' weights."""
    jobs = trace.jobs
    if by_user and (jobs["user"] == "").all():
        raise InputError(f"{trace.source} names no users, so there are none to share between; drop --by-user")
    member, members = pd.MultiIndex.from_arrays(
        [jobs["team"], jobs["user"] if by_user else [""] * len(jobs)]
    ).factorize()
    if site.get("Associations"):
        accounts, listed = Accounts(Site.of(site).associations), [(account or ROOT, user) for account, user in members]
        names, shares = [accounts.team(*each) for each in listed], accounts.team_weights(listed)
    else:
        names = [SEPARATOR.join(filter(None, each)) for each in members]
        shares = {team: amount or NO_SHARES for team, amount in shares.items()}
    return replace(trace, jobs=jobs.assign(team=pd.Index(names)[member])), shares
