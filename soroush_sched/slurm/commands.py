"""Run Slurm's own commands: never through a shell, never for ever, and always in the same notation."""

import os
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from soroush_sched.errors import RunError

# A user's defaults, such as SQUEUE_USERS, would hide jobs or change the layout.
_PERSONAL_DEFAULTS = ("SQUEUE_", "SACCT_", "SACCTMGR_", "SCONTROL_", "SINFO_", "SPRIO_")
_NOTATION = {"TZ": "UTC", "LC_ALL": "C", "SLURM_TIME_FORMAT": "standard", "SLURM_BITSTR_LEN": "0"}
_LONGEST_COMPLAINT = 300

ASSOCIATION_FIELDS = (
    "Cluster,Account,User,Partition,Share,Priority,GrpJobs,GrpTRES,GrpSubmit,GrpWall,GrpTRESMins,MaxJobs,MaxTRES,"
    "MaxTRESPerNode,MaxSubmit,MaxWall,MaxTRESMins,QOS,DefaultQOS,GrpTRESRunMins,ParentName"
)
"""sacctmgr's usual columns, and the parent, without which nested accounts look flat."""


class SlurmError(RunError):
    """A command failed or gave no answer, or its answer made no sense."""


class RefusedError(SlurmError):
    """A command ran to its end, and reported a failure."""


@dataclass(frozen=True)
class Slurm:
    timeout: float = 60.0
    environment: Mapping[str, str] = field(default_factory=lambda: dict(os.environ))

    def run(self, program: str, *arguments: str) -> str:
        """What the command printed."""
        kept = {name: value for name, value in self.environment.items() if not name.startswith(_PERSONAL_DEFAULTS)}
        try:
            done = subprocess.run(
                [program, *arguments],
                env=kept | _NOTATION,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=self.timeout,
                process_group=0,  # Ctrl-C is for us, and must not cut a change short
            )
        except subprocess.TimeoutExpired:
            raise SlurmError(f"{program} gave no answer in {self.timeout:g} s; try a longer --timeout") from None
        except OSError as error:
            remedy = "run this on a machine that has Slurm's commands on its PATH"
            lasting = isinstance(error, FileNotFoundError | PermissionError)
            raise (RunError if lasting else SlurmError)(f"cannot run {program}: {error.strerror}; {remedy}") from None
        output, complaint = done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")
        # sacct and sacctmgr can lose the database, say so, and still exit with 0.
        lost_the_database = program.startswith("sacct") and f"{program}: error:" in complaint
        if done.returncode != 0 or lost_the_database:
            reason = " ".join((complaint or output).split())[:_LONGEST_COMPLAINT] or f"exit code {done.returncode}"
            raise (RefusedError if done.returncode >= 0 else SlurmError)(f"{program} failed: {reason}")
        return output

    def config(self) -> str:
        return self.run("scontrol", "show", "config")

    def nodes(self) -> str:
        return self.run("scontrol", "--all", "show", "nodes")

    def partitions(self) -> str:
        return self.run("scontrol", "--all", "show", "partitions")

    def reservations(self) -> str:
        return self.run("scontrol", "show", "reservations")

    def associations(self, cluster: str) -> str:
        return self.run("sacctmgr", "-P", "show", "assoc", f"cluster={cluster}", f"format={ASSOCIATION_FIELDS}")

    def qos(self) -> str:
        return self.run("sacctmgr", "-P", "show", "qos")


def settings_of(config: str) -> dict[str, str]:
    """The `Key = value` lines of `scontrol show config`."""
    lines = (line.partition("=") for line in config.splitlines())
    settings = {key.strip(): value.strip() for key, equals, value in lines if equals}
    if "ClusterName" not in settings:
        raise SlurmError("scontrol show config names no cluster; check that scontrol is Slurm's own")
    return settings


def is_operator(slurm: Slurm, settings: Mapping[str, str]) -> bool:
    """Whether this process's user may see and change everyone's jobs."""
    number = os.geteuid()
    if number == 0 or settings.get("SlurmUser", "").endswith(f"({number})"):
        return True
    level = slurm.run("sacctmgr", "--noheader", "-P", "show", "user", f"names={user_name()}", "format=AdminLevel")
    return level.strip() in ("Operator", "Administrator")


def user_name() -> str:
    import pwd  # only Unix has it, and `replay` imports this module

    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return str(os.geteuid())


def time_text(seconds: float) -> str:
    """A moment as the commands take it."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S")
