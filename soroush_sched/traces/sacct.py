"""Slurm's accounting records, as `sacct --parsable2` prints them."""

import math
import re
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files.numbers import is_missing, parse_seconds
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NEVER_STARTED, NO_DURATION, STILL_RUNNING, to_trace
from soroush_sched.traces.trace import Trace

COLUMNS = {
    "JobID": ("JobIDRaw",),
    "Submit": (),
    "arrival": ("Submit",),
    "Start": (),
    "End": (),
    "Elapsed": ("ElapsedRaw",),
    "State": (),
    "Account": (),
    "User": (),
    "AllocTRES": (),
    "ReqTRES": (),
    "NCPUS": ("AllocCPUS", "ReqCPUS"),
    "NNodes": ("AllocNodes", "ReqNodes"),
    "ReqMem": (),
}
TELLTALES = ("AllocTRES", "ReqTRES", "JobIDRaw", "ElapsedRaw", "NCPUS", "AllocCPUS", "NNodes", "ReqMem")
"""Fields that only Slurm spells this way."""

_AMOUNT = re.compile(r"(\d+(?:\.\d+)?)([KMGTP]?)", re.IGNORECASE)
_UNITS = {unit: 1024.0**power for power, unit in enumerate(("", "K", "M", "G", "T", "P"))}


class _Resources(NamedTuple):
    gpus: float
    cpus: float
    memory_gib: float
    nodes: float
    gpu_types: str


_NOTHING = _Resources(0.0, math.nan, math.nan, math.nan, "")


def read_sacct(table: Table, queue: bool) -> Trace:
    table = table.named(COLUMNS)
    _check_columns(table, queue)
    is_step = np.array(["." in job_id for job_id in table.text("JobID")], dtype=bool)
    table = table.take(~is_step)
    duration, unfinished = _durations(table)
    account = table.text("Account")
    columns = {
        "job_id": _distinct(table.text("JobID")),
        "duration": duration,
        "team": np.where(account != "", account, table.text("User")),
        **_resources(table),
    }
    return to_trace(table, columns, unfinished, queue, {"job steps": int(is_step.sum())}, dated=True)


def _check_columns(table: Table, queue: bool) -> None:
    table.require("JobID", *(() if queue else ("Submit",)))
    if not queue and "Elapsed" not in table and not ("Start" in table and "End" in table):
        raise InputError(f"{table.header_place}: no job lengths; add Elapsed, or Start and End, to sacct's --format")
    if "AllocTRES" not in table and "ReqTRES" not in table:
        message = "has no AllocTRES or ReqTRES, so no job has GPUs; add both to sacct's --format"
        warnings.warn(f"{table.sheet.source} {message}", InputWarning, stacklevel=2)


def _durations(table: Table) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    start, end = table.times("Start"), table.times("End")
    if "Elapsed" in table:
        # Unlike End less Start, Elapsed is not moved by a change of the clocks.
        duration = np.array(table.parsed("Elapsed", _elapsed), dtype=float)
    else:
        table.refuse(end < start, "End", "is before Start; export Elapsed too, which clock changes do not affect")
        duration = end - start
    state = np.array([cell.upper() for cell in table.text("State")], dtype=object)
    return duration, {
        NEVER_STARTED: (state == "PENDING") | (np.isnan(start) & ("Start" in table)),
        STILL_RUNNING: (state == "RUNNING") | (state == "SUSPENDED") | (np.isnan(end) & ("End" in table)),
        NO_DURATION: np.nan_to_num(duration) == 0,
    }


def _elapsed(cell: str) -> float:
    """Slurm's two-part times are minutes and seconds."""
    return parse_seconds("0:" + cell if cell.count(":") == 1 else cell, ".")


def _resources(table: Table) -> dict[str, np.ndarray]:
    """What each job held, or else what it asked for."""
    asked, held = table.parsed("ReqTRES", _parse_tres), table.parsed("AllocTRES", _parse_tres)
    used = [(had or wanted or _NOTHING)[:4] for had, wanted in zip(held, asked, strict=True)]
    gpus, cpus, memory_gib, nodes = np.array(used, dtype=float).reshape(-1, 4).T
    cpus = np.where(np.isnan(cpus), table.parsed("NCPUS", _amount), cpus)
    nodes = np.fmax(np.where(np.isnan(nodes), table.parsed("NNodes", _amount), nodes), 1).round()
    if np.isnan(memory_gib).any():
        memory_gib = np.where(np.isnan(memory_gib), _requested_memory(table, cpus, nodes), memory_gib)
    return {
        "workers": gpus,
        "cpus": cpus,
        "memory_gib": memory_gib,
        "nodes": np.where(gpus == 0, nodes, 1),
        # The type that a job was given is Slurm's choice. Only one that it asked for restricts it.
        "gpu_types": np.array([(wanted or _NOTHING).gpu_types for wanted in asked], dtype=object),
    }


def _parse_tres(cell: str) -> _Resources | None:
    if is_missing(cell):
        return None
    parts = [part.partition("=") for part in cell.lower().replace(" ", "").split(",")]
    if not all(equals for _, equals, _ in parts):
        raise ValueError("is not a list such as cpu=8,gres/gpu=1,mem=32G; check the order of the columns")
    amounts = {name: amount for name, _, amount in parts}
    typed = {name.partition(":")[2]: _amount(amounts[name]) for name in amounts if name.startswith("gres/gpu:")}
    # gres/gpu is the total, which the typed entries only break down.
    gpus = _amount(amounts["gres/gpu"]) if "gres/gpu" in amounts else sum(typed.values())
    cpus, nodes = _amount(amounts.get("cpu", "")), _amount(amounts.get("node", ""))
    return _Resources(gpus, cpus, _gibibytes(amounts.get("mem", "")), nodes, "|".join(typed))


def _requested_memory(table: Table, cpus: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Older versions end ReqMem in `c` when it is for each CPU, and in `n` for each node."""
    each = table.parsed("ReqMem", lambda cell: _gibibytes(cell.rstrip("cn?")))
    per = np.array([cell[-1:] for cell in table.text("ReqMem")], dtype=object)
    return np.array(each) * np.where(per == "c", cpus, np.where(per == "n", nodes, 1))


def _gibibytes(cell: str) -> float:
    return _amount(cell + "M" if cell[-1:].isdigit() else cell) / _UNITS["G"]


def _amount(cell: str) -> float:
    if is_missing(cell):
        return math.nan
    match = _AMOUNT.fullmatch(cell)
    if match is None:
        raise ValueError("has an amount that is not like 8 or 32G; check the order of the columns")
    return float(match[1]) * _UNITS[match[2].upper()]


def _distinct(job_ids: np.ndarray) -> np.ndarray:
    """With --duplicates, each run of a requeued job has a row under the same id."""
    seen: Counter[str] = Counter()
    distinct = []
    for job_id in job_ids:
        seen[job_id] += 1
        distinct.append(job_id if seen[job_id] == 1 else f"{job_id}#{seen[job_id]}")
    return np.array(distinct, dtype=object)
