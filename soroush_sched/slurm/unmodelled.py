"""The settings of a site that bear on who runs when, and that the model of Slurm leaves out.

In lists of options and in the columns of `sacctmgr`, whatever is not known here counts as left out, so that what a
newer release adds is listed too.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

from soroush_sched.files import slurm_text
from soroush_sched.files.names import fold
from soroush_sched.slurm import site
from soroush_sched.slurm.site import Words

CONFIG_KEYS = {
    "PreemptType": "preempt/none",
    "PreemptMode": "off",
    "PriorityUsageResetPeriod": "none",
    "PrioritySiteFactorPlugin": "site_factor/none",
    "SelectType": "select/cons_(t?res)",
    "TopologyPlugin": "topology/(none|default|flat)",
    "JobSubmitPlugins": "",
    "Licenses": "",
    "BurstBufferType": "",
    "FederationParameters": "",
    "MCSPlugin": "mcs/none",
    "NodeFeaturesPlugins": "",
    "SuspendTime": "infinite|none|-1( sec)?",
    "CompleteWait": "0( sec)?",
    "Prolog": "",
    "PrologSlurmctld": "",
    "Epilog": "",
    "EpilogSlurmctld": "",
}
"""Each with a pattern for the values at which it changes nothing."""
PARTITION_KEYS = {
    "State": "up",
    "OverSubscribe": "no",
    "ExclusiveUser": "no",
    "ExclusiveTopo": "no",
    "PreemptMode": "off",
    "ReqResv": "no",
    "MaxCPUsPerNode": "unlimited",
    "MaxCPUsPerSocket": "unlimited",
    "OverTimeLimit": "none",
    "SelectTypeParameters": "none",
}
# Beside what is modelled, these hold what cannot matter, and what only turns jobs away: the jobs on record got in.
_OPTIONS = {
    "PriorityFlags": "fair_tree|max_tres|no_normal_.*|small_relative_to_time|calculate_running",
    "SchedulerParameters": "|".join(
        [*site.SCHEDULER_DEFAULTS, "bf_continue|bf_yield_.*|max_rpc_cnt|max_script_size|max_array_tasks|enable_.*"]
    ),
    "SelectTypeParameters": "cr_(core|cpu)_memory|cr_lln|cr_core_default_dist_block|cr_one_task_per_core|none",
}
_PER_JOB = "Max(TRES|TRESPerNode|TRESMins|Wall)(PerJob|PJ)?|MinTRES|(Grp|Max)Submit.*"
_ASSOCIATION_FIELDS = f"Account|User|Partition|ParentName|Share|Priority|(Default)?QOS|ID|Lineage|Comment|{_PER_JOB}"
_QOS_FIELDS = f"Name|ID|Descr.*|Priority|Flags|UsageFactor|GraceTime|PreemptExemptTime|{_PER_JOB}"
_QOS_FLAGS = "OVERPARTQOS|DENYONLIMIT|PARTITION(MAXNODES|MINNODES|TIMELIMIT)"
RESOURCES = re.compile(rf"{site.JOBS}|cpu|mem|gres/gpu(:.+)?")
"""Those that limits can count. Billing and priorities know `node` too."""
_MOST_NAMES = 3


def unmodelled(words: Words) -> list[str]:
    """A line for each, such as `GrpTRESMins (accounts nlp, vision)`."""
    holders: dict[tuple[str, str], list[str]] = defaultdict(list)
    for record in words.get("Partitions", ()):
        for setting in (*_changed(record, PARTITION_KEYS), *_strange_weights(record, "TRESBillingWeights")):
            holders[setting, "partition"].append(record.get("PartitionName", ""))
    for record in words.get("Associations", ()):
        for setting in _strange_fields(record, _ASSOCIATION_FIELDS, site.ASSOCIATION_LIMITS):
            holders[setting, "account"].append(record["Account"])
    for record in words.get("QOS", ()):
        strange = [flag for flag in sorted(site.flags(record.get("Flags", ""))) if not re.fullmatch(_QOS_FLAGS, flag)]
        for setting in (*_strange_fields(record, _QOS_FIELDS, site.QOS_LIMITS), *(f"Flags={flag}" for flag in strange)):
            holders[setting, "QOS"].append(record.get("Name", ""))
    lines = [*_changed(words, CONFIG_KEYS), *_strange_options(words)]
    lines += [*_strange_weights(words, "PriorityWeightTRES"), *_strange_weights(words, "TRESBillingWeights")]
    return lines + [f"{setting} ({kind} {_some(names)})" for (setting, kind), names in holders.items()]


def _changed(record: Words, harmless: dict[str, str]) -> Iterator[str]:
    for key, pattern in harmless.items():
        value = str(record.get(key, ""))
        if value not in ("", "(null)") and not re.fullmatch(pattern, value, re.IGNORECASE):
            yield f"{key}={value}"


def _strange_options(words: Words) -> Iterator[str]:
    for key, known in _OPTIONS.items():
        for option in slurm_text.split_list(str(words.get(key, ""))):
            if not re.fullmatch(known, option.partition("=")[0], re.IGNORECASE):
                yield f"{key}={option}"


def _strange_weights(record: Words, key: str) -> Iterator[str]:
    for name in site.options(str(record.get(key, "")).lower()):
        if name != "node" and not RESOURCES.fullmatch(name):
            yield f"{key} of {name}"


def _strange_fields(record: Words, known: str, limits: tuple[str, ...]) -> Iterator[str]:
    for key, value in record.items():
        if key in limits:
            names = slurm_text.parse_tres(value) if "TRES" in key else ()
            yield from (f"{key} of {name}" for name in names if not RESOURCES.fullmatch(name))
        elif not re.fullmatch(known, fold(key), re.IGNORECASE) and (fold(key), fold(value)) != (
            "preemptmode",
            "cluster",
        ):
            yield key


def _some(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more
