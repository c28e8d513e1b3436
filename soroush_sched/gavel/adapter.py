"""Gavel's nested dictionaries in, and out again."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import wraps
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np

from soroush_sched.allocators.methods import check_options, method_options
from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Floats, Ints
from soroush_sched.cluster.demands import Demands, PairSpeeds
from soroush_sched.cluster.share import checked_demands, checked_numbers
from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.policies.fair import MaxMinFair
from soroush_sched.policies.names import parse_name
from soroush_sched.policies.protocol import PolicyOptions, Teams
from soroush_sched.policies.registry import SOROUSH_POLICIES, options_of_policy
from soroush_sched.policies.teams import EVERY_TEAM, parse_team_policies, parse_team_weights

Key = Any
"""Gavel's `JobIdPair`, or anything else that sorts and hashes. It is never compared with another type."""
Answer = TypeVar("Answer")


class PolicyNames(list[str]):
    """Gavel's scripts accept only a name that is `in` their list. This one also has ours with any options."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or re.split(r"\s*[(@]", str(name))[0] in SOROUSH_POLICIES

    def __radd__(self, others: list[str]) -> "PolicyNames":
        return PolicyNames([*others, *self])


def get_available_policies() -> list[str]:
    return PolicyNames(SOROUSH_POLICIES)


def get_policy(
    policy_name: str,
    solver: str | None = None,
    seed: int | None = None,
    priority_reweighting_policies: Mapping[Hashable, str] | None = None,
    num_threads: int | None = None,
    **options: float,
) -> "GavelPolicy":
    """Takes the arguments of `utils.get_policy` in Gavel and in POP's fork of it, and the allocator's own `options`.

    No Soroush policy draws random numbers, so `seed` has no effect. Nor has `num_threads`, which POP passes to MOSEK.
    """
    name, own_options, mechanism = parse_name(policy_name)
    if name not in SOROUSH_POLICIES:
        raise InputError(unknown_name("Soroush policy", name, SOROUSH_POLICIES))
    if mechanism is not None:
        raise InputError(f"{policy_name}: Gavel runs every policy in its own rounds; drop @{mechanism}")
    entry = SOROUSH_POLICIES[name]
    check_options(entry.arguments[0], options)
    solver = solver if "solver" in method_options(entry.arguments[0]) else None
    if solver == "MOSEK" and find_spec("mosek") is None:  # POP's scripts pass it unasked
        warnings.warn(f"MOSEK is not installed, so {policy_name} uses its default solver", InputWarning, stacklevel=2)
        solver = None
    team_policies = parse_team_policies(priority_reweighting_policies or {})
    policy_options = options_of_policy(name, own_options, PolicyOptions(solver=solver, tuning=options))
    return GavelPolicy(entry.arguments[0], entry.variant, policy_options, team_policies)


def _accept_gavels_keywords(method: Callable[..., Answer]) -> Callable[..., Answer]:
    """Gavel's policies put `unflattened_` before the names of two arguments."""

    @wraps(method)
    def renamed(*arguments: Any, **keywords: Any) -> Answer:
        for name in ("throughputs", "priority_weights"):
            if name not in keywords and f"unflattened_{name}" in keywords:
                keywords[name] = keywords.pop(f"unflattened_{name}")
        return method(*arguments, **keywords)

    return renamed


class GavelPolicy:
    def __init__(
        self, method: str, variant: str, options: PolicyOptions, team_policies: Mapping[Hashable, str]
    ) -> None:
        # Gavel reads the name: its start chooses the arguments, and its end whether pairs are offered.
        self.name = f"MaxMinFairness_Soroush_{method.upper()}_{'Packing' if variant == 'packed' else 'Perf'}"
        self._allocator = MaxMinFair(options, variant, method)
        self._method, self._packs, self._team_policies = method, variant == "packed", team_policies

    @property
    def _name(self) -> str:
        """Gavel's scalability harness and POP's partitioning read this in place of `name`."""
        return self.name

    @_accept_gavels_keywords
    def get_allocation(
        self,
        throughputs: Mapping[Key, Mapping[str, Any]],
        scale_factors: Mapping[Key, int],
        priority_weights: Mapping[Key, float],
        cluster_spec: Mapping[str, int],
        entity_weights: Mapping[Hashable, float] | None = None,
        entity_to_job_mapping: Mapping[Hashable, Iterable[Key]] | None = None,
        verbose: bool = False,
        return_effective_throughputs: bool = False,
    ) -> dict[Key, dict[str, float]] | tuple[Floats, list[Key]] | None:
        """Fractions of time by job, or pair of jobs, and GPU type. `verbose` is Gavel's, and has no effect.

        With `return_effective_throughputs`, each job's throughput over its speed on an average GPU, and the jobs.
        """
        jobs = sorted(key for key in throughputs if not _is_pair(key))
        gpu_types = sorted(throughputs[jobs[0]]) if jobs else []
        if not gpu_types:
            return None
        row = {job: position for position, job in enumerate(jobs)}
        pair_keys = {}
        try:
            demands = checked_demands(
                [[throughputs[job][name] for name in gpu_types] for job in jobs],
                [scale_factors[job] for job in jobs],
                [priority_weights[job] for job in jobs],
                [cluster_spec[name] for name in gpu_types],
            )
            if self._packs:
                pair_keys = {tuple(row[job] for job in _members(key)): key for key in throughputs if _is_pair(key)}
                speeds = [[throughputs[key][name] for name in gpu_types] for key in pair_keys.values()]
                demands = _with_pairs(demands, np.array(list(pair_keys), np.int64), speeds)
            teams = self._teams(row, entity_weights, entity_to_job_mapping)
        except KeyError as error:
            raise InputError(f"{error.args[0]!r} is missing from one of the dictionaries; list it in all") from None

        labels = [column for column in (demands.kind, teams and teams.of_class) if column is not None]
        job_class, first = group_rows(demands.throughput, demands.need, demands.priority, *labels)
        teams = teams and teams._replace(of_class=teams.of_class[first])
        pools, rates, job_row = self._allocator.solve(demands.take(first), job_class, teams)
        if return_effective_throughputs:
            return pools.graph.utilities(rates)[job_row] / (demands.fair_units() * demands.need[:, 0]), jobs
        shares = pools.shares(rates, job_row)

        allocation = {key: dict.fromkeys(gpu_types, 0.0) for key in throughputs}
        paired = [pair_keys.get((one, other)) or pair_keys[other, one] for one, other in shares.pairs.tolist()]
        for key, times in zip(jobs + paired, shares.alone.tolist() + shares.together.tolist(), strict=True):
            allocation[key] = dict(zip(gpu_types, times, strict=True))
        return allocation

    def _teams(
        self,
        row: Mapping[Key, int],
        weights: Mapping[Hashable, float] | None,
        members: Mapping[Hashable, Iterable[Key]] | None,
    ) -> Teams | None:
        if members is not None and self._method != "exact":
            raise InputError(f"{self._method} cannot share between entities; use soroush_exact")
        if not self._team_policies:  # Gavel then takes no notice of entities
            return None
        if members is None:
            raise InputError("entities have policies but no jobs; pass entity_to_job_mapping too")
        team = np.full(len(row), -1)
        for number, jobs in enumerate(members.values()):
            team[[row[job] for job in jobs if job in row]] = number
        if (team < 0).any():
            raise InputError(f"job {list(row)[team.argmin()]!r} is in no entity; add it to entity_to_job_mapping")
        weight_of, default = parse_team_weights(weights or {}, may_be_zero=True), self._team_policies.get(EVERY_TEAM)
        return Teams(
            of_class=team,
            weight=np.array([weight_of.get(entity, 1.0) for entity in members]),
            in_order=np.array([self._team_policies.get(entity, default) == "fifo" for entity in members]),
            names=tuple(map(str, members)),
            parent=np.full(len(members), -1),
            assured=False,
        )


def _is_pair(key: Key) -> bool:
    return bool(key.is_pair()) if hasattr(key, "is_pair") else isinstance(key, tuple) and len(key) == 2


def _members(key: Key) -> Iterable[Key]:
    members: Iterable[Key] = key.singletons() if hasattr(key, "singletons") else key
    return members


def _with_pairs(jobs: Demands, members: Ints, speeds: list[list[Any]]) -> Demands:
    """Jobs with the same speeds alone are of one kind, provided that their speeds in pairs agree too."""
    if len(members) == 0:
        return jobs
    together = checked_numbers("pair throughputs", speeds)
    if together.shape != (len(members), jobs.throughput.shape[1], 2):
        raise InputError("a pair of jobs needs a list of two throughputs on each GPU type")
    workers, count = jobs.need[:, 0], len(jobs.count)
    together *= (workers[members[:, 0]] == workers[members[:, 1]])[:, None, None]
    own, other = np.concatenate([members, members[:, ::-1]]).T
    by_job: Floats = np.zeros((count, count, together.shape[1]))
    by_job[own, other] = np.concatenate([together[:, :, 0], together[:, :, 1]])

    kind, first = group_rows(jobs.throughput, workers)
    beside = np.zeros((len(first), len(first), together.shape[1]))
    beside[kind[own], kind[other]] = by_job[own, other]
    agrees = np.isclose(beside[kind][:, kind], by_job, rtol=1e-12, atol=0).all(axis=2) | np.eye(count, dtype=np.bool_)
    if not agrees.all():
        kind, first, beside = np.arange(count), np.arange(count), by_job
    return replace(jobs, kind=kind, pairs=PairSpeeds(jobs.throughput[first], beside))
