"""Policies by name: the built-in ones, those that other packages register, and any `module:name`."""

import copy
import importlib
import importlib.util
import inspect
import os
import sys
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from soroush_sched.errors import InputError, unknown_name
from soroush_sched.policies.failures import NamingPolicy
from soroush_sched.policies.neighbours import check_neighbours

if TYPE_CHECKING:
    from soroush_sched.policies.protocol import Policy, PolicyOptions

ENTRY_POINT_GROUP = "soroush_sched.policies"
MECHANISMS = ("rounds", "leases", "batch")


@dataclass(frozen=True)
class BuiltIn:
    summary: str
    source: str  # in this package: a function, or a class built from the options, the variant and `arguments`
    variant: str = "perf"  # "plain" takes all GPU types for alike, and "packed" pairs jobs
    arguments: tuple[Any, ...] = ()
    backfills: bool = True
    single_gpu_only: bool = False
    reconsiders: bool = False


def _variants(name: str, summary: str, source: str, **rest: Any) -> dict[str, BuiltIn]:
    return {
        name: BuiltIn(f"{summary}, blind to GPU types", source, "plain", **rest),
        f"{name}_perf": BuiltIn(summary, source, "perf", **rest),
        f"{name}_packed": BuiltIn(f"{summary}, with space sharing", source, "packed", **rest),
    }


_SOROUSH = {
    "aw": "Max-min fairness by adaptive waterfilling",
    "gb": "Max-min fairness by one LP with geometric bins",
    "eb": "Max-min fairness by one LP with equi-depth bins",
    "exact": "Exact max-min fairness",
}
_BY_COST = "max_sum_throughput_normalized_by_cost"

SOROUSH_POLICIES = {
    f"soroush_{method}{suffix}": BuiltIn(summary + note, "fair:MaxMinFair", variant, (method,))
    for suffix, variant, note in (("", "perf", ""), ("_packed", "packed", ", with space sharing"))
    for method, summary in _SOROUSH.items()
}
BUILT_IN = {
    **SOROUSH_POLICIES,
    "allox": BuiltIn("Least total completion time, by matching; single-GPU jobs", "allox:AlloX", single_gpu_only=True),
    **_variants("fifo", "First in, first out", "fifo:Fifo", backfills=False),
    "fifo": BuiltIn("First in, first out, keeping each job's GPU type", "fifo:StickyFifo", "plain", backfills=False),
    **_variants("finish_time_fairness", "Least worst slowdown against an equal share", "finish_time:FinishTimeFair"),
    "gandiva": BuiltIn("Equal time for random pairs, kept while they pay", "equal_split:Gandiva", "packed"),
    "isolated": BuiltIn("An equal part of every GPU type for each job", "equal_split:Isolated", "plain"),
    **_variants("max_min_fairness", "Raise the smallest share only, by one LP", "single_lp:RaiseMinimum"),
    **_variants("max_min_fairness_water_filling", "Exact max-min fairness", "fair:MaxMinFair", arguments=("exact",)),
    "max_sum_throughput_perf": BuiltIn("Most steps per second in all", "single_lp:MostThroughput"),
    f"{_BY_COST}_perf": BuiltIn("Most steps for the price", "single_lp:MostThroughput", "perf", (True,)),
    f"{_BY_COST}_perf_SLOs": BuiltIn(
        "Most steps for the price, within SLOs", "single_lp:MostThroughput", "perf", (True, True)
    ),
    f"{_BY_COST}_packed_SLOs": BuiltIn(
        "Most steps for the price, within SLOs, with space sharing",
        "single_lp:MostThroughput",
        "packed",
        (True, True),
    ),
    **_variants("min_total_duration", "Finish the last job soonest", "single_lp:ShortestMakespan"),
    "srtf": BuiltIn("Shortest remaining time first", "by_service:srtf", reconsiders=True),
    "las": BuiltIn("Least attained service first", "by_service:las", reconsiders=True),
    "tiresias": BuiltIn("Least attained service, in two queues", "by_service:tiresias", reconsiders=True),
}
SCHEDULERS = {
    "fcfs": "First come, first served, without preemption",
    "easy": "As fcfs, with EASY backfilling by time limits",
    "slurm": "A model of Slurm: multifactor priority, Fair Tree and backfill",
    "recorded": "The trace's own start times",
}
"""Each is a mechanism of the same name, which asks for no shares."""


def summaries() -> dict[str, str]:
    plugins = {point.name: f"From {point.value}" for point in _entry_points()}
    built_in = {name: entry.summary for name, entry in BUILT_IN.items()} | SCHEDULERS
    return built_in | {name: summary for name, summary in plugins.items() if name not in built_in}


def make_policy(policy: Any, options: "PolicyOptions") -> "Policy":
    """A policy with fresh state, from a name, a function, a class or a `Policy`."""
    from soroush_sched.policies.protocol import BuiltInPolicy, Policy

    if isinstance(policy, str):
        name, mechanism = split_mechanism(policy)
        if mechanism is not None:
            made = make_policy(name, options)
            if made.mechanism not in (None, *MECHANISMS):
                raise InputError(f"{name} is a whole scheduler, with a mechanism of its own; drop @{mechanism}")
            return replace(made, name=policy, mechanism=mechanism)

    if isinstance(policy, str) and policy in SCHEDULERS:
        return BuiltInPolicy(_no_shares, policy, knows_teams=policy == "slurm", mechanism=policy)
    if isinstance(policy, str) and policy in BUILT_IN:
        entry = BUILT_IN[policy]
        module, attribute = entry.source.split(":")
        kind = getattr(importlib.import_module(f"soroush_sched.policies.{module}"), attribute)
        return BuiltInPolicy(
            kind if inspect.isfunction(kind) else kind(options, entry.variant, *entry.arguments),
            policy,
            backfills=entry.backfills,
            shuffles_types=entry.variant == "plain",
            packs=entry.variant == "packed",
            single_gpu_only=entry.single_gpu_only,
            knows_teams="exact" in entry.arguments,
            reconsiders=entry.reconsiders,
        )

    name = policy_name(policy)
    with NamingPolicy(InputError, f"cannot load policy {name}"):
        found = _load(policy) if isinstance(policy, str) else policy
        if not isinstance(found, Policy):
            found = Policy(found)
        # One run must not start from what an earlier run left in the object.
        allocate = found.allocate() if inspect.isclass(found.allocate) else copy.deepcopy(found.allocate)
    if not callable(allocate):
        raise InputError(f"policy {name} is not callable; give a name, or a function of a Snapshot")
    if type(found) not in (Policy, BuiltInPolicy):  # a user's subclass may have a `shares` of its own
        allocate = replace(found, allocate=allocate, name=name).shares
    # A plain Policy whatever it came as, since only that keeps the function apart from the run.
    declared = {each.name: getattr(found, each.name) for each in fields(Policy)}
    return replace(Policy(**declared), allocate=allocate, name=name)


def _no_shares(snapshot: Any) -> Any:
    raise InputError(f"{', '.join(SCHEDULERS)} start jobs themselves and give no shares; choose another policy")


def split_mechanism(name: str) -> tuple[str, str | None]:
    """`POLICY@MECHANISM` as its two parts. An @ in the path of a policy's file is left alone."""
    policy, at, mechanism = name.rpartition("@")
    if not at or ":" in mechanism or mechanism.endswith(".py"):
        return name, None
    if mechanism not in MECHANISMS:
        raise InputError(f"{name}: {unknown_name('mechanism', mechanism, MECHANISMS)}")
    return policy, mechanism


def policy_name(policy: Any) -> str:
    if isinstance(policy, str):
        return policy
    function = getattr(policy, "allocate", policy)
    return str(getattr(policy, "name", "") or getattr(function, "__name__", type(function).__name__))


def _entry_points() -> Any:
    from importlib.metadata import entry_points  # a tenth of the time that `--help` takes

    return entry_points(group=ENTRY_POINT_GROUP)


def _load(name: str) -> Any:
    for point in _entry_points().select(name=name):
        return point.load()
    where, colon, attribute = name.rpartition(":")
    if name.endswith(".py"):
        raise InputError(f"{name} is a file; name the policy in it too, as in {name}:FUNCTION")
    if not colon or not where.strip("."):
        raise InputError(unknown_name("policy", name, summaries()) + " (`soroush-sched policies` lists them)")
    if where.endswith(".py") and not os.path.isfile(where):
        raise InputError(f"cannot load policy {name}: {where} is not a file; give module:name or file.py:name")
    try:
        module = _import(where)
    except OSError as error:
        raise InputError(f"cannot load policy {name}: {type(error).__name__}: {error}") from error
    except (ImportError, SyntaxError) as error:
        raise InputError(f"cannot load policy {name}: {error}; give module:name or file.py:name") from error
    if not hasattr(module, attribute):
        raise InputError(f"{where}: {unknown_name('policy', attribute, dir(module))}")
    return getattr(module, attribute)


def _import(where: str) -> Any:
    if not where.endswith(".py"):
        if os.getcwd() not in sys.path:  # a console script's path lacks the folder that it runs in
            sys.path.append(os.getcwd())
        return importlib.import_module(where.lstrip("."))
    if (folder := os.path.dirname(os.path.abspath(where))) not in sys.path:  # for its neighbours, as for a script
        sys.path.append(folder)
    check_neighbours(Path(where).resolve())
    spec = importlib.util.spec_from_file_location("soroush_sched_user_policy", where)
    assert spec is not None and spec.loader is not None  # any name that ends in .py has both
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
