"""What a site's PrivateData keeps out of an export. Slurm's commands leave it out without a word."""

import os
from collections.abc import Mapping
from contextlib import suppress

from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice
from soroush_sched.slurm.commands import RefusedError, Slurm, is_operator

HIDDEN_KEY = "HIDDEN_BY_PRIVATE_DATA"
"""An export adds this to its config.txt, so that whoever replays it is told too."""

_OF_DATABASE = {"jobs": "other users' jobs", "users": "other users' accounts, shares and limits"}
_OF_CONTROLLER = {"nodes": "the nodes", "partitions": "the partitions"}


def hidden_from_user(slurm: Slurm, settings: Mapping[str, str]) -> str:
    """Such as `jobs,users`. sacct and sacctmgr obey slurmdbd.conf, and scontrol obeys slurm.conf, the `settings`."""
    if os.geteuid() == 0:
        return ""
    of_controller = of_database = settings.get("PrivateData", "")
    # sacctmgr prints slurm.conf's value and then the database's. Where it will not, the first is the best guess.
    with suppress(RefusedError):
        for line in slurm.run("sacctmgr", "show", "config").splitlines():
            key, _, value = line.partition("=")
            if key.strip() == "PrivateData":
                of_database = value
    hidden = [name for name in slurm_text.split_list(of_database.lower()) if name in _OF_DATABASE]
    hidden += [name for name in slurm_text.split_list(of_controller.lower()) if name in _OF_CONTROLLER]
    with suppress(RefusedError):
        if hidden and is_operator(slurm, settings):
            return ""
    return ",".join(hidden)


def tell_of_hidden(source: str, hidden: str) -> None:
    lacking = " and ".join((_OF_DATABASE | _OF_CONTROLLER).get(name, name) for name in slurm_text.split_list(hidden))
    remedy = "export as root, or as a user with AdminLevel=Operator"
    notice(source, f"PrivateData={hidden} keeps {lacking} out of this export, so a replay of it misleads; {remedy}")
