"""Write a trace as our CSV or as Gavel's 10 columns."""

import warnings

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.files.write import csv_text
from soroush_sched.traces.fitting import GAVEL_JOBS
from soroush_sched.traces.trace import DEFAULTS, VERSION_1, Trace, differs_from_default

_ALWAYS_WRITTEN = ("job_id", "arrival", "workers")
_NOT_IN_GAVEL = ("cpus", "memory_gib", "gpu_types", "team", *(name for name in DEFAULTS if name not in VERSION_1))
# Gavel's simulator needs a command, a directory, a steps flag and a data flag, but runs none of them.
_PLACEHOLDER_COMMAND = "true\t.\t--steps\t0"


def trace_text(trace: Trace, format: str = "csv") -> str:
    """`csv` keeps everything. `gavel` refuses or warns of what it cannot hold."""
    writers = {"csv": _csv_text, "gavel": _gavel_text}
    if format.lower() not in writers:
        raise InputError(unknown_name("output format", format, writers))
    return writers[format.lower()](trace.jobs)


def _csv_text(jobs: pd.DataFrame) -> str:
    used = [name for name in DEFAULTS if name in _ALWAYS_WRITTEN or differs_from_default(jobs[name]).any()]
    return csv_text(pd.DataFrame({name: _without_needless_decimals(jobs[name]) for name in used}))


def _without_needless_decimals(column: pd.Series) -> pd.Series:
    whole = column.dtype.kind == "f" and ((column % 1 == 0) & (column < 2**53) | column.isna()).all()
    return column.astype("Int64") if whole else column


def _gavel_text(jobs: pd.DataFrame) -> str:
    _refuse_what_gavel_cannot_hold(jobs)
    _warn_of_losses(jobs)
    steps = np.maximum(jobs["steps"].round(), 1)
    columns = (
        jobs["job_type"],
        steps,
        jobs["workers"],
        jobs["priority"],
        jobs["slo"].fillna(-1),
        jobs["arrival"],
    )
    return "".join(
        f"{job_type}\t{_PLACEHOLDER_COMMAND}\t{steps:.0f}\t{workers:.0f}\t{priority}\t{slo}\t{arrival}\n"
        for job_type, steps, workers, priority, slo, arrival in zip(*map(pd.Series.tolist, columns), strict=True)
    )


def _refuse_what_gavel_cannot_hold(jobs: pd.DataFrame) -> None:
    if jobs["job_type"].str.contains(r"[\t\r\n]").any():
        raise InputError("Gavel's format cannot hold a job type with a tab or a line break; rename it")
    unfit = _counted(
        {"without a job type and steps": jobs["steps"].isna(), "with less than one GPU": jobs["workers"] < 1}
    )
    if unfit:
        raise InputError(f"Gavel's format cannot hold {unfit}; write CSV, or convert with --fit-to-gavel")


def _warn_of_losses(jobs: pd.DataFrame) -> None:
    losses = {name: differs_from_default(jobs[name]) for name in _NOT_IN_GAVEL}
    losses["job_id"] = jobs["job_id"] != [str(row) for row in range(len(jobs))]
    losses["fractions of a step"] = jobs["steps"] % 1 != 0
    if lost := _counted({f"lose {name}": rows for name, rows in losses.items()}):
        warnings.warn(f"in Gavel's format, {lost}", InputWarning, stacklevel=2)
    unmeasured = sum(job not in GAVEL_JOBS for job in zip(jobs["job_type"], jobs["workers"], strict=True))
    if unmeasured:
        message = (
            f"Gavel's own throughputs lack the type or worker count of {unmeasured:,} jobs, so it cannot "
            "run them; extend its table, or convert with --fit-to-gavel"
        )
        warnings.warn(message, InputWarning, stacklevel=2)


def _counted(rows_by_phrase: dict[str, pd.Series]) -> str:
    return ", ".join(f"{rows.sum():,} jobs {phrase}" for phrase, rows in rows_by_phrase.items() if rows.any())
