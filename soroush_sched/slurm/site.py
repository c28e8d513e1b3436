"""How a site has set up Slurm: its configuration, partitions, accounts and QOS.

A site travels as plain *words*: a mapping with slurm.conf's keys, and the lists `Partitions`, `Associations` and
`QOS` of records with Slurm's own field names. `Site.of` gives them types, and Slurm's defaults.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

from soroush_sched.cluster.servers import Server
from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.files.numbers import parse_number

Words = Mapping[str, Any]
Limits = Mapping[str, Mapping[str, float]]
"""By the limit's name, such as GrpTRES, the most of each resource. Running jobs count as the resource `JOBS`."""

ROOT, JOBS = "root", "jobs"
LISTS = ("Partitions", "Associations", "QOS")
OTHERS = "OtherSettings"
FROM_FILES = (*LISTS, "Nodes", "NodeWeights", "TimeZero", "BootedAt", OTHERS)
"""The words that are not slurm.conf's. `Nodes` and `OTHERS` hold only what is not modelled."""
PLUGINS = {
    "SchedulerType": ("sched/backfill", "sched/builtin"),
    "PriorityType": ("priority/multifactor", "priority/basic"),
}
FACTORS = ("Age", "Assoc", "FairShare", "JobSize", "Partition", "QOS")
DEFAULTS = {
    "PriorityType": "priority/multifactor",
    **{f"PriorityWeight{factor}": "0" for factor in FACTORS},
    "PriorityWeightTRES": "",
    "PriorityFlags": "",
    "PriorityFavorSmall": "No",
    "PriorityMaxAge": "7-0",
    "PriorityDecayHalfLife": "7-0",
    "PriorityCalcPeriod": "5",
    "SchedulerType": "sched/backfill",
    "SchedulerParameters": "",
    "SelectTypeParameters": "",
    "AccountingStorageEnforce": "limits",
    "OverTimeLimit": "0",
    "TRESBillingWeights": "",
    "DefaultTime": "",
}
"""The last two are for the partitions that do not set their own."""
SCHEDULER_DEFAULTS = {
    "sched_interval": 60.0,
    "batch_sched_delay": 3.0,
    "default_queue_depth": 100.0,
    "bf_interval": 30.0,
    "bf_resolution": 60.0,
    "bf_window": 1440.0,
    "bf_max_job_test": 500.0,
    "bf_max_job_user": 0.0,
}
ASSOCIATION_LIMITS = ("GrpTRES", "GrpJobs", "MaxJobs")
QOS_LIMITS = ("GrpTRES", "GrpJobs", "MaxTRESPU", "MaxJobsPU", "MaxTRESPA", "MaxJobsPA")

_MEBIBYTES = {"K": 2.0**-10, "M": 1.0, "G": 2.0**10, "T": 2.0**20, "P": 2.0**30}
_UNITS = {"CR_MEMORY", *(f"CR_{unit}{memory}" for unit in ("CPU", "CORE", "SOCKET") for memory in ("", "_MEMORY"))}
"""The SelectTypeParameters that say what jobs are allocated."""
_Value = TypeVar("_Value")


class Spelling:
    """Slurm's database takes no notice of case in the names of accounts, users and QOS, and other commands keep it."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._by_lower_case = {name.lower(): name for name in reversed(self._names)}

    def __call__(self, name: str) -> str:
        """As it is among the names, if it is."""
        return name if name in self._names else self.first(name)

    def first(self, name: str) -> str:
        return self._by_lower_case.get(name.lower(), name)


@dataclass(frozen=True)
class Partition:
    name: str = ""
    tier: float = 1.0
    priority: float = 1.0
    billing: Mapping[str, float] = field(default_factory=dict)  # none bills CPUs
    default_time: float = math.inf  # the limit of a job that names none
    qos: str = ""
    least_loaded: bool = False
    schedules_memory: bool = True  # else jobs may ask for more of it than their nodes have left

    @classmethod
    def of(cls, record: Words) -> Self:
        times = [_field(record, key, slurm_text.parse_duration) for key in ("DefaultTime", "MaxTime")]
        return cls(
            name=_field(record, "PartitionName", str),
            tier=_field(record, "PriorityTier", _amount, "1"),
            priority=_field(record, "PriorityJobFactor", _amount, "1"),
            billing=_field(record, "TRESBillingWeights", parse_weights),
            default_time=next((seconds for seconds in times if seconds > 0), math.inf),
            qos=_field(record, "QoS", _name),
            least_loaded=_field(record, "LLN", _yes, "no"),
        )


@dataclass(frozen=True)
class Association:
    """An account if it has no `user`, and else one user's place in an account."""

    account: str
    user: str = ""
    partition: str = ""
    parent: str = ROOT  # of an account
    shares: float | None = 1.0  # None where it goes by its parent's
    priority: float = 0.0
    default_qos: str = ""
    limits: Limits = field(default_factory=dict)

    @classmethod
    def of(cls, record: Words) -> Self:
        if not _field(record, "Account", str):
            raise ValueError("the Account is blank; name one")
        return cls(
            account=_field(record, "Account", str),
            user=_field(record, "User", str),
            partition=_field(record, "Partition", str),
            parent=_field(record, "ParentName", str, ROOT),
            shares=_field(record, "Share", lambda text: None if text.lower() == "parent" else _amount(text), "1"),
            priority=_field(record, "Priority", _amount, "0"),
            default_qos=_field(record, "DefaultQOS", str),
            limits=_limits(record, ASSOCIATION_LIMITS),
        )


@dataclass(frozen=True)
class Qos:
    name: str = ""
    priority: float = 0.0
    usage_factor: float = 1.0
    over_partition: bool = False  # its limits go before those of a partition's QOS
    limits: Limits = field(default_factory=dict)

    @classmethod
    def of(cls, record: Words) -> Self:
        if not _field(record, "Name", str):
            raise ValueError("the Name is blank; give one")
        return cls(
            name=_field(record, "Name", str),
            priority=_field(record, "Priority", _amount, "0"),
            usage_factor=_field(record, "UsageFactor", _amount, "1"),
            over_partition="OVERPARTQOS" in _field(record, "Flags", flags),
            limits=_limits(record, QOS_LIMITS),
        )


@dataclass(frozen=True)
class Site:
    """Times are in seconds."""

    weights: Mapping[str, float]  # by the names in FACTORS; all 0 under priority/basic
    resource_weights: Mapping[str, float]
    flags: frozenset[str]
    favours_small: bool
    max_age: float
    half_life: float  # infinite where usage never fades
    calc_period: float
    scheduler: Mapping[str, float]  # by the names in SCHEDULER_DEFAULTS, in Slurm's units; -1 turns a timer off
    over_time: float
    enforces_limits: bool
    partitions: Mapping[str, Partition]  # the one named "" stands for any that is not listed
    associations: tuple[Association, ...]
    qos: Mapping[str, Qos]
    node_weights: Mapping[str, float]
    time_zero: float  # of the jobs' clock, in seconds since 1970
    booted_at: float  # likewise; the timers count from it

    @classmethod
    def of(cls, words: Words) -> Self:
        try:
            return cls.parse(words)
        except ValueError as error:
            raise InputError(f"Slurm's settings: {error}") from None

    @classmethod
    def parse(cls, words: Words) -> Self:
        """As `of`, with a `ValueError` for the caller to give a place."""
        words = DEFAULTS | dict(words)
        multifactor = "basic" not in _field(words, "PriorityType", str.lower)
        scheduler = _field(words, "SchedulerParameters", _scheduler_numbers)
        if "backfill" not in _field(words, "SchedulerType", str.lower):
            scheduler["bf_interval"] = -1.0
        everywhere = {key: words[key] for key in ("TRESBillingWeights", "DefaultTime")}
        packing = {"LLN": "yes"} if "CR_LLN" in _field(words, "SelectTypeParameters", flags) else {}
        qos = {each.name: each for each in map(Qos.of, _records(words, "QOS"))}
        qos_name, partitions = Spelling(qos), []
        for record in ({}, *_records(words, "Partitions")):
            each = Partition.of(everywhere | record | packing)
            partitions.append(replace(each, qos=qos_name(each.qos), schedules_memory=_schedules_memory(words, record)))
        node_weights = words.get("NodeWeights", {})
        if not isinstance(node_weights, Mapping):
            raise ValueError("NodeWeights is not a mapping; give a weight for each node's name")
        return cls(
            weights={name: _field(words, f"PriorityWeight{name}", _amount, "0") * multifactor for name in FACTORS},
            resource_weights=_field(words, "PriorityWeightTRES", _signed_weights) if multifactor else {},
            flags=_field(words, "PriorityFlags", flags),
            favours_small=_field(words, "PriorityFavorSmall", _yes, "no"),
            max_age=max(_field(words, "PriorityMaxAge", _seconds, "0"), 1.0),
            half_life=_field(words, "PriorityDecayHalfLife", _seconds, "0") or math.inf,
            calc_period=max(_field(words, "PriorityCalcPeriod", _seconds, "0"), 1.0),
            scheduler=scheduler,
            over_time=_field(words, "OverTimeLimit", _seconds, "0"),
            enforces_limits=bool(_field(words, "AccountingStorageEnforce", flags) & {"LIMITS", "SAFE", "ALL"}),
            partitions={partition.name: partition for partition in partitions},
            associations=_spelled_alike([Association.of(each) for each in _records(words, "Associations")]),
            qos=qos,
            node_weights={node: _field(node_weights, node, _amount, "1") for node in node_weights},
            time_zero=_field(words, "TimeZero", _number, "0"),
            booted_at=_field(words, "BootedAt", _number, "0"),
        )


def with_scheduled_memory(servers: Iterable[Server], site: Site) -> tuple[Server, ...]:
    """A server has no limit on memory where none of its partitions schedules it. Jobs are still billed for theirs."""

    def is_scheduled(server: Server) -> bool:
        names = server.partitions or site.partitions
        return any(site.partitions.get(name, site.partitions[""]).schedules_memory for name in names)

    return tuple(server if is_scheduled(server) else replace(server, memory_gib=math.inf) for server in servers)


def _schedules_memory(words: Words, partition: Words) -> bool:
    chosen, own = (_field(each, "SelectTypeParameters", flags) & _UNITS for each in (words, partition))
    if not chosen:  # the default is CR_Core_Memory, or under select/linear whole nodes
        chosen = frozenset([] if "linear" in _field(words, "SelectType", str.lower) else ["CR_CORE_MEMORY"])
    if own and chosen & {"CR_CORE", "CR_CORE_MEMORY", "CR_SOCKET", "CR_SOCKET_MEMORY"}:
        chosen = own
    return any(flag.endswith("_MEMORY") for flag in chosen)


def _spelled_alike(associations: list[Association]) -> tuple[Association, ...]:
    account = Spelling([ROOT, *(each.account for each in associations)]).first
    user = Spelling(each.user for each in associations).first
    return tuple(
        replace(each, account=account(each.account), parent=account(each.parent), user=user(each.user))
        for each in associations
    )


def flags(text: str) -> frozenset[str]:
    return frozenset(slurm_text.split_list(text.upper()))


def options(text: str) -> dict[str, str]:
    """A list such as `bf_continue,bf_interval=10`."""
    return {name.strip(): value for name, _, value in (item.partition("=") for item in slurm_text.split_list(text))}


def parse_weights(text: str) -> dict[str, float]:
    """TRESBillingWeights, by the names that `parse_tres` uses. That of memory is for a GiB."""
    weights = {}
    for name, weight in options(text.upper()).items():
        unit = weight[-1:] if weight[-1:] in _MEBIBYTES else ""
        number = _number(weight.removesuffix(unit))
        per_unit = _MEBIBYTES[unit or "M"]
        weights[name.lower()] = number * _MEBIBYTES["G"] / per_unit if name == "MEM" else number
    return weights


def _signed_weights(text: str) -> dict[str, float]:
    return {name: _number(weight) for name, weight in options(text.lower()).items()}


def _scheduler_numbers(text: str) -> dict[str, float]:
    given = options(text.lower())
    return {name: _number(given[name]) if name in given else default for name, default in SCHEDULER_DEFAULTS.items()}


def _limits(record: Words, names: tuple[str, ...]) -> Limits:
    def jobs(text: str) -> dict[str, float]:
        return {JOBS: _amount(text)} if text else {}

    limits = {name: _field(record, name, slurm_text.parse_tres if "TRES" in name else jobs) for name in names}
    return {name: caps for name, caps in limits.items() if caps}


def _records(words: Words, key: str) -> list[dict[str, Any]]:
    records = words.get(key, [])
    if not isinstance(records, list | tuple) or not all(isinstance(record, Mapping) for record in records):
        raise ValueError(f"{key} is not in the form that `read_site` gives; read it from an export")
    return [dict(record) for record in records]


def _field(record: Words, key: str, parse: Callable[[str], _Value], default: str = "") -> _Value:
    text = str(record.get(key, "")).strip() or default
    try:
        return parse(text)
    except ValueError as error:
        raise ValueError(f"{key} {text[:80]!r} {error}") from None


def _name(text: str) -> str:
    return "" if slurm_text.is_unset(text) else text


def _yes(text: str) -> bool:
    if text.lower() not in ("yes", "no", "true", "false", "1", "0"):
        raise ValueError("is neither yes nor no; give one of them")
    return text.lower() in ("yes", "true", "1")


def _number(text: str) -> float:
    try:
        number = parse_number(text, ".")
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("lacks a plain number, such as 1000 or 0.25; give one")
    return number


def _amount(text: str) -> float:
    if (number := _number(text)) < 0:
        raise ValueError("is negative; give 0 or more")
    return number


def _seconds(text: str) -> float:
    """`scontrol` writes some minutes as `5 min`."""
    seconds = slurm_text.parse_duration(text.removesuffix(" min"))
    if not seconds >= 0:
        raise ValueError("is not a length of time; give minutes, or days-hours:minutes:seconds")
    return seconds
