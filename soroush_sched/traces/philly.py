"""Microsoft's Philly trace: its job log in JSON, and the CSV of a time, a duration and GPUs that others extract."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from soroush_sched.files.sheet import Sheet
from soroush_sched.files.table import Table
from soroush_sched.traces.json_jobs import jobs_table
from soroush_sched.traces.rows import NO_DURATION, Options, Rows
from soroush_sched.traces.spans import between_times

SIGNATURE = ("timestamp", "duration", "num_gpus")
_COLUMNS = {"timestamp": (), "arrival": ("timestamp",), "duration": (), "num_gpus": (), "cluster": ()}
_LOG_COLUMNS = ("jobid", "vc", "user", "arrival", "start", "end", "gpus", "paused", "attempts", "untimed")


def read_philly(table: Table, options: Options) -> Rows:
    table = table.named(_COLUMNS)
    table.require(*SIGNATURE)
    duration = table.seconds("duration")
    # Philly gave each team a virtual cluster.
    columns = {"duration": duration, "workers": table.numbers("num_gpus"), "team": table.text("cluster")}
    columns["arrival"] = table.times("arrival")
    return Rows(table, columns, {NO_DURATION: np.nan_to_num(duration) == 0}, dated=True)


def is_job_log(document: Any) -> bool:
    return isinstance(document, list) and any(isinstance(job, dict) and "attempts" in job for job in document)


def read_job_log(sheet: Sheet, document: Any) -> Rows:
    table = jobs_table(sheet, document, _LOG_COLUMNS, _cells, "Philly")
    columns = {"workers": table.numbers("gpus"), "team": table.text("vc"), "user": table.text("user")}
    rows = between_times(table, columns, "start", "end")
    columns["duration"] -= table.numbers("paused")
    rows.unfinished[NO_DURATION] = columns["duration"] <= 0
    rows.dated = True
    rows.name_jobs("jobid")
    rows.assumed |= {
        "had several attempts, which run here as one with their GPU-hours": table.numbers("attempts") > 1,
        "have an attempt whose times were not logged, which is left out": table.numbers("untimed") > 0,
    }
    return rows


def _cells(job: dict[str, Any]) -> list[object]:
    """The job spans its attempts, less the time that it was paused between them."""
    attempts = job["attempts"] or []
    runs: list[tuple[float, float | None, int]] = []
    for attempt in attempts:
        start, end = _seconds(attempt.get("start_time")), _seconds(attempt.get("end_time"))
        # A last attempt without an end was still running when the log was taken.
        if start is not None and (attempt is attempts[-1] if end is None else end >= start):
            runs.append((start, end, sum(len(server["gpus"]) for server in attempt.get("detail") or ())))
    known = [job["jobid"], job.get("vc"), job.get("user"), _seconds(job["submitted_time"])]
    if not runs:
        return [*known, None, None, 0, 0, 0, len(attempts)]
    gpus = max(held for _, _, held in runs)
    first_start, (last_start, last_end, _) = runs[0][0], runs[-1]
    # An attempt on fewer GPUs counts for as much less time, which keeps the job's GPU-hours.
    worked = sum((end - start) * (held / gpus if gpus else 1) for start, end, held in runs if end is not None)
    paused = (last_start if last_end is None else last_end) - first_start - worked
    return [*known, first_start, last_end, gpus, paused, len(runs), len(attempts) - len(runs)]


def _seconds(date: str | None) -> float | None:
    if date in (None, "", "None"):
        return None
    moment = datetime.fromisoformat(str(date))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
