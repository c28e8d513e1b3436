"""A record of every change, on disk before the change is sent, so that a later process can undo it."""

import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from soroush_sched.errors import InputError, RunError

STEERABLE_ID = r"\d+([_+]\d+)?"
"""A job, one task of an array, or one part of a heterogeneous job. An array's own id would reach all its tasks."""
MOST_LINES = 100_000


class Change(NamedTuple):
    """All that steering can do to a job. None leaves a field alone; 0 and "" put it back."""

    job_id: str
    user: str
    factor: int | None
    prefer: str | None

    def arguments(self) -> list[str]:
        fields = {"SiteFactor": self.factor, "Prefer": self.prefer}
        return [f"{name}={value}" for name, value in fields.items() if value is not None]


@dataclass(frozen=True)
class Claim:
    """The values of ours that a job may have, the latest last. Before them it had no factor and no Prefer."""

    user: str
    factors: tuple[int, ...] = ()
    prefers: tuple[str, ...] = ()


class Journal:
    """Each line of journal.jsonl is the whole claim on one job, so a job's last line is the one that holds."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "journal.jsonl"
        self.claims: dict[str, Claim] = {}
        self.dropped_tasks: dict[str, Claim] = {}
        """The file's last claims on the tasks of arrays that it has given up. Release 0.2 did so without an undo."""
        self.cluster = ""
        self.call_times: list[float] = []
        self._lines = 0
        self._read()

    def belong_to(self, cluster: str) -> None:
        if self.claims and self.cluster != cluster:
            raise InputError(f"{self.path} holds changes to {self.cluster!r}, not {cluster!r}; give another --state")
        self.cluster = cluster

    def intend(self, change: Change) -> None:
        claim = self.claims.get(change.job_id, Claim(change.user))
        claim = Claim(change.user, _with(claim.factors, change.factor), _with(claim.prefers, change.prefer))
        self.call_times.append(time.time())
        self._append({change.job_id: claim}, sending=change.arguments())

    def confirm(self, change: Change) -> None:
        """What has been put back is no longer ours."""
        claim = self.claims[change.job_id]
        factors, prefers = () if change.factor == 0 else claim.factors, () if change.prefer == "" else claim.prefers
        self.keep_only(self.claims | {change.job_id: Claim(claim.user, factors, prefers)})

    def reclaim(self, claims: Mapping[str, Claim]) -> None:
        if lost := {job_id: claim for job_id, claim in claims.items() if job_id not in self.claims}:
            self._append(lost)

    def keep_only(self, claims: Mapping[str, Claim]) -> None:
        self._restore()
        now = {job_id: claims.get(job_id, Claim(claim.user)) for job_id, claim in self.claims.items()}
        if changed := {job_id: claim for job_id, claim in now.items() if claim != self.claims[job_id]}:
            self._append(changed)
        if self._lines > MOST_LINES + len(self.claims):
            self._start_afresh()

    def _append(self, claims: Mapping[str, Claim], **more: Any) -> None:
        self._restore()
        self._write(self.path, claims, **more)
        for job_id, claim in claims.items():
            self._note(job_id, claim)

    def _restore(self) -> None:
        """The file may have been rotated or removed like any log."""
        if self.claims and not (os.path.exists(self.path) and os.path.getsize(self.path)):
            self._write(self.path, self.claims)

    def _start_afresh(self) -> None:
        fresh = self.path.with_suffix(".new")
        fresh.unlink(missing_ok=True)
        self._write(fresh, self.claims)
        fresh.replace(self.path)
        _sync_folder(self.path.parent)
        self._lines = len(self.claims)

    def _write(self, path: Path, claims: Mapping[str, Claim], **more: Any) -> None:
        common = {"time": round(time.time(), 3), "cluster": self.cluster}
        lines = [json.dumps(common | {"job": job_id} | asdict(claim) | more) for job_id, claim in claims.items()]
        try:
            is_new = not path.exists()
            with path.open("a+b") as file:
                _drop_torn_line(file)
                file.write("".join(f"{line}\n" for line in lines).encode())
                file.flush()
                os.fsync(file.fileno())
            if is_new:
                _sync_folder(path.parent)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}; no change is made without its record") from None

    def _note(self, job_id: str, claim: Claim) -> None:
        self._lines += 1
        self.claims[job_id] = claim
        if not claim.factors and not claim.prefers:
            del self.claims[job_id]

    def _read(self) -> None:
        try:
            # A last line without its end was being written when the process died, so its change was never sent.
            *lines, _ = self.path.read_bytes().split(b"\n")
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}; give another --state") from None
        for number, line in enumerate(lines, start=1):
            try:
                entry = json.loads(line)
                if not re.fullmatch(STEERABLE_ID, entry["job"]):
                    raise ValueError
                job_id, earlier = entry["job"], self.claims.get(entry["job"])
                self._note(job_id, Claim(entry["user"], tuple(entry["factors"]), tuple(entry["prefers"])))
                if earlier and "_" in job_id and job_id not in self.claims:
                    self.dropped_tasks[job_id] = earlier
                self.cluster = entry["cluster"]
                self.call_times += [float(entry["time"])] * ("sending" in entry)
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{self.path}, line {number} is damaged; mend or remove that line") from None


def _with(values: tuple[Any, ...], value: object) -> tuple[Any, ...]:
    return (*(each for each in values if each != value), value) if value else values


def _drop_torn_line(file: Any) -> None:
    if file.seek(0, os.SEEK_END) and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
        file.seek(0)
        file.truncate(file.read().rfind(b"\n") + 1)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """The system drops the lock when its process ends, in whatever way."""
    import fcntl  # only Unix has it, and nothing else here needs it

    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = (folder / "lock").open("a+")
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; give another --state") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            raise RunError(f"process {file.read()} is already steering with {folder}; stop it first") from None
        with suppress(OSError):  # a full disk must not keep --undo from running
            file.truncate(0)
            os.write(file.fileno(), str(os.getpid()).encode())
        yield
