"""Batsim's workloads, with a machine standing for a GPU. Only jobs that sleep have a length without a platform."""

from functools import cache
from typing import Any

import numpy as np

from soroush_sched.errors import InputError
from soroush_sched.files.sheet import Sheet
from soroush_sched.traces.json_jobs import jobs_table
from soroush_sched.traces.rows import NO_DURATION, Rows

_COLUMNS = ("id", "arrival", "res", "walltime", "delay")


def is_batsim(document: Any) -> bool:
    return isinstance(document, dict) and "profiles" in document and "jobs" in document


def read_batsim(sheet: Sheet, document: Any) -> Rows:
    @cache
    def seconds(name: str) -> float:
        profile = document["profiles"][name]
        if "seq" in profile:
            return float(profile.get("repeat", profile.get("nb", 1))) * sum(map(seconds, profile["seq"]))
        if "delay" not in profile:
            raise InputError(
                f"{sheet.source}: the Batsim profile {name!r} takes a time that depends on the platform; run Batsim, "
                "and give its jobs.csv with --columns "
                "arrival=submission_time,duration=execution_time,workers=requested_number_of_resources"
            )
        return float(profile["delay"])

    def cells(job: dict[str, Any]) -> list[object]:
        return [job["id"], job["subtime"], job["res"], job.get("walltime"), seconds(str(job["profile"]))]

    table = jobs_table(sheet, document["jobs"], _COLUMNS, cells, "Batsim")
    walltime, delay = table.numbers("walltime"), table.numbers("delay")
    limit = np.where(walltime > 0, walltime, np.nan)
    columns = {
        "arrival": table.numbers("arrival"),
        "workers": table.numbers("res"),
        "duration": np.fmin(delay, limit),
        "time_limit": limit,
    }
    rows = Rows(table, columns, {NO_DURATION: delay == 0})
    rows.assumed["outlast their walltime, and end at it as in Batsim"] = delay > limit
    rows.name_jobs("id")
    return rows
