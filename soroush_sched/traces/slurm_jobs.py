"""Slurm's jobs, from a table of `sacct` or `squeue`."""

import re

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.files.sheet import MAX_LINES
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NEVER_STARTED, NO_DURATION, STILL_RUNNING, Options, Rows, numbered_repeats
from soroush_sched.traces.slurm_resources import add_resources
from soroush_sched.traces.spans import DAY, record_starts, without_zero_dates
from soroush_sched.traces.trace import MAX_SECONDS

PREEMPTED, REQUEUED, NO_GPU_TYPE, SEVERAL_PARTITIONS = "preempted", "requeued", "no GPU type", "several partitions"
"""The keys of a trace's `marked`."""

_WAITING = ("PENDING", "PD", "REQUEUE_HOLD", "RH", "RESV_DEL_HOLD", "RD", "SPECIAL_EXIT", "SE")
_RUNNING = ("RUNNING", "R", "SUSPENDED", "S", "CONFIGURING", "CF", "STOPPED", "ST")
_ARRAY = re.compile(r"(\d+)_\[(\d+(?:-\d+(?::[1-9]\d*)?)?(?:,\d+(?:-\d+(?::[1-9]\d*)?)?)*)(?:%\d+)?\]")
_BLOCKED = re.compile("Held|Dependency|BeginTime")
# With SLURM_TIME_FORMAT=relative, a time today has no date, and one in another year has no hour.
_RELATIVE_TIME = re.compile(r"\d\d?:\d\d(?::\d\d)?|\d\d? [A-Za-z]{3} \d{4}")


def read_jobs(table: Table, options: Options, may_overlap: bool) -> Rows:
    """The jobs in a table whose columns have sacct's names, and which `may_overlap` if it joins several exports."""
    job_ids = table.text("JobID")
    is_step = np.array(["." in job_id and _is_step(job_id) for job_id in job_ids], dtype=bool)
    table, job_ids = table.take(~is_step), job_ids[~is_step]
    repeated = _repeated(table, job_ids) if may_overlap else np.zeros(len(table), dtype=bool)
    table, job_ids = table.take(~repeated), job_ids[~repeated]
    if options.queue:
        # A replay counts a stray line among the jobs that never started, but here it would get a share.
        table.refuse(
            [not re.search(r"\d", job_id) for job_id in job_ids], "JobID", "is not a job's id; remove the line"
        )
        table, job_ids = _with_each_task(table, job_ids)

    # With --duplicates, each run of a requeued job has a row under the same id.
    rows = Rows(table, {"job_id": numbered_repeats(job_ids)[0], **_labels(table)}, dated=True)
    rows.taken_out = {"job steps": int(is_step.sum()), "repeated rows": int(repeated.sum())}
    waiting = _in_state(table, _WAITING)
    add_resources(rows, waiting, options.cluster)
    _add_times(rows, waiting)
    _note_what_is_not_modelled(rows, job_ids, waiting)
    _mark(rows)
    return rows


def _mark(rows: Rows) -> None:
    table, columns = rows.table, rows.columns
    # Slurm records a type in ReqTRES only if it does in AllocTRES, where every job that had a typed GPU shows it.
    asked = columns["gpu_types"] != ""
    shows_types = table.parsed("AllocTRES", lambda cell: "gres/gpu:" in cell.lower(), bool)
    shows_types |= table.parsed("AllocTRES", slurm_text.is_unset, bool) & asked.any()
    shows_types |= any(name in table for name in ("ReqGRES", "TresPerNode", "TresPerJob"))
    marks = {
        PREEMPTED: _in_state(table, ("PREEMPTED", "PR")),
        REQUEUED: _in_state(table, ("REQUEUED", "RQ")),
        NO_GPU_TYPE: (columns["workers"] >= 1) & ~asked & ~shows_types,
        SEVERAL_PARTITIONS: table.parsed("Partition", lambda cell: "," in cell, bool),
    }
    rows.marked = {name: frozenset(columns["job_id"][which]) for name, which in marks.items() if which.any()}


def _is_step(job_id: str) -> bool:
    return " " not in job_id and "..." not in job_id


def _with_each_task(table: Table, job_ids: np.ndarray) -> tuple[Table, np.ndarray]:
    """The waiting tasks of an array share one row, as in 7_[1-50]."""
    names: list[str] = []
    rows: list[int] = []
    for row, job_id in enumerate(job_ids):
        array = _ARRAY.fullmatch(job_id)
        if array is None:
            names.append(job_id)
        for span in array[2].split(",") if array else ():
            tasks = _tasks(span)
            if len(names) + (tasks.stop - tasks.start) // tasks.step > MAX_LINES:
                raise InputError(f"{table.where(row)}: the arrays pass the limit of {MAX_LINES:,} jobs; check the ids")
            names += [f"{job_id.partition('_')[0]}_{task}" for task in tasks]
        rows += [row] * (len(names) - len(rows))
    return table.take(np.array(rows, dtype=int)), np.array(names, dtype=object)


def _tasks(span: str) -> range:
    ends, _, step = span.partition(":")
    first, _, last = ends.partition("-")
    return range(int(first), max(int(first), int(last or first)) + 1, int(step or 1))


def _note_what_is_not_modelled(rows: Rows, job_ids: np.ndarray, waiting: np.ndarray) -> None:
    table, columns = rows.table, rows.columns
    grouped = table.parsed("Constraints", lambda cell: "[" in cell or "*" in cell, bool)
    queued = table.take(waiting)
    throttled, blocked = np.zeros_like(waiting), np.zeros_like(waiting)
    throttled[waiting] = queued.parsed("JobID", lambda cell: "%" in cell, bool)
    blocked[waiting] = queued.parsed("Reason", lambda cell: bool(_BLOCKED.search(cell)), bool)
    rows.assumed |= {
        "are parts of heterogeneous jobs, which Slurm starts together but which run apart here": np.array(
            ["+" in job_id for job_id in job_ids], dtype=bool
        ),
        "are arrays whose list of tasks is cut short, and count once; export with SLURM_BITSTR_LEN=0": np.array(
            ["[" in job_id for job_id in job_ids], dtype=bool
        ),
        "have a constraint on their nodes as a group, so each node may have any of its features": grouped
        & (columns["gpus_per_node"] != columns["workers"]),
        "are in arrays that limit how many run at once, which is not modelled": throttled,
        "are held, or wait for another job or a time, but get a share": blocked,
    }


def _repeated(table: Table, job_ids: np.ndarray) -> np.ndarray:
    """Exports that overlap show a run twice: in the same row, or first before it had ended."""
    repeated = pd.Index(job_ids).duplicated(keep=False)
    twins = table.take(repeated)
    runs = pd.DataFrame({"id": job_ids[repeated], "submit": twins.text("Submit")})
    running = _in_state(twins, _RUNNING) | (np.isnan(_times(twins, "End")) & ("End" in table))
    waiting, begun, ended = range(3)
    progress = np.select([_in_state(twins, _WAITING), running], [waiting, begun], ended)
    by_progress = runs.iloc[np.argsort(progress, kind="stable")]
    superseded = by_progress.duplicated(keep="last").sort_index().to_numpy() & (progress < ended)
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


def _add_times(rows: Rows, waiting: np.ndarray) -> None:
    table = rows.table
    submit = _times(table, "Submit")
    eligible, start, end = (without_zero_dates(_times(table, name), submit) for name in ("Eligible", "Start", "End"))
    # The start of a job that waits is only Slurm's forecast.
    start[waiting] = np.nan
    # A job cannot start while it is held or waits for another, so it arrives when it is eligible.
    rows.columns["arrival"] = np.fmax(submit, eligible)
    rows.columns["duration"] = duration = _durations(table, start, end)
    rows.columns["time_limit"] = table.parsed("Timelimit", slurm_text.parse_duration)
    record_starts(rows, start)
    running = _in_state(table, _RUNNING) | (np.isnan(end) & ("End" in table))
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


def _in_state(table: Table, states: tuple[str, ...]) -> np.ndarray:
    return table.parsed("State", lambda cell: cell.upper() in states, bool)


def _times(table: Table, name: str) -> np.ndarray:
    try:
        times = table.times(name)
    except InputError as error:
        raise InputError(f"{error}, or {slurm_text.TIME_FORMAT_ADVICE}") from None
    table.refuse(times > MAX_SECONDS, name, f"is not seconds since 1970; {slurm_text.TIME_FORMAT_ADVICE}")
    # Such a time would read as seconds within a day, or as midnight.
    suspects = table.take((times < DAY) | (times % DAY == 0))
    relative = suspects.parsed(name, lambda cell: bool(_RELATIVE_TIME.fullmatch(cell)), bool)
    suspects.refuse(relative, name, f"is only part of a date and time; {slurm_text.TIME_FORMAT_ADVICE}")
    return times
