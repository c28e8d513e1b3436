"""A real Slurm with fake GPUs, for tests and benchmarks. It lives in one folder and listens on 127.0.0.1 only."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from soroush_sched.bench import private_slurm_files as files
from soroush_sched.bench.private_slurm_files import ACCOUNTS, GROUP_ID, NODES, USER_IDS
from soroush_sched.errors import RunError
from soroush_sched.slurm.commands import Slurm, SlurmError

PACKAGES = "slurmctld slurmd slurm-client slurmdbd munge mariadb-server libnss-wrapper"
PATIENCE = 120.0
_PROGRAMS = ("munged", "mungekey", "mariadbd", "mariadb-install-db", "slurmdbd", "slurmctld", "slurmd", "sbatch")
_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin"])


def obstacle() -> str | None:
    """Why no private Slurm can start here, if so."""
    missing = [program for program in _PROGRAMS if shutil.which(program, path=_PATH) is None]
    if missing:
        return f"{missing[0]} is not installed; on Debian, install {PACKAGES}"
    return None if os.geteuid() == 0 else "only root can run jobs as several users"


@contextmanager
def private_slurm(
    settings: Mapping[str, str] | None = None, accounts: Mapping[str, int] = ACCOUNTS
) -> Iterator["PrivateSlurm"]:
    """`settings` add to slurm.conf. `accounts` have these shares, and each has two users, such as vision1."""
    if reason := obstacle():
        raise RunError(f"cannot start a private Slurm: {reason}")
    with ExitStack() as stack:
        # A socket's path must be short, and the jobs' users must be able to reach it.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        folder.chmod(0o755)
        ports = {daemon: _reserve_port(stack) for daemon in ("slurmctld", "slurmdbd", *NODES)}
        cluster = PrivateSlurm(folder, files.write_all(folder, ports, settings or {}, accounts), accounts)
        stack.callback(cluster.close)
        cluster.open()
        yield cluster


def _reserve_port(stack: ExitStack) -> int:
    """A port that is bound but not listened on is given to nobody else, yet a daemon that asks for it gets it."""
    holder = stack.enter_context(socket.socket())
    holder.bind(("127.0.0.1", 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return int(holder.getsockname()[1])


class PrivateSlurm:
    def __init__(self, folder: Path, variables: Mapping[str, str], accounts: Mapping[str, int]) -> None:
        self.folder, self._accounts = folder, accounts
        self.variables = {**variables, "PATH": _PATH}
        """What a command needs in its environment to reach this cluster."""
        self.slurm = Slurm(PATIENCE, self.variables)
        self._user_ids = dict(zip(files.users_of(accounts), USER_IDS, strict=False))
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}

    @property
    def process_ids(self) -> list[int]:
        return [daemon.pid for daemon in self._daemons.values()]

    def open(self) -> None:
        key, database = self.folder / "munge.key", self.folder / "database.socket"
        self.slurm.run("mungekey", "--create", f"--keyfile={key}")
        munge_files = [f"--{name}-file={self.folder}/munge.{name}" for name in ("key", "pid", "seed")]
        self._start("munged", "munged", "--foreground", f"--socket={self.folder}/munge.socket", *munge_files)

        storage = ["--no-defaults", f"--datadir={self.folder}/database", "--user=root", *files.DATABASE_TUNING]
        storage.append(f"--tmpdir={self.folder}")  # in a shared one, a starting server deletes the others' tables
        self.slurm.run("mariadb-install-db", *storage, "--skip-test-db")
        self._start("mariadbd", "mariadbd", *storage, "--skip-networking", f"--socket={database}")
        self.wait_until(lambda: self.slurm.run("mariadb-admin", "--no-defaults", f"--socket={database}", "ping"))
        self._start("slurmdbd", "slurmdbd", "-D")
        self.wait_until(lambda: self.slurm.run("sacctmgr", "show", "cluster"))
        self.slurm.run("sacctmgr", "--immediate", "add", "cluster", files.CLUSTER)
        for account, shares in self._accounts.items():
            users = ",".join(files.users_of([account]))
            self.slurm.run("sacctmgr", "--immediate", "add", "account", account, f"fairshare={shares}")
            self.slurm.run("sacctmgr", "--immediate", "add", "user", users, f"account={account}")

        release = self.slurm.run("sinfo", "--version").split()[-1]
        if int(release.partition(".")[0]) >= 24:  # its slurmd needs systemd, unless cgroups are off
            (self.folder / "cgroup.conf").write_text("CgroupPlugin=disabled\n")
        self.start_controller()
        for node in NODES:
            self._start(node, "slurmd", "-D", "-N", node)
        idle = ("sinfo", "--noheader", "--Node", "--states=idle", "--responding", "--format=%N")
        self.wait_until(lambda: set(self.slurm.run(*idle).split()) == set(NODES))

    def close(self) -> None:
        try:
            if "slurmctld" in self._daemons:
                with suppress(RunError):
                    self.cancel_all()
        finally:
            for name in reversed(list(self._daemons)):
                self._stop(name)

    def start_controller(self) -> None:
        self._start("slurmctld", "slurmctld", "-D")
        self.wait_until(lambda: "UP" in self.slurm.run("scontrol", "ping"))

    def stop_controller(self) -> None:
        self._stop("slurmctld")

    def run_as(self, user: str, *command: str) -> "subprocess.CompletedProcess[str]":
        return subprocess.run(
            command,
            env=self.variables,
            cwd=self.folder / "jobs",
            user=self._user_ids[user],
            group=GROUP_ID,
            extra_groups=[],
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )

    def submit(self, user: str, script: str, *options: str) -> str:
        """Returns the job's id."""
        done = self.run_as(user, "sbatch", "--parsable", "--output=/dev/null", *options, f"--wrap={script}")
        if done.returncode != 0:
            raise SlurmError(done.stderr.strip())
        return done.stdout.strip()

    def queued(self) -> list[str]:
        """The ids of the jobs that have not ended."""
        return self.slurm.run("squeue", "--noheader", "--all", "--format=%A").split()

    def cancel_all(self) -> None:
        if jobs := self.queued():
            self.slurm.run("scancel", *jobs)
            self.wait_until(lambda: not self.queued())

    def wait_until(self, condition: Callable[[], object], patience: float = PATIENCE) -> None:
        """A command that fails counts as not yet."""
        deadline, last_failure = time.monotonic() + patience, ""
        while time.monotonic() < deadline:
            try:
                if condition():
                    return
            except SlurmError as error:
                last_failure = f"; {error}"
            for name, daemon in self._daemons.items():
                if daemon.poll() is not None:
                    last_words = (self.folder / f"{name}.log").read_text(errors="replace").splitlines()[-3:]
                    raise RunError(f"the private Slurm's {name} stopped: {' '.join(last_words)}")
            time.sleep(0.25)
        raise RunError(f"waited {patience:g} s for the private Slurm in vain{last_failure}")

    def _start(self, name: str, *command: str) -> None:
        with (self.folder / f"{name}.log").open("ab") as log:
            # In its own session, a daemon outlives Ctrl-C for long enough to end the jobs.
            self._daemons[name] = subprocess.Popen(
                command, env=self.variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )

    def _stop(self, name: str) -> None:
        daemon = self._daemons.pop(name)
        daemon.terminate()
        try:
            daemon.wait(timeout=20)
        except subprocess.TimeoutExpired:
            daemon.kill()
            daemon.wait()
