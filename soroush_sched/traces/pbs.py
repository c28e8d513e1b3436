"""The accounting log of PBS and of Torque, which has a line for each event in a job's life."""

import math
import re
from collections.abc import Iterator

import numpy as np

from soroush_sched.errors import InputError
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import split_table
from soroush_sched.traces.rows import Rows
from soroush_sched.traces.spans import between_times

_RECORD = re.compile(r"^\s*\d\d/\d\d/\d{4} \d\d:\d\d:\d\d;([A-Za-z]);([^;]*);(.*)", re.MULTILINE)
_PAIR = re.compile(r"""([\w.]+)=(?:"([^"]*)"|'([^']*)'|(\S*))""")
_QUEUED_OR_STARTED, _ENDED_OR_RERUN, _DELETED_OR_ABORTED = "QS", "ER", "DA"
_KEYS = {
    "start": "start",
    "end": "end",
    "user": "user",
    "queue": "queue",
    "walltime": "Resource_List.walltime",
    "used": "resources_used.walltime",
    "mem": "Resource_List.mem",
}
_COLUMNS = ("id", "arrival", "team", "ngpus", "ncpus", "hosts", "gpu_type", *_KEYS)

Fields = dict[str, str]


def is_pbs(sheet: Sheet) -> bool:
    return bool(_RECORD.search(sheet.text[:4096]))


def read_pbs(sheet: Sheet) -> Rows:
    table = split_table(sheet, Header(_COLUMNS, "", 0), _rows(sheet)).named(dict.fromkeys(_COLUMNS, ()))
    columns = {
        "workers": table.numbers("ngpus"),
        "cpus": table.numbers("ncpus"),
        "memory_gib": table.parsed("mem", _gibibytes),
        "time_limit": table.seconds("walltime"),
        "gpu_types": table.text("gpu_type"),
        "team": table.text("team"),
        "user": table.text("user"),
        "qos": table.text("queue"),
    }
    rows = between_times(table, columns, "start", "end")
    # Unlike the end less the start, the time used leaves out time suspended.
    used = table.seconds("used")
    columns["duration"] = np.where(used > 0, np.minimum(used, columns["duration"]), columns["duration"])
    rows.dated = True
    rows.spread_over(table.numbers("hosts"))
    rows.name_jobs("id")
    if len(table) and not columns["workers"].any():
        notice(sheet.source, "no job has a GPU; only the resources ngpus and gpus are read as GPUs")
    return rows


def _rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """A row for each run that has ended, and then for each job that still waits or runs."""
    unfinished: dict[str, tuple[int, Fields]] = {}
    for number, line in enumerate(sheet.lines(), start=1):
        record = _RECORD.match(line)
        if record is None:
            if re.search(r"\w=", line) and not line.lstrip().startswith("#"):
                problem = "not a record of PBS, which starts as 01/31/2024 13:45:00;E;7.server; correct or remove it"
                raise InputError(f"{sheet.source}, line {number}: {problem}")
            continue
        kind, job_id, message = record.groups()
        fields = {key: "".join(value) for key, *value in _PAIR.findall(message)}
        if "[]" in job_id:  # an array's tasks have records of their own
            continue
        if kind in _QUEUED_OR_STARTED and "ctime" in fields:
            unfinished[job_id] = number, fields
        elif kind in _ENDED_OR_RERUN + _DELETED_OR_ABORTED:
            unfinished.pop(job_id, None)
            if kind in _ENDED_OR_RERUN and "ctime" in fields:
                yield number, _cells(job_id, fields)
    for job_id, (number, fields) in unfinished.items():
        yield number, _cells(job_id, fields)


def _cells(job_id: str, fields: Fields) -> list[str]:
    # A job cannot start while it is held, so it arrives when it is eligible. That time is 0 until then.
    arrival = next((fields[key] for key in ("etime", "qtime", "ctime") if fields.get(key, "0") != "0"), "")
    team = fields.get("account") or fields.get("group") or fields.get("user", "")
    hosts = {host.partition("/")[0] for host in fields.get("exec_host", "").split("+") if host}
    gpu_type = fields.get("Resource_List.gpu_type") or fields.get("Resource_List.gpu_model", "")
    gpus, cpus = _total(fields, "ngpus", "gpus") or "0", _total(fields, "ncpus", "ppn")
    copied = [fields.get(key, "") for key in _KEYS.values()]
    return [job_id, arrival, team, gpus, cpus, str(len(hosts)), gpu_type, *copied]


def _total(fields: Fields, *names: str) -> str:
    """A resource of the whole job, or else its sum over parts, as in 2:ngpus=4+1:ngpus=1 or Torque's 2:ppn=8:gpus=4."""
    total = 0
    for part in (fields.get("Resource_List.select") or fields.get("Resource_List.nodes", "")).split("+"):
        if amount := re.search(rf"(?:^|:)(?:{'|'.join(names)})=(\d{{1,9}})", part):
            copies = re.match(r"(\d{1,9}):", part)
            total += int(amount[1]) * (int(copies[1]) if copies else 1)
    stated = (fields.get(f"Resource_List.{name}", "0") for name in names)
    return next((amount for amount in stated if amount != "0"), str(total or ""))


def _gibibytes(size: str) -> float:
    """PBS counts in powers of 1,024, of bytes or of words of eight."""
    if not size:
        return math.nan
    match = re.fullmatch(r"(\d+(?:\.\d+)?)([kmgtp]?)([bw]?)", size.lower())
    if match is None:
        raise ValueError("is not a size such as 16gb; correct it")
    return float(match[1]) * 1024.0 ** (" kmgtp".index(match[2] or " ") - 3) * (8 if match[3] == "w" else 1)
