"""A site's words with something changed, and those that stand in where there is no site."""

from collections.abc import Mapping
from typing import Any

from soroush_sched.errors import InputError, unknown_name
from soroush_sched.files.notices import notice
from soroush_sched.slurm import site, unmodelled
from soroush_sched.slurm.site import Site, Spelling, Words

WELL_SET_UP = {
    "PriorityWeightFairShare": "10000",
    "PriorityWeightAge": "1000",
    "TRESBillingWeights": "GRES/gpu=1",
}
"""Where no export says otherwise. Slurm's own defaults would be first in, first out, and would bill CPUs."""

_FROM_EXPORTS = (*site.FROM_FILES, *unmodelled.CONFIG_KEYS)
_OF_PARTITIONS = ("TRESBillingWeights", "DefaultTime")


def completed(words: Words) -> dict[str, Any]:
    """The words that the model runs on."""
    base = {key: value for key, value in words.items() if key in _FROM_EXPORTS}
    defaults = WELL_SET_UP | ({"TRESBillingWeights": ""} if "Partitions" in words else {})
    return with_settings(defaults | base, {key: value for key, value in words.items() if key not in base})


def with_settings(words: Words, settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` are by slurm.conf's names in any case. One of a partition's holds for all partitions.

    One of the SchedulerParameters, such as bf_interval, may be named alone, and leaves the others as they are.
    """
    changed, names = dict(words), {name.lower(): name for name in (*site.DEFAULTS, *site.SCHEDULER_DEFAULTS)}
    for given, value in settings.items():
        name = names.get(str(given).lower())
        if name is None:
            raise InputError(unknown_name("setting of the Slurm model", given, names.values()))
        if name in site.SCHEDULER_DEFAULTS:
            listed = site.options(str(changed.get("SchedulerParameters", "")).lower()) | {name: str(value)}
            name, value = "SchedulerParameters", ",".join(f"{key}={each}".rstrip("=") for key, each in listed.items())
        changed[name] = value
    Site.of(changed)
    for name in _OF_PARTITIONS:
        if "Partitions" in changed and name.lower() in map(str.lower, settings):
            changed["Partitions"] = [{**record, name: changed[name]} for record in changed["Partitions"]]
    return changed


def check_what_if(changed: Words, settings: Mapping[str, Any], changes_shares: bool) -> None:
    """Refuse what a slip of the pen would turn into another question, and tell of what can have no effect."""
    given = {str(name).lower(): str(value) for name, value in settings.items()}
    for name, choices in site.PLUGINS.items():
        if given.get(name.lower(), choices[0]).lower() not in choices:
            raise InputError(unknown_name(name, given[name.lower()], choices))
    for name in ("TRESBillingWeights", "PriorityWeightTRES"):
        for resource in site.options(given.get(name.lower(), "").lower()):
            if resource != "node" and not unmodelled.RESOURCES.fullmatch(resource):
                raise InputError(
                    f"{name} has {resource!r}; the model counts CPU, Mem, Node, GRES/gpu and GRES/gpu:TYPE"
                )
    words = completed(changed)
    by_usage = changes_shares or not given.keys().isdisjoint(("tresbillingweights", "prioritydecayhalflife"))
    if "basic" in str(words.get("PriorityType", "")).lower():
        if by_usage or any(name.startswith("priorityweight") for name in given):
            remedy = "add --set PriorityType=priority/multifactor"
            notice("what if", f"under priority/basic, Slurm takes no notice of shares, billing or weights; {remedy}")
    elif by_usage and Site.of(words).weights["FairShare"] == 0:
        remedy = "add --priority-weights FairShare=10000"
        notice("what if", f"fair share weighs 0 here, so Slurm takes no notice of shares or billing; {remedy}")


def with_shares(words: Words, shares: Mapping[str, float]) -> dict[str, Any]:
    """Other shares for some accounts, by name."""
    records = [dict(record) for record in words["Associations"]]
    accounts = {record["Account"]: record for record in records if not record.get("User")}
    for name, amount in zip(map(Spelling(accounts), shares), shares.values(), strict=True):
        if name not in accounts:
            raise InputError(unknown_name("account", name, accounts))
        accounts[name]["Share"] = repr(amount)
    return {**words, "Associations": records}
