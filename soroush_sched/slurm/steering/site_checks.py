"""What steering must know of a site's configuration, and whether it may steer there."""

import re
import socket
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from soroush_sched.errors import InputError, RunError, unknown_name
from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Sheet
from soroush_sched.slurm import site_files
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.commands import Slurm, is_operator, settings_of, user_name
from soroush_sched.slurm.site import Site, flags
from soroush_sched.slurm.steering.changes import Reach
from soroush_sched.slurm.steering.factors import widest_step
from soroush_sched.slurm.steering.jobs import reading

FIRST_WITH_PREFER = (22, 5)
FIRST_WITH_PROMPT_FALLBACK = (25, 11, 1)
TESTED_RELEASES = ((22, 5), (25, 11))
_BY_PRIORITY = {"WITHIN", "PRIORITY"}
"""The words of a PreemptMode under which a job's priority decides whether it preempts another."""


@dataclass(frozen=True)
class LiveSite:
    settings: Mapping[str, str]  # of `scontrol show config`
    site: Site
    accounts: Accounts
    preempt_modes: Mapping[str, str]  # by where they are set

    @property
    def cluster(self) -> str:
        return self.settings["ClusterName"]

    @property
    def release(self) -> tuple[int, ...]:
        return _release(self.settings)

    @property
    def preempts(self) -> bool:
        return _is_plugin(self.settings.get("PreemptType", ""))

    @property
    def step(self) -> int:
        return _step(self.site)

    @property
    def shows_ended_jobs_for(self) -> float:
        seconds = self.settings.get("MinJobAge", "").removesuffix(" sec")
        return float(seconds) if seconds.isdecimal() and int(seconds) else 300.0


def _release(settings: Mapping[str, str]) -> tuple[int, ...]:
    """Empty if unknown."""
    return tuple(int(number) for number in re.findall(r"\d+", settings.get("SLURM_VERSION", ""))[:3])


def _is_plugin(name: str) -> bool:
    return not slurm_text.is_unset(name) and not name.endswith("none")


def _step(site: Site) -> int:
    """More than two jobs' priorities can differ by, since each other factor is from 0 to its weight."""
    return int(sum(map(abs, (*site.weights.values(), *site.resource_weights.values())))) + 2


def read_step(config: str) -> int:
    """Without the database, which undo does not need."""
    with reading("the site's configuration"):
        return _step(Site.of(site_files.read_config(Sheet("scontrol show config", config))))


def read_live_site(slurm: Slurm) -> LiveSite:
    config = slurm.config()
    settings = settings_of(config)
    _check_requirements(settings)
    cluster = settings["ClusterName"]
    partitions = slurm.partitions()
    with reading("the site's configuration"):
        qos = site_files.read_qos(Sheet("sacctmgr", slurm.qos()))
        site = Site.of(
            site_files.read_config(Sheet("scontrol show config", config))
            | {
                "Partitions": site_files.read_partitions(Sheet("scontrol show partitions", partitions)),
                "Associations": site_files.read_associations(Sheet("sacctmgr", slurm.associations(cluster)), cluster),
                "QOS": qos,
            }
        )
        modes = {"slurm.conf": settings.get("PreemptMode", "")}
        for record in qos:
            modes[f"the QOS {record['Name']}"] = record.get("PreemptMode", "")
        for _, record in slurm_text.records(partitions, "PartitionName"):
            modes[f"the partition {record['PartitionName']}"] = record.get("PreemptMode", "")
        return LiveSite(settings, site, Accounts(site.associations), modes)


def _check_requirements(settings: Mapping[str, str]) -> None:
    needs = {
        "PriorityType": ("priority/multifactor", "site factors have no effect"),
        "AccountingStorageType": ("accounting_storage/slurmdbd", "there are no accounts and no record of usage"),
    }
    for key, (wanted, otherwise) in needs.items():
        if settings.get(key, wanted) != wanted:
            raise RunError(f"this cluster has {key}={settings[key]}, so {otherwise}; steering needs {wanted}")
    if () < _release(settings) < FIRST_WITH_PREFER:
        raise RunError(f"Slurm {settings['SLURM_VERSION']} has no Prefer; steering needs 22.05 or later")


def priority_preempts(live: LiveSite) -> str | None:
    """Why a site factor could stop a running job here, if so."""
    if not live.preempts:
        return None
    plugin = live.settings["PreemptType"]
    causes = [
        f"{place} has PreemptMode={mode}" for place, mode in live.preempt_modes.items() if flags(mode) & _BY_PRIORITY
    ]
    if plugin not in ("preempt/qos", "preempt/partition_prio"):
        causes.append(f"PreemptType={plugin} is unknown to steering")
    if not causes:
        return None
    return (
        f"{causes[0]}, so a higher priority can preempt, and steering's site factors could stop running jobs. "
        "Steering needs a cluster without WITHIN or PRIORITY in any PreemptMode; --undo removes earlier factors"
    )


def check_reach(live: LiveSite, reach: Reach) -> None:
    known = [name for name in live.site.partitions if name]
    for name in sorted(reach.partitions - set(known)):
        raise InputError(unknown_name("partition", name, known))


def warn_of_conflicts(live: LiveSite, reach: Reach) -> None:
    site, plugin = live.site, live.settings.get("PrioritySiteFactorPlugin", "")
    if live.release[:2] not in TESTED_RELEASES:
        tested = " and ".join(f"{year}.{month:02}" for year, month in TESTED_RELEASES)
        found = live.settings.get("SLURM_VERSION", "of an unknown release")
        notice(
            "slurm.conf", f"this is Slurm {found}, and steering was tested only with {tested}; try one partition first"
        )
    if _is_plugin(plugin):
        notice("slurm.conf", f"the site-factor plugin {plugin} may overwrite the order; its factors are left alone")
    if site.weights["QOS"] and len({qos.priority for qos in site.qos.values()}) > 1:
        remedy = "confine steering with --partition if they must hold"
        notice("slurm.conf", f"steering's site factors would override the QOS priorities; {remedy}")
    steered = [each for name, each in site.partitions.items() if name and reach.covers(name)]
    if len({each.tier for each in steered}) > 1:
        notice("slurm.conf", "Slurm goes by PriorityTier before any priority, so the order holds only within a tier")
    if live.step > widest_step(reach.head):
        remedy = "lower them, or --head"
        notice("slurm.conf", f"the priority weights are so large that they may swap neighbours in the order; {remedy}")
    if "gres/gpu" not in live.settings.get("AccountingStorageTRES", "gres/gpu"):
        notice("slurm.conf", "AccountingStorageTRES lacks gres/gpu, so past use of GPUs and idle GPUs do not show")


def warn_of_prefer(live: LiveSite, types_without_feature: Collection[str]) -> None:
    """What is lost of the choice of GPU types, for a user who has said that their speeds differ."""
    if live.preempts:
        notice(
            "slurm.conf", "preemption is on, and a Prefer could make a job preempt others; only the order is steered"
        )
        return
    for name in sorted(types_without_feature):
        notice("slurm.conf", f"no feature marks just the nodes with {name!r} GPUs, so no job can prefer them")
    if live.release >= FIRST_WITH_PROMPT_FALLBACK:
        notice(
            "slurm.conf",
            "from Slurm 25.11.1, a job whose preferred GPUs are busy starts on any others at once. The order holds, "
            "but a Prefer chooses only among idle GPUs, so on a busy cluster jobs run on whichever type is free first",
        )


def missing_privilege(slurm: Slurm, live: LiveSite) -> str | None:
    """Why this user cannot set site factors, if so."""
    if is_operator(slurm, live.settings):
        return None
    user = user_name()
    remedy = f"run as root or the SlurmUser, or have `sacctmgr modify user {user} set AdminLevel=Operator` run"
    return f"{user} lacks the privilege to set site factors; {remedy}"


@contextmanager
def sole_steerer(live: LiveSite) -> Iterator[None]:
    """One for a cluster on this machine, whatever their --state. An abstract socket ends with its process."""
    with socket.socket(socket.AF_UNIX) as name:
        try:
            if sys.platform == "linux":
                name.bind(f"\0soroush-sched steer {live.cluster} {live.settings.get('SlurmctldPort')}"[:100])
        except OSError:
            raise RunError(f"another process is already steering {live.cluster}; stop it first") from None
        yield
