"""Policies by name: the built-in ones, those that other packages register, and any `module:name`."""

import copy
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from soroush_sched.checks import check_number, check_option_names
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.policies.failures import NamingPolicy
from soroush_sched.policies.names import MECHANISMS, parse_name
from soroush_sched.policies.neighbours import check_neighbours

if TYPE_CHECKING:
    from soroush_sched.policies.protocol import Policy, PolicyOptions

ENTRY_POINT_GROUP = "soroush_sched.policies"
_MAX_MIN_FAIR, _SOLVER = "fair:MaxMinFair", ("solver",)


@dataclass(frozen=True)
class BuiltIn:
    summary: str
    source: str  # in this package: a function, or a class built from the options, the variant and `arguments`
    variant: str = "perf"  # "plain" takes all GPU types for alike, and "packed" pairs jobs
    arguments: tuple[Any, ...] = ()
    backfills: bool = True
    single_gpu_only: bool = False
    reconsiders: bool = False
    options: tuple[str, ...] = ()  # that its name may set, if it has no `method`

    @property
    def method(self) -> str | None:
        """The allocator, for a max-min fair policy. Its options are the policy's."""
        return self.arguments[0] if self.source == _MAX_MIN_FAIR else None


def _variants(name: str, summary: str, source: str, **rest: Any) -> dict[str, BuiltIn]:
    return {
        name: BuiltIn(f"{summary}, blind to GPU types", source, "plain", **rest),
        f"{name}_perf": BuiltIn(summary, source, "perf", **rest),
        f"{name}_packed": BuiltIn(f"{summary}, with space sharing", source, "packed", **rest),
    }


_SOROUSH = {
    "aw": "Our AW: adaptive waterfilling that also learns which GPUs are faster",
    "gb": "Our GB: one LP with geometric bins, with floors from prices",
    "eb": "Our EB: one LP with equi-depth bins, with floors from prices",
    "exact": "Exact max-min fairness",
}
_PAPER = {
    "aw_paper": "AW as published: the adaptive waterfiller",
    "gb_paper": "GB as published: the geometric binner",
    "eb_paper": "EB as published: the equi-depth binner",
}
_BY_COST, _MOST_THROUGHPUT = "max_sum_throughput_normalized_by_cost", "single_lp:MostThroughput"

SOROUSH_POLICIES = {
    f"soroush_{method}{suffix}": BuiltIn(summary + note, _MAX_MIN_FAIR, variant, (method,))
    for suffix, variant, note in (("", "perf", ""), ("_packed", "packed", ", with space sharing"))
    for method, summary in _SOROUSH.items()
} | {f"soroush_{method}": BuiltIn(summary, _MAX_MIN_FAIR, "perf", (method,)) for method, summary in _PAPER.items()}
BUILT_IN = {
    **SOROUSH_POLICIES,
    "allox": BuiltIn("Least total completion time, by matching; single-GPU jobs", "allox:AlloX", single_gpu_only=True),
    **_variants("fifo", "First in, first out", "fifo:Fifo", backfills=False),
    "fifo": BuiltIn("First in, first out, keeping each job's GPU type", "fifo:StickyFifo", "plain", backfills=False),
    **_variants(
        "finish_time_fairness",
        "Least worst slowdown against an equal share",
        "finish_time:FinishTimeFair",
        options=_SOLVER,
    ),
    "gandiva": BuiltIn("Equal time for random pairs, kept while they pay", "equal_split:Gandiva", "packed"),
    "isolated": BuiltIn("An equal part of every GPU type for each job", "equal_split:Isolated", "plain"),
    **_variants(
        "max_min_fairness", "Raise the smallest share only, by one LP", "single_lp:RaiseMinimum", options=_SOLVER
    ),
    **_variants("max_min_fairness_water_filling", "Exact max-min fairness", _MAX_MIN_FAIR, arguments=("exact",)),
    "max_sum_throughput_perf": BuiltIn("Most steps per second in all", _MOST_THROUGHPUT, options=_SOLVER),
    f"{_BY_COST}_perf": BuiltIn("Most steps for the price", _MOST_THROUGHPUT, "perf", (True,), options=_SOLVER),
    f"{_BY_COST}_perf_SLOs": BuiltIn(
        "Most steps for the price, within SLOs", _MOST_THROUGHPUT, "perf", (True, True), options=_SOLVER
    ),
    f"{_BY_COST}_packed_SLOs": BuiltIn(
        "Most steps for the price, within SLOs, with space sharing",
        _MOST_THROUGHPUT,
        "packed",
        (True, True),
        options=_SOLVER,
    ),
    **_variants("min_total_duration", "Finish the last job soonest", "single_lp:ShortestMakespan", options=_SOLVER),
    "srtf": BuiltIn("Shortest remaining time first", "by_service:srtf", reconsiders=True),
    "las": BuiltIn("Least attained service first", "by_service:las", reconsiders=True),
    "tiresias": BuiltIn(
        "Least attained service, in two queues", "by_service:tiresias", reconsiders=True, options=("threshold",)
    ),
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
    if not isinstance(policy, str):
        return _users_policy(policy, {})
    name, own_options, mechanism = parse_name(policy)
    if name in BUILT_IN or name in SCHEDULERS:
        made = _built_in_policy(name, options_of_policy(name, own_options, options))
    else:
        made = _users_policy(name, own_options)
    if mechanism and made.mechanism not in (None, *MECHANISMS):
        raise InputError(f"{name} is a whole scheduler, with a mechanism of its own; drop @{mechanism}")
    if name in SCHEDULERS and policy != name:  # a replay knows these by their bare names
        raise InputError(f"{name} takes no options; write {name!r} in place of {policy!r}")
    return replace(made, name=policy, mechanism=mechanism or made.mechanism)


def option_names(name: str) -> tuple[str, ...]:
    """Those that a built-in policy takes in its name."""
    from soroush_sched.allocators.methods import method_options

    if name in SCHEDULERS:
        return ()
    entry = BUILT_IN[name]
    return method_options(entry.method) if entry.method else entry.options


def options_of_policy(name: str, own: Mapping[str, Any], of_run: "PolicyOptions") -> "PolicyOptions":
    """The run's options, with those in a built-in policy's name checked and in their place."""
    if not own:
        return of_run
    from soroush_sched.allocators.lp.solvers import check_solver
    from soroush_sched.allocators.methods import check_values

    check_option_names(name, own, option_names(name))
    try:
        check_solver(own.get("solver"))
        check_number("threshold", own.get("threshold", 0), 0.0)
        if method := BUILT_IN[name].method:
            check_values(method, own)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return replace(of_run, solver=own.get("solver", of_run.solver), tuning={**of_run.tuning, **own})


def _built_in_policy(name: str, options: "PolicyOptions") -> "Policy":
    from soroush_sched.policies.protocol import BuiltInPolicy

    if name in SCHEDULERS:
        return BuiltInPolicy(_no_shares, name, knows_teams=name == "slurm", mechanism=name)
    entry = BUILT_IN[name]
    module, attribute = entry.source.split(":")
    kind = getattr(importlib.import_module(f"soroush_sched.policies.{module}"), attribute)
    keywords = {option: options.tuning[option] for option in entry.options if option in options.tuning}
    return BuiltInPolicy(
        partial(kind, **keywords) if inspect.isfunction(kind) else kind(options, entry.variant, *entry.arguments),
        name,
        backfills=entry.backfills,
        shuffles_types=entry.variant == "plain",
        packs=entry.variant == "packed",
        single_gpu_only=entry.single_gpu_only,
        knows_teams=entry.method == "exact",
        reconsiders=entry.reconsiders,
    )


def _users_policy(policy: Any, keywords: Mapping[str, Any]) -> "Policy":
    from soroush_sched.policies.protocol import BuiltInPolicy, Policy

    name = policy_name(policy)
    with NamingPolicy(InputError, f"cannot load policy {name}"):
        found = _load(policy) if isinstance(policy, str) else policy
        if not isinstance(found, Policy):
            found = Policy(found)
        allocate = _fresh_with(found.allocate, keywords, name)
    if not callable(allocate):
        raise InputError(f"policy {name} is not callable; give a name, or a function of a Snapshot")
    if type(found) not in (Policy, BuiltInPolicy):  # a user's subclass may have a `shares` of its own
        allocate = replace(found, allocate=allocate, name=name).shares
    # A plain Policy whatever it came as, since only that keeps the function apart from the run.
    declared = {each.name: getattr(found, each.name) for each in fields(Policy)}
    return replace(Policy(**declared), allocate=allocate, name=name)


def _fresh_with(allocate: Any, keywords: Mapping[str, Any], name: str) -> Any:
    """The `keywords` go to a class when it is made, and to a function after its Snapshot."""
    is_class = inspect.isclass(allocate)
    if keywords and callable(allocate):
        parameters = list(inspect.signature(allocate).parameters.values())[0 if is_class else 1 :]
        if not any(each.kind is each.VAR_KEYWORD for each in parameters):
            check_option_names(name, keywords, [each.name for each in parameters])
    if is_class:
        return allocate(**keywords)
    # One run must not start from what an earlier run left in the object.
    allocate = copy.deepcopy(allocate)
    if not keywords or not callable(allocate):
        return allocate
    with_keywords = partial(allocate, **keywords)
    with_keywords.__module__ = getattr(allocate, "__module__", "")  # a sweep sends that module along
    return with_keywords


def _no_shares(snapshot: Any) -> Any:
    raise InputError(f"{', '.join(SCHEDULERS)} start jobs themselves and give no shares; choose another policy")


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
