"""The settings of a site that may bear on who runs when, and that the model of Slurm leaves out.

Whatever is set is listed, unless it is modelled, `harmless`, or at a value at which it changes nothing. So what a
newer release adds is listed too.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property

from soroush_sched.files import slurm_text
from soroush_sched.files.names import fold
from soroush_sched.slurm import harmless, site
from soroush_sched.slurm.site import Site, Words

RESOURCES = re.compile(rf"{site.JOBS}|cpu|mem|gres/gpu(:.+)?")
"""Those that limits can count. Billing and priorities know `node` too."""
_UNSET = ("", "(null)", "n/a")
_MOST_NAMES = 3


@dataclass(frozen=True)
class Known:
    """What is known of the keys of one kind of record."""

    modelled: tuple[str, ...]
    harmless: frozenset[str]
    idle_values: Mapping[str, str]  # a pattern for the values at which the key changes nothing
    options: Mapping[str, str]  # of a key that holds a list: a pattern for the names that are modelled or harmless

    def left_out(self, key: str, value: object) -> list[str]:
        """Such as `PreemptMode=GANG`, or of a list, each option that is not known."""
        name, text = self.spelled(key), str(value).strip()
        if text.lower() in _UNSET:
            return []
        if name in self.options:
            listed = slurm_text.split_list(text)
            return [f"{key}={each}" for each in listed if not _matches(self.options[name], each.partition("=")[0])]
        if name in self.idle_values:
            return [] if _matches(self.idle_values[name], text) else [f"{key}={text}"]
        return [] if name in self.modelled or self._is_harmless(key) else [f"{key}={text}"]

    def kept(self, record: Mapping[str, str]) -> dict[str, str]:
        """What is modelled or left out. The rest has addresses and paths, which must not get into saved results."""
        return {
            self.spelled(key): value
            for key, value in record.items()
            if self.spelled(key) in self.modelled or self.left_out(key, value)
        }

    @cached_property
    def spelled(self) -> Callable[[str], str]:
        """A key as it is written here, in whatever case it came. Cached, since a site can have thousands of nodes."""
        spellings = {fold(name): name for name in (*self.modelled, *self.idle_values, *self.options)}
        return cache(lambda key: spellings.get(fold(key)) or str(key))

    @cached_property
    def _is_harmless(self) -> Callable[[str], bool]:
        def is_harmless(key: str) -> bool:
            name = fold(re.sub(r"\[\d+\]$", "", key))  # as in SlurmctldHost[0]
            return name in self.harmless or name.startswith(harmless.PLUGIN_PREFIXES)

        return cache(is_harmless)


CONFIG_KEYS = {
    "PreemptType": "preempt/none",
    "PreemptMode": "off",
    "PriorityUsageResetPeriod": "none",
    "PrioritySiteFactorPlugin": "site_factor/none",
    "SelectType": "select/cons_t?res",
    "TopologyPlugin": "topology/(none|default|flat)",
    "MCSPlugin": "mcs/none",
    "SuspendTime": "infinite|none|-1( sec)?",
    "CompleteWait": "0( sec)?",
    "AllowSpecResourcesUsage": "no|0",
    "FairShareDampeningFactor": "1",
    "PowerPlugin": "power/none",
    "ResvOverRun": "0( min)?",
    **dict.fromkeys(("JobSubmitPlugins", "Licenses", "BurstBufferType", "FederationParameters"), ""),
    **dict.fromkeys(("NodeFeaturesPlugins", "Prolog", "PrologSlurmctld", "Epilog", "EpilogSlurmctld"), ""),
}
"""These may stand in a site's words beside the modelled ones. Any other that is left out goes under `site.OTHERS`."""
CONFIG = Known(
    modelled=(*site.DEFAULTS, "SelectType", "ClusterName", "BOOT_TIME"),
    harmless=harmless.CONFIG,
    idle_values=CONFIG_KEYS | {name: "|".join(plugins) for name, plugins in site.PLUGINS.items()},
    options={
        "AccountingStorageEnforce": "associations|limits|qos|safe|wckeys|nosteps|all|none|0",
        "PriorityFlags": "fair_tree|max_tres|no_normal_(all|assoc|part|qos|tres)|small_relative_to_time|"
        "calculate_running",
        "SchedulerParameters": "|".join(site.SCHEDULER_DEFAULTS) + "|bf_continue|bf_yield_(interval|sleep|rpc_cnt)|"
        "max_rpc_cnt|max_script_size|max_submit_line_size|max_array_tasks|enable_(hetjob_steps|job_state_cache)",
        "SelectTypeParameters": "cr_(core|cpu)(_memory)?|cr_lln|cr_core_default_dist_block|cr_one_task_per_core|"
        "cr_pack_nodes|none",
        "SlurmctldParameters": r"allow_user_triggers|cloud_dns|cloud_reg_addrs|conmgr_\w+|disable_triggers|"
        r"enable_(async_reply|configless|stepmgr)|idle_on_node_suspend|max_dbd_msg_action|no_quick_restart|"
        r"node_reg_mem_percent|reboot_from_controller|reconfig_on_restart|rl_\w+|user_resv_delete",
    },
)
PARTITION = Known(
    modelled=(
        *("PartitionName", "PriorityTier", "PriorityJobFactor", "TRESBillingWeights", "DefaultTime", "MaxTime"),
        *("QoS", "LLN"),
    ),
    harmless=harmless.PARTITION,
    idle_values={
        **dict.fromkeys(("OverSubscribe", "Exclusive", "ExclusiveUser", "ExclusiveTopo"), "no"),
        **dict.fromkeys(("ReqResv", "PowerDownOnIdle"), "no"),
        **dict.fromkeys(("MaxCPUsPerNode", "MaxCPUsPerSocket"), "unlimited"),
        **dict.fromkeys(("OverTimeLimit", "SelectTypeParameters"), "none"),
        "State": "up",
        "PreemptMode": "off",
        "SuspendTime": "global|infinite",
    },
    options={},
)
# The reader of nodes tells of those that are out of service.
_NODE_STATES = (
    "idle|mixed|allocated|completing|planned|unknown|future|dynamic_(norm|future)|down|drain(ed|ing)?|fail(ing)?|"
    "invalid_reg|maint(enance)?|not_responding|reboot_(requested|issued)"
)
NODE = Known(
    modelled=(
        *("NodeName", "Partitions", "AvailableFeatures", "Features", "Weight", "RealMemory", "MemSpecLimit"),
        *("CPUs", "CPUTot", "CPUEfctv", "CPUSpecList", "CoreSpecCount"),
        *("Boards", "Sockets", "SocketsPerBoard", "CoresPerSocket", "ThreadsPerCore"),
    ),
    harmless=harmless.NODE,
    idle_values={"State": rf"(({_NODE_STATES})[*+]*)+", "RestrictedCoresPerGPU": "0", "SuspendTime": "infinite"},
    options={"Gres": r"(gres[:/])?(gpu|shard|mps)(:.*)?|[\d-]+\)?"},  # the last is the rest of a list of sockets
)
ASSOCIATION = Known(
    modelled=(
        *("Account", "User", "Partition", "ParentName", "Share", "Priority", "DefaultQOS"),
        *site.ASSOCIATION_LIMITS,
    ),
    harmless=harmless.ASSOCIATION,
    idle_values={},
    options={},
)
QOS = Known(
    modelled=("Name", "Priority", "UsageFactor", *site.QOS_LIMITS),
    harmless=harmless.QOS,
    idle_values={"PreemptMode": "cluster", "LimitFactor": r"1(\.0*)?"},
    options={"Flags": "OverPartQOS|DenyOnLimit|Partition(MaxNodes|MinNodes|TimeLimit)"},
)


def unmodelled(words: Words) -> list[str]:
    """A line for each, such as `GrpTRESMins (account nlp, vision)`."""
    holders: dict[tuple[str, str], list[str]] = defaultdict(list)
    for kind, name, settings in _of_records(words):
        for setting in settings:
            holders[setting, kind].append(name)
    config = {key: value for key, value in words.items() if key not in site.FROM_FILES} | words.get(site.OTHERS, {})
    lines = [*sorted(_left_out(config, CONFIG)), *_strange_weights(words, "TRESBillingWeights")]
    lines += _strange_weights(words, "PriorityWeightTRES")
    parsed = Site.of(words)
    if "mem" in parsed.resource_weights and not all(each.schedules_memory for each in parsed.partitions.values()):
        lines.append("PriorityWeightTRES of mem")
    return lines + [f"{setting} ({kind} {_some(names)})" for (setting, kind), names in holders.items()]


def _of_records(words: Words) -> Iterator[tuple[str, str, list[str]]]:
    """The kind and the name of each record, and what is left out of it."""
    qos_names = {record["Name"].lower() for record in words.get("QOS", ())}
    for record in words.get("Partitions", ()):
        settings = [*_left_out(record, PARTITION), *_strange_weights(record, "TRESBillingWeights")]
        qos = str(record.get("QoS", ""))
        if "QOS" in words and qos.lower() not in (*_UNSET, *qos_names):
            settings.append(f"QoS={qos}, which qos.txt lacks")
        yield "partition", record.get("PartitionName", ""), settings
    for record in words.get("Nodes", ()):
        yield "node", record["NodeName"], _left_out(record, NODE)
    for record in words.get("Associations", ()):
        yield "account", record["Account"], list(_of_table_row(record, ASSOCIATION))
    for record in words.get("QOS", ()):
        yield "QOS", record["Name"], list(_of_table_row(record, QOS))


def _left_out(record: Words, known: Known) -> list[str]:
    return [setting for key, value in record.items() for setting in known.left_out(key, value)]


def _of_table_row(record: Words, known: Known) -> Iterator[str]:
    """Without the amounts, so that a thousand accounts with a limit each make one line."""
    for key, value in record.items():
        if "TRES" in key and key in known.modelled:
            yield from (f"{key} of {name}" for name in slurm_text.parse_tres(value) if not RESOURCES.fullmatch(name))
        elif key not in known.options and known.left_out(key, value):
            yield key
    for key in known.options:
        yield from known.left_out(key, record.get(key, "").upper())


def _strange_weights(record: Words, key: str) -> Iterator[str]:
    for name in site.options(str(record.get(key, "")).lower()):
        if name != "node" and not RESOURCES.fullmatch(name):
            yield f"{key} of {name}"


def _matches(pattern: str, text: str) -> bool:
    return re.fullmatch(pattern, text, re.IGNORECASE) is not None


def _some(holders: Iterable[str]) -> str:
    names = list(dict.fromkeys(holders))
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more
