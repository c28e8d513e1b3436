"""`sacct --json` and `squeue --json`, as the table that sacct would print."""

import re
from typing import Any

from soroush_sched.files.sheet import Sheet
from soroush_sched.files.table import Table
from soroush_sched.traces.json_jobs import jobs_table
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


def is_slurms(document: Any) -> bool:
    jobs = document.get("jobs") if isinstance(document, dict) else None
    return isinstance(jobs, list) and bool(jobs) and all(isinstance(job, dict) and "job_id" in job for job in jobs)


def json_table(sheet: Sheet, document: Any) -> Table:
    return jobs_table(sheet, document["jobs"], ("JobID", *_PATHS, "AllocGRES"), _cells, "Slurm")


def _cells(job: dict[str, Any]) -> list[str]:
    cells = {name: _cell(_value(job, *paths)) for name, paths in _PATHS.items()}
    # With --ntasks-per-gpu, the number of tasks may be all that shows the GPUs.
    if (per_gpu := _value(job, "tasks_per_tres")) and not any("gpu" in cells[name] for name in REQUESTS):
        cells["TresPerJob"] = f"gpu:{int(cells['NumTasks'] or 0) // per_gpu}"
    for name in ("Submit", "Eligible", "Start", "End"):
        cells[name] = "" if cells[name] == "0" else cells[name]
    # squeue gives every job an end, which for one that has not finished is a forecast.
    if "job_state" in job and cells["State"] in ("PENDING", "RUNNING", "SUSPENDED"):
        cells["End"] = ""
    if not cells["Elapsed"] and cells["Start"].isdecimal() and cells["End"].isdecimal():
        cells["Elapsed"] = str(int(cells["End"]) - int(cells["Start"]))
    return [_job_id(job), *cells.values(), _devices_held(job)]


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
    return "" if value is None else str(value)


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
