"""Ask Slurm for its jobs, and read the answers. Any user can put any text in a job's name and comment."""

import math
import re
import secrets
from collections.abc import Collection, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from soroush_sched.cluster.servers import Cluster
from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.files.table import Table
from soroush_sched.slurm.commands import Slurm, SlurmError, time_text
from soroush_sched.slurm.steering.answers import UNREADABLE, job_table
from soroush_sched.slurm.steering.job_names import JobNames
from soroush_sched.traces.rows import Options
from soroush_sched.traces.slurm_jobs import read_jobs
from soroush_sched.traces.trace import as_trace

PENDING, RUNNING, ENDED = "pending", "running", "ended"
SET_ASIDE = "set aside"
"""Held, suspended, or waiting for a time, another job or a limit of its own. No place in the queue would start it."""

QUEUE_FIELDS = {
    "JobID": "JobArrayID",
    "Record": "JobID",
    "User": "UserName",
    "Account": "Account",
    "Partition": "Partition",
    "State": "State",
    "Reason": "Reason",
    "Eligible": "EligibleTime",
    "Start": "StartTime",
    "End": "EndTime",
    "Timelimit": "TimeLimit",
    "AllocTRES": "tres-alloc",
    "TresPerNode": "tres-per-node",
    "TresPerJob": "tres-per-job",
    "NodeList": "NodeList",
    "Constraints": "Feature",
    "Prefer": "Prefer",
    "Priority": "PriorityLong",
    "JobName": "Name",
    "Comment": "Comment",
}
"""squeue's field for each of our columns, which go by sacct's names. An array's waiting tasks share a `Record`."""
HISTORY_FIELDS = (
    *("JobID", "User", "Account", "Partition", "State", "Eligible", "Start", "End"),
    *("ReqTRES", "AllocTRES", "NodeList", "Constraints", "JobName", "Comment"),
)
_PRIORITY_FORMAT = "%i|%Y|%S|%A %B %F %J %P %Q %T"
_PRIORITY_LINE = re.compile(r" *(\d+)\| *(\d+)\| *(-?\d+)\|([\w ,=/:.-]*)")
_ENDED = re.compile(r"COMPLET|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|BOOT_FAIL|DEADLINE|OUT_OF_MEMORY|PREEMPTED|REVOKED")
_STUCK = re.compile(
    r"(?i:held)|Dependency|BeginTime|JobArrayTaskLimit|BadConstraints|^Invalid|^Assoc|^QOS(Max|Min|Not)|^Max|"
    r"^Partition(Down|Inactive|Config|NodeLimit|TimeLimit)|^AccountNotAllowed"
)


class Answer(NamedTuple):
    """What a command printed. Every cell ends in `mark`, which is new each time so that no job's text can hold it."""

    text: str
    mark: str


@dataclass(frozen=True)
class Jobs:
    """Two tables with the same rows, in order of arrival."""

    requests: pd.DataFrame
    """The columns of a trace, with the account as the `team`."""
    status: pd.DataFrame
    """`state`; `eligible`, `start` and `end`, NaN until they happen; the first `host` and the `held_type` where it ran;
    whether it is `restricted` by type, feature or sibling; `prefer`; its site `factor`, NaN where none shows; its
    `slurm_priority`, and whether that was set `by_hand`."""

    def __len__(self) -> int:
        return len(self.status)


def ask_for_queue(slurm: Slurm) -> Answer:
    """With the jobs that ended in the last minutes, so that even the shortest are seen and charged for."""
    mark = _new_mark()
    layout = ",".join(f"{field}:{mark}" for field in QUEUE_FIELDS.values())
    return Answer(slurm.run("squeue", "--all", "--local", "--states=all", f"--Format={layout}"), mark)


def ask_for_priorities(slurm: Slurm) -> str:
    return slurm.run("sprio", "--local", "--noheader", f"--format={_PRIORITY_FORMAT}")


def ask_for_history(slurm: Slurm, cluster: str, since: float) -> Answer:
    mark = _new_mark()
    whose = ("--allusers", "--allocations", "--duplicates", f"--clusters={cluster}")
    layout = ("--parsable", f"--delimiter={mark}", f"--format={','.join(HISTORY_FIELDS)}")
    return Answer(slurm.run("sacct", *whose, f"--starttime={time_text(since)}", "--endtime=now", *layout), mark)


def _new_mark() -> str:
    return f"<{secrets.token_hex(6)}>"


@contextmanager
def reading(what: str) -> Iterator[None]:
    """What Slurm prints is no fault of the user's input."""
    try:
        yield
    except ValueError as error:
        raise SlurmError(f"cannot make sense of {what}: {error}") from None


def look_at(slurm: Slurm, job_ids: Collection[str]) -> Jobs:
    """These jobs and their arrays, as they are now. Nothing that other jobs ask for can be in the way."""
    return read_queue(ask_for_queue(slurm), ask_for_priorities(slurm), JobNames(), only=job_ids)


def read_queue(
    queue: Answer,
    priorities: str,
    names: JobNames,
    steered_types: Container[str] = (),
    only: Collection[str] | None = None,
    cluster: Cluster | None = None,
) -> Jobs:
    """Once a job starts, Slurm shows its Prefer as a constraint. Those of the jobs in `steered_types` are ours.

    The `cluster` tells how much of a GPU a shard is.
    """
    with reading("sprio's output"):
        factors = _site_factors(priorities)
    with reading("squeue's output"):
        return _jobs(job_table(*queue, "squeue", tuple(QUEUE_FIELDS), only), names, factors, steered_types, cluster)


def read_history(history: Answer, names: JobNames, cluster: Cluster) -> Jobs:
    with reading("sacct's output"):
        return _jobs(job_table(*history, "sacct", HISTORY_FIELDS), names, {}, (), cluster)


def _site_factors(priorities: str) -> dict[str, float]:
    """By record. A priority that was set by hand shows no factors and obeys none, so that job's is NaN."""
    if priorities and not priorities.endswith("\n"):
        raise ValueError("its last line is cut short")
    factors = {}
    for line in priorities.splitlines():
        if not (found := _PRIORITY_LINE.fullmatch(line)):
            raise ValueError(f"the line {line[:80]!r} is not a job's priority")
        record, priority, factor, others = found.groups()
        by_hand = factor == "0" and int(priority) > 1 and not re.search(r"(^|[ =])[1-9]", others)
        factors[record] = math.nan if by_hand else float(factor)
    return factors


def _jobs(
    table: Table, names: JobNames, factors: Mapping[str, float], steered_types: Container[str], cluster: Cluster | None
) -> Jobs:
    if len(table) == 0:
        return _no_jobs()
    times_apart = table.at({name: at for name, at in table.positions.items() if name not in ("Start", "End")})
    rows = read_jobs(times_apart, Options(queue=True, cluster=cluster), may_overlap=False)
    table, columns = rows.table.at(table.positions), rows.columns
    status = _status(table, factors)
    ours = np.array([job in steered_types for job in columns["job_id"]], np.bool_) & (status["state"] != PENDING)
    is_part = table.parsed("JobID", lambda job_id: "+" in job_id, bool)
    status["restricted"] = (columns["constraint"] != "") | (columns["gpu_types"] != "") | is_part
    columns["constraint"] = np.where(ours | (columns["constraint"] == UNREADABLE), "", columns["constraint"])

    by_name, by_comment = (table.parsed(name, names.job_type, object) for name in ("JobName", "Comment"))
    job_type = np.where(columns["workers"] == 0, "", np.where(by_comment != "", by_comment, by_name))
    timeless = {name: column for name, column in columns.items() if name not in ("arrival", "duration")}
    requests = pd.DataFrame(timeless).drop(columns=["recorded_start"], errors="ignore").assign(job_type=job_type)
    ids = columns["job_id"].astype(str)
    order = np.lexsort((ids, np.char.str_len(ids), status["eligible"]))
    return Jobs(as_trace(requests.iloc[order], queue=True).jobs, status.iloc[order].reset_index(drop=True))


def _no_jobs() -> Jobs:
    kinds: dict[str, type] = dict.fromkeys(("eligible", "start", "end", "factor", "slurm_priority"), float)
    kinds |= dict.fromkeys(("restricted", "by_hand"), bool)
    status = pd.DataFrame(columns=["state", "host", "held_type", "prefer", *kinds]).astype(kinds)
    return Jobs(as_trace(pd.DataFrame({"job_id": []}), queue=True).jobs, status)


def _status(table: Table, factors: Mapping[str, float]) -> pd.DataFrame:
    eligible, start, end = (table.parsed(name, slurm_text.parse_time) for name in ("Eligible", "Start", "End"))
    state = table.parsed("State", _state, object)
    stuck = table.parsed("Reason", lambda reason: bool(_STUCK.search(reason)), bool) | np.isnan(eligible)
    state[(state == PENDING) & stuck] = SET_ASIDE
    host = table.parsed("NodeList", lambda hosts: next(iter(slurm_text.expand_hosts(hosts)), ""), object)
    return pd.DataFrame(
        {
            "state": state,
            "eligible": eligible,
            # Until they happen, squeue shows forecasts.
            "start": np.where(np.isin(state, (RUNNING, ENDED)) & (host != ""), start, np.nan),
            "end": np.where(state == ENDED, end, np.nan),
            "host": host,
            "held_type": table.parsed("AllocTRES", _first_gpu_type, object),
            "prefer": table.parsed("Prefer", lambda cell: "" if cell == "(null)" else cell, object),
            "factor": table.parsed("Record", lambda record: factors.get(record, math.nan)),
            "slurm_priority": table.parsed("Priority", slurm_text.parse_amount),
            "by_hand": table.parsed("Record", lambda record: math.isnan(factors.get(record, 0.0)), bool),
        }
    )


def _state(text: str) -> str:
    if not re.fullmatch(r"[A-Z_]+( by \d+)?", text):
        raise InputError("is not a job's state")
    if _ENDED.match(text) or text in ("REQUEUED", "RESIZING"):
        return ENDED
    return {"PENDING": PENDING, "RUNNING": RUNNING, "CONFIGURING": RUNNING}.get(text, SET_ASIDE)


def _first_gpu_type(tres: str) -> str:
    return next(iter(slurm_text.by_type(slurm_text.parse_tres(tres))), "")
