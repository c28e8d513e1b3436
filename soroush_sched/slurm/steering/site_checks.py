"""What steering must know of a site's configuration, and whether it may steer there."""

import os
import pwd
import socket
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from soroush_sched.errors import InputError, RunError, unknown_name
from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Sheet
from soroush_sched.slurm import site_files
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.commands import Slurm, settings_of
from soroush_sched.slurm.site import Site
from soroush_sched.slurm.steering.changes import Reach
from soroush_sched.slurm.steering.factors import widest_step
from soroush_sched.slurm.steering.jobs import reading

FIRST_WITH_PREFER = (22, 5)


@dataclass(frozen=True)
class LiveSite:
    settings: Mapping[str, str]  # of `scontrol show config`
    site: Site
    accounts: Accounts

    @property
    def cluster(self) -> str:
        return self.settings["ClusterName"]

    @property
    def step(self) -> int:
        return _step(self.site)

    @property
    def shows_ended_jobs_for(self) -> float:
        seconds = self.settings.get("MinJobAge", "").removesuffix(" sec")
        return float(seconds) if seconds.isdecimal() and int(seconds) else 300.0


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
    with reading("the site's configuration"):
        site = Site.of(
            site_files.read_config(Sheet("scontrol show config", config))
            | {
                "Partitions": site_files.read_partitions(Sheet("scontrol show partitions", slurm.partitions())),
                "Associations": site_files.read_associations(Sheet("sacctmgr", slurm.associations(cluster)), cluster),
                "QOS": site_files.read_qos(Sheet("sacctmgr", slurm.qos())),
            }
        )
        return LiveSite(settings, site, Accounts(site.associations))


def _check_requirements(settings: Mapping[str, str]) -> None:
    needs = {
        "PriorityType": ("priority/multifactor", "site factors have no effect"),
        "AccountingStorageType": ("accounting_storage/slurmdbd", "there are no accounts and no record of usage"),
    }
    for key, (wanted, otherwise) in needs.items():
        if settings.get(key, wanted) != wanted:
            raise RunError(f"this cluster has {key}={settings[key]}, so {otherwise}; steering needs {wanted}")
    release = settings.get("SLURM_VERSION", "").split(".")[:2]
    if all(map(str.isdecimal, release)) and tuple(map(int, release)) < FIRST_WITH_PREFER:
        raise RunError(f"Slurm {settings['SLURM_VERSION']} has no Prefer; steering needs 22.05 or later")


def check_reach(live: LiveSite, reach: Reach) -> None:
    known = [name for name in live.site.partitions if name]
    for name in sorted(reach.partitions - set(known)):
        raise InputError(unknown_name("partition", name, known))


def warn_of_conflicts(live: LiveSite, reach: Reach) -> None:
    site, plugin = live.site, live.settings.get("PrioritySiteFactorPlugin", "")
    if not slurm_text.is_unset(plugin) and not plugin.endswith("none"):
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


def missing_privilege(slurm: Slurm, live: LiveSite) -> str | None:
    """Why this user cannot set site factors, if so."""
    number = os.geteuid()
    if number == 0 or live.settings.get("SlurmUser", "").endswith(f"({number})"):
        return None
    try:
        user = pwd.getpwuid(number).pw_name
    except KeyError:
        user = str(number)
    level = slurm.run("sacctmgr", "--noheader", "-P", "show", "user", f"names={user}", "format=AdminLevel").strip()
    if level in ("Operator", "Administrator"):
        return None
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
