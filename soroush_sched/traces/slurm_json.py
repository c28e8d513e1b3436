"""`sacct --json` and `squeue --json`, as the table that sacct would print."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from soroush_sched.errors import InputError
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Table, split_table
from soroush_sched.files.text import parse_json
from soroush_sched.traces.slurm_resources import REQUESTS

# Where each of sacct's fields is in a job of sacct's JSON, and in one of squeue's.
_PATHS = {
    "User": ("user", "user_name"),
    "Account": ("account",),
    "Partition": ("partition",),
    "QOS": ("qos",),
    "Constraints": ("constraints", "features"),
    "NodeList": ("nodes",),
    "State": ("state.current", "job_state"),
    "Submit": ("time.submission", "submit_time"),
    "Eligible": ("time.eligible", "eligible_time"),
    "Start": ("time.start", "start_time"),
    "End": ("time.end", "end_time"),
    "Elapsed": ("time.elapsed",),
    "Timelimit": ("time.limit", "time_limit"),
    "ReqTRES": ("tres.requested", "tres_req_str"),
    "AllocTRES": ("tres.allocated", "tres_alloc_str"),
    "TresPerNode": ("tres_per_node",),
    "TresPerJob": ("tres_per_job",),
    "TresPerSocket": ("tres_per_socket",),
    "TresPerTask": ("tres_per_task",),
    "NumTasks": ("tasks",),
    "NTasksPerNode": ("tasks_per_node",),
    "SocketsPerNode": ("sockets_per_node",),
    "NNodes": ("node_count",),
    "NCPUS": ("cpus",),
    "Reason": ("state.reason", "state_reason"),
}
_NOT_SET = (0xFFFFFFFE, 0xFFFFFFFF)  # Slurm's "no value" and "infinite", where a number is not wrapped


def json_table(sheet: Sheet) -> Table:
    document = parse_json(sheet.whole_text(), sheet.source)
    jobs = document.get("jobs") if isinstance(document, dict) else None
    if not isinstance(jobs, list) or not jobs or not all(isinstance(job, dict) and "job_id" in job for job in jobs):
        raise InputError(f"{sheet.source}: this JSON has no jobs from sacct or squeue; export other jobs as CSV")
    table = split_table(sheet, Header(("JobID", *_PATHS, "AllocGRES"), "", 0), _rows(jobs, sheet.source))
    return replace(table, row_noun="job")


def _rows(jobs: list[dict[str, Any]], source: str) -> Iterator[tuple[int, list[str]]]:
    for number, job in enumerate(jobs, start=1):
        try:
            cells = {name: _cell(_value(job, *paths)) for name, paths in _PATHS.items()}
            cells["AllocGRES"] = _devices_held(job)
            # With --ntasks-per-gpu, the number of tasks may be all that shows the GPUs.
            if (per_gpu := _value(job, "tasks_per_tres")) and not any("gpu" in cells[name] for name in REQUESTS):
                cells["TresPerJob"] = f"gpu:{int(cells['NumTasks'] or 0) // per_gpu}"
            job_id = _job_id(job)
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            problem = f"the fields are not as Slurm writes them ({error!r}); export with sacct --parsable2"
            raise InputError(f"{source}, job {number}: {problem}") from None
        for name in ("Submit", "Eligible", "Start", "End"):
            cells[name] = "" if cells[name] == "0" else cells[name]
        # squeue gives every job an end, which for one that has not finished is a forecast.
        if "job_state" in job and cells["State"] in ("PENDING", "RUNNING", "SUSPENDED"):
            cells["End"] = ""
        if not cells["Elapsed"] and cells["Start"].isdecimal() and cells["End"].isdecimal():
            cells["Elapsed"] = str(int(cells["End"]) - int(cells["Start"]))
        yield number, [job_id, *cells.values()]


def _value(job: dict[str, Any], *paths: str) -> Any:
    """What is at the first of the dotted paths that the job has."""
    for path in paths:
        value: Any = job
        for key in path.split("."):
            value = value.get(key) if isinstance(value, dict) else None
        if isinstance(value, dict):  # from Slurm 23.02, a number says whether it is set
            value = value["number"] if value.get("set", True) and not value.get("infinite") else None
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if value is not None and value not in _NOT_SET:
            return value
    return None


def _cell(value: Any) -> str:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        counted = [entry for entry in value if entry["count"] is not None and float(entry["count"]) >= 0]
        return ",".join(
            f"{'/'.join(filter(None, (each['type'], each.get('name'))))}={each['count']}" for each in counted
        )
    if isinstance(value, list):  # a state, and then its flags
        value = value[0] if value else None
    return "" if value is None else str(value).encode(errors="replace").decode()


def _devices_held(job: dict[str, Any]) -> str:
    """squeue lists what a job holds on each node, as in gpu:a100:2(IDX:0-1), or gpu(CNT:2) without device files."""
    held = re.sub(r":?\(CNT:(\d+)\)", r":\1", ",".join(job.get("gres_detail") or ()))
    items = re.sub(r"\([^()]*\)", "", held).split(",")
    return ",".join(item for item in items if re.fullmatch(r"(gpu|shard|mps):(.*:)?\d+", item))


def _job_id(job: dict[str, Any]) -> str:
    if array := int(_value(job, "array.job_id", "array_job_id") or 0):
        task, waiting = _value(job, "array.task_id", "array_task_id"), _value(job, "array.task", "array_task_string")
        if task is not None:
            return f"{array}_{task}"
        if waiting:
            return f"{array}_[{_tasks(_cell(waiting))}]"
    if whole := int(_value(job, "het.job_id", "het_job_id") or 0):
        return f"{whole}+{_value(job, 'het.job_offset', 'het_job_offset') or 0}"
    return _cell(_value(job, "job_id"))


def _tasks(waiting: str) -> str:
    """The database keeps an array's waiting tasks as a bit for each."""
    if not waiting.startswith("0x"):
        return waiting
    return ",".join(str(task) for task, bit in enumerate(reversed(f"{int(waiting, 16):b}")) if bit == "1")
