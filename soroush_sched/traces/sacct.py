"""Slurm's jobs, as `sacct` prints its accounting records."""

import re

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NEVER_STARTED, NO_DURATION, STILL_RUNNING, Options, Rows, numbered_repeats
from soroush_sched.traces.slurm_resources import read_resources
from soroush_sched.traces.spans import record_starts, without_zero_dates

COLUMNS = {
    "JobID": ("JobIDRaw",),
    "Submit": (),
    "Eligible": (),
    "arrival": ("Submit", "Eligible"),
    "Start": (),
    "End": (),
    "Elapsed": ("ElapsedRaw",),
    "Suspended": (),
    "Timelimit": ("TimelimitRaw",),
    "State": (),
    "Account": (),
    "User": (),
    "Partition": (),
    "QOS": (),
    "Constraints": (),
    "NodeList": (),
    "AllocTRES": (),
    "ReqTRES": (),
    "AllocGRES": (),
    "ReqGRES": (),
    "NCPUS": ("AllocCPUS", "ReqCPUS"),
    "NNodes": ("AllocNodes", "ReqNodes"),
    "ReqMem": (),
}
TELLTALES = ("AllocTRES", "ReqTRES", "AllocGRES", "JobIDRaw", "ElapsedRaw", "NCPUS", "AllocCPUS", "NNodes", "ReqMem")
"""Fields that only Slurm spells this way."""

_GPU_COLUMNS = ("AllocTRES", "ReqTRES", "AllocGRES", "ReqGRES")
_WAITING = ("PENDING", "PD")
_RUNNING = ("RUNNING", "R", "SUSPENDED", "S")


def read_sacct(table: Table, options: Options) -> Rows:
    table = table.named(COLUMNS)
    _check_columns(table, options.queue)
    rows = read_jobs(table, options)
    if not any(name in table for name in _GPU_COLUMNS):
        notice(table.sheet.source, "there is no AllocTRES or ReqTRES, so no job has GPUs; add both to sacct's --format")
    elif len(rows.table) and not rows.columns["workers"].any():
        remedy = "Slurm records them only if AccountingStorageTRES includes gres/gpu"
        notice(table.sheet.source, f"no job has a GPU; {remedy}")
    return rows


def _check_columns(table: Table, queue: bool) -> None:
    table.require("JobID", *(() if queue or "Eligible" in table else ("Submit",)))
    if not queue and "Elapsed" not in table and not ("Start" in table and "End" in table):
        raise InputError(f"{table.header_place}: no job lengths; add Elapsed, or Start and End, to sacct's --format")


def read_jobs(table: Table, options: Options) -> Rows:
    """The jobs in a table whose columns have sacct's names."""
    job_ids = table.text("JobID")
    is_step = np.array(["." in job_id for job_id in job_ids], dtype=bool)
    table, job_ids = table.take(~is_step), job_ids[~is_step]
    repeated = _repeated(table, job_ids)
    table, job_ids = table.take(~repeated), job_ids[~repeated]

    columns, assumed = read_resources(table, options.cluster)
    # With --duplicates, each run of a requeued job has a row under the same id.
    columns["job_id"] = numbered_repeats(job_ids)[0]
    columns |= _labels(table)
    assumed["are parts of heterogeneous jobs, which Slurm starts together but which run apart here"] = np.array(
        ["+" in job_id for job_id in job_ids], dtype=bool
    )
    assumed["have a constraint on their nodes as a group, so each node may have any of its features"] = table.parsed(
        "Constraints", lambda cell: bool(re.search(r"[\[*]", cell)), bool
    ) & ~(columns["gpus_per_node"] == columns["workers"])
    taken_out = {"job steps": int(is_step.sum()), "repeated rows": int(repeated.sum())}
    rows = Rows(table, columns, taken_out=taken_out, assumed=assumed, dated=True)
    _add_times(rows)
    return rows


def _repeated(table: Table, job_ids: np.ndarray) -> np.ndarray:
    """Exports that overlap show a run twice: in the same row, or first before it had ended."""
    repeated = pd.Index(job_ids).duplicated(keep=False)
    twins = table.take(repeated)
    runs = pd.DataFrame({"id": job_ids[repeated], "submit": twins.text("Submit")})
    states = _states(twins)
    progress = np.select([np.isin(states, _WAITING), np.isin(states, _RUNNING)], [0, 1], 2)
    if "State" not in table and "End" in table:
        progress = np.where(np.isnan(_times(twins, "End")), 1, 2)
    by_progress = runs.iloc[np.argsort(progress, kind="stable")]
    superseded = by_progress.duplicated(keep="last").sort_index().to_numpy() & (progress < 2)
    same = np.zeros(len(twins), dtype=bool)
    same[~superseded] = twins.take(~superseded).repeats()
    repeated[repeated] = superseded | same
    return repeated


def _labels(table: Table) -> dict[str, np.ndarray]:
    def label(name: str) -> np.ndarray:
        return table.parsed(name, lambda cell: "" if cell in ("(null)", "None assigned", "N/A") else cell, object)

    account, user = label("Account"), label("User")
    return {
        "team": np.where(account != "", account, user),
        "user": user,
        "partition": label("Partition"),
        "qos": label("QOS"),
        "constraint": table.parsed("Constraints", slurm_text.parse_constraint, object),
        "recorded_nodes": label("NodeList"),
    }


def _add_times(rows: Rows) -> None:
    table = rows.table
    submit = _times(table, "Submit")
    eligible, start, end = (without_zero_dates(_times(table, name), submit) for name in ("Eligible", "Start", "End"))
    states = _states(table)
    waiting = np.isin(states, _WAITING)
    # The start of a job that waits is only Slurm's forecast.
    start[waiting] = np.nan
    # A job cannot start while it is held or waits for another, so it arrives when it is eligible.
    rows.columns["arrival"] = np.fmax(submit, eligible)
    rows.columns["duration"] = duration = _durations(table, start, end)
    rows.columns["time_limit"] = table.parsed("Timelimit", slurm_text.parse_duration)
    record_starts(rows, start)
    running = np.isin(states, _RUNNING) | (np.isnan(end) & ("End" in table))
    rows.unfinished = {
        NEVER_STARTED: waiting | (np.isnan(start) & ("Start" in table)),
        STILL_RUNNING: running,
        NO_DURATION: np.nan_to_num(duration) == 0,
    }
    if "State" in table or "End" in table:
        rows.finished = ~waiting & ~running


def _durations(table: Table, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    if "Elapsed" in table:
        # Unlike End less Start, Elapsed is not moved by a change of the clocks, and leaves out time suspended.
        return table.parsed("Elapsed", lambda cell: slurm_text.parse_duration(cell, bare_unit=1))
    table.refuse(end < start, "End", "is before Start; export Elapsed too, which clock changes do not affect")
    suspended = np.nan_to_num(table.parsed("Suspended", lambda cell: slurm_text.parse_duration(cell, bare_unit=1)))
    last_seen = np.fmax.reduce(np.fmax(start, end), initial=0.0)
    return np.maximum(np.where(np.isnan(end), last_seen, end) - start - suspended, 0)


def _states(table: Table) -> np.ndarray:
    return table.parsed("State", str.upper, object)


def _times(table: Table, name: str) -> np.ndarray:
    try:
        return table.times(name)
    except InputError as error:
        raise InputError(f"{error}, or {slurm_text.TIME_FORMAT_ADVICE}") from None
