"""Ask Slurm for its jobs, and read the answers. Any user can put any text in a job's name and comment."""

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
from soroush_sched.slurm.steering import unmodelled_requests
from soroush_sched.slurm.steering.answers import UNREADABLE, job_table, table_rows
from soroush_sched.slurm.steering.job_names import JobNames
from soroush_sched.slurm.steering.priorities import PRIORITY_COLUMNS, SPRIO_FORMAT, priority_columns, read_priorities
from soroush_sched.traces.rows import Options
from soroush_sched.traces.slurm_jobs import read_jobs
from soroush_sched.traces.trace import as_trace

PENDING, RUNNING, ENDED = "pending", "running", "ended"
SET_ASIDE = "set aside"
"""Held, suspended, or waiting for a time, another job, a limit of its own or nodes that are out of use. No place in
the queue would start it. So too a job in a reservation, which Slurm puts ahead of all others whatever its priority."""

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
    "TresPerTask": "tres-per-task",
    "TresPerSocket": "tres-per-socket",
    "NumTasks": "NumTasks",
    "LeastNodes": "NumNodes",
    "CpusPerTres": "cpus-per-tres",
    "NodeList": "NodeList",
    "ReqNodes": "ReqNodes",
    "Reservation": "Reservation",
    **{field: field for field in unmodelled_requests.FIELDS},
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
_JOB_NUMBER = re.compile(r"\d+")
_ENDED = re.compile(r"COMPLET|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|BOOT_FAIL|DEADLINE|OUT_OF_MEMORY|PREEMPTED|REVOKED")
_STUCK = re.compile(
    r"(?i:held)|Dependency|BeginTime|JobArrayTaskLimit|BadConstraints|^Invalid|^Assoc|^QOS(Max|Min|Not)|^Max|"
    r"^Partition(Down|Inactive|Config|NodeLimit|TimeLimit)|^AccountNotAllowed"
)


_STATUS_COLUMNS: dict[str, type] = {
    "state": object,
    "completing": bool,  # it counts as ended, but may be on its way back into the queue
    "eligible": float,  # the times are NaN until they happen
    "start": float,
    "end": float,
    "host": object,  # the first on which it ran
    "held_type": object,
    "required_nodes": object,
    "excluded_nodes": object,
    "least_nodes": float,
    "restricted": bool,  # it has chosen among the nodes, in a way that a Prefer could contradict
    "unmodelled": bool,  # we cannot tell when or where it would fit
    "bad_constraints": bool,  # Slurm holds it, because no node meets its request
    "prefer": object,
    "slurm_priority": float,
    **PRIORITY_COLUMNS,
}


class Answer(NamedTuple):
    """What a command printed. Every cell ends in `mark`, which is new each time so that no job's text can hold it."""

    text: str
    mark: str


class QueueAnswers(NamedTuple):
    jobs: Answer
    excluded_nodes: Answer
    priorities: str


@dataclass(frozen=True)
class Jobs:
    """Two tables with the same rows, in order of arrival."""

    requests: pd.DataFrame
    """The columns of a trace, with the account as the `team`."""
    status: pd.DataFrame
    """With the columns of `_STATUS_COLUMNS`."""

    def __len__(self) -> int:
        return len(self.status)


def ask_for_queue(slurm: Slurm) -> QueueAnswers:
    """With the jobs that ended in the last minutes, so that even the shortest are seen and charged for."""
    mark = _new_mark()
    layout = ",".join(f"{field}:{mark}" for field in QUEUE_FIELDS.values())
    # Without --array, squeue merges an array's waiting tasks into one row, even those that have their own factors.
    every_task = ("--all", "--local", "--array")
    return QueueAnswers(
        Answer(slurm.run("squeue", *every_task, "--states=all", f"--Format={layout}"), mark),
        # In 22.05, --Format has no field for the nodes that a job excludes.
        Answer(slurm.run("squeue", *every_task, "--states=PENDING", f"--format=%i{mark}%x{mark}"), mark),
        slurm.run("sprio", "--local", "--noheader", f"--format={SPRIO_FORMAT}"),
    )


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
    return read_queue(ask_for_queue(slurm), JobNames(), only=job_ids)


def read_queue(
    answers: QueueAnswers,
    names: JobNames,
    steered_types: Container[str] = (),
    only: Collection[str] | None = None,
    cluster: Cluster | None = None,
) -> Jobs:
    """Once a job starts, Slurm shows its Prefer as a constraint. Those of the jobs in `steered_types` are ours.

    The `cluster` tells how much of a GPU a shard is.
    """
    with reading("sprio's output"):
        priorities = read_priorities(answers.priorities)
    with reading("squeue's output"):
        excluded = {job_id: hosts for job_id, hosts in table_rows(*answers.excluded_nodes, width=2) if hosts}
        table = job_table(*answers.jobs, "squeue", tuple(QUEUE_FIELDS), only)
        return _jobs(table, names, priorities, excluded, steered_types, cluster)


def read_history(history: Answer, names: JobNames, cluster: Cluster) -> Jobs:
    with reading("sacct's output"):
        return _jobs(job_table(*history, "sacct", HISTORY_FIELDS), names, {}, {}, (), cluster)


def _jobs(
    table: Table,
    names: JobNames,
    priorities: Mapping[str, str],
    excluded: Mapping[str, str],
    steered_types: Container[str],
    cluster: Cluster | None,
) -> Jobs:
    if len(table) == 0:
        status = pd.DataFrame(columns=list(_STATUS_COLUMNS)).astype(_STATUS_COLUMNS)
        return Jobs(as_trace(pd.DataFrame({"job_id": []}), queue=True).jobs, status)
    times_apart = table.at({name: at for name, at in table.positions.items() if name not in ("Start", "End")})
    rows = read_jobs(times_apart, Options(queue=True, cluster=cluster), may_overlap=False)
    table, columns = rows.table.at(table.positions), rows.columns
    status = _status(table, priorities, excluded)
    status["unmodelled"] = unmodelled_requests.find(table, columns, status)
    status["restricted"] |= status["unmodelled"] | (columns["constraint"] != "") | (columns["gpu_types"] != "")
    ours = np.array([job in steered_types for job in columns["job_id"]], np.bool_) & (status["state"] != PENDING)
    columns["constraint"] = np.where(ours | (columns["constraint"] == UNREADABLE), "", columns["constraint"])
    # 22.05 leaves --cpus-per-gpu out of a waiting job's TRES.
    cpus = columns["workers"] * table.parsed("CpusPerTres", _gpu_amount)
    columns["cpus"] = np.where(cpus > columns["cpus"], cpus, columns["cpus"])

    by_name, by_comment = (table.parsed(name, names.job_type, object) for name in ("JobName", "Comment"))
    job_type = np.where(columns["workers"] == 0, "", np.where(by_comment != "", by_comment, by_name))
    timeless = {name: column for name, column in columns.items() if name not in ("arrival", "duration")}
    requests = pd.DataFrame(timeless).drop(columns=["recorded_start"], errors="ignore").assign(job_type=job_type)
    ids = columns["job_id"].astype(str)
    job_numbers = np.array([_JOB_NUMBER.findall(job_id)[0] for job_id in columns["job_id"]], float)
    order = np.lexsort((ids, np.char.str_len(ids), job_numbers, status["eligible"]))
    return Jobs(as_trace(requests.iloc[order], queue=True).jobs, status.iloc[order].reset_index(drop=True))


def _status(table: Table, priorities: Mapping[str, str], excluded: Mapping[str, str]) -> pd.DataFrame:
    eligible, start, end = (table.parsed(name, slurm_text.parse_time) for name in ("Eligible", "Start", "End"))
    state = table.parsed("State", _state, object)
    stuck = table.parsed("Reason", lambda reason: bool(_STUCK.search(reason)), bool) | np.isnan(eligible)
    in_reservation = table.parsed("Reservation", _text, object) != ""
    state[(state == PENDING) & (stuck | in_reservation)] = SET_ASIDE
    host = table.parsed("NodeList", lambda hosts: next(iter(slurm_text.expand_hosts(hosts)), ""), object)
    required_nodes = table.parsed("ReqNodes", _text, object)
    excluded_nodes = np.array([excluded.get(job_id, "") for job_id in table.text("JobID")], object)
    per_task, per_socket = (table.parsed(name, _gpu_amount) > 0 for name in ("TresPerTask", "TresPerSocket"))
    return pd.DataFrame(
        {
            "state": state,
            "completing": table.parsed("State", lambda text: text == "COMPLETING", bool),
            "eligible": eligible,
            # Until they happen, squeue shows forecasts.
            "start": np.where(np.isin(state, (RUNNING, ENDED)) & (host != ""), start, np.nan),
            "end": np.where(state == ENDED, end, np.nan),
            "host": host,
            "held_type": table.parsed("AllocTRES", _first_gpu_type, object),
            "required_nodes": required_nodes,
            "excluded_nodes": excluded_nodes,
            "least_nodes": table.parsed("AllocTRES", lambda tres: max(slurm_text.parse_tres(tres).get("node", 1), 1)),
            "restricted": (required_nodes != "") | (excluded_nodes != "") | per_task | per_socket,
            "bad_constraints": table.parsed("Reason", lambda reason: reason == "BadConstraints", bool),
            "prefer": table.parsed("Prefer", _text, object),
            "slurm_priority": table.parsed("Priority", slurm_text.parse_amount),
            **priority_columns(priorities, table.text("Record")),
        }
    )


def _text(cell: str) -> str:
    return "" if cell == "(null)" else cell


def _gpu_amount(gres: str) -> float:
    return slurm_text.gres_total(slurm_text.parse_gres(gres))


def _state(text: str) -> str:
    if not re.fullmatch(r"[A-Z_]+( by \d+)?", text):
        raise InputError("is not a job's state")
    if _ENDED.match(text) or text in ("REQUEUED", "RESIZING"):
        return ENDED
    return {"PENDING": PENDING, "RUNNING": RUNNING, "CONFIGURING": RUNNING}.get(text, SET_ASIDE)


def _first_gpu_type(tres: str) -> str:
    return next(iter(slurm_text.by_type(slurm_text.parse_tres(tres))), "")
