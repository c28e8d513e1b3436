"""The pod lists of Alibaba's cluster-trace-gpu-v2023."""

import numpy as np

from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NEVER_STARTED, NO_DURATION, STILL_RUNNING, to_trace
from soroush_sched.traces.trace import Trace

SIGNATURE = ("cpu_milli", "num_gpu", "gpu_milli")
_TIMES = ("creation_time", "scheduled_time", "deletion_time")
_COLUMNS = {
    **dict.fromkeys((*SIGNATURE, *_TIMES, "name", "memory_mib", "gpu_spec"), ()),
    "arrival": ("creation_time",),
}


def read_alibaba(table: Table, queue: bool) -> Trace:
    table = table.named(_COLUMNS)
    table.require(*SIGNATURE, *(() if queue else _TIMES))
    start, end = table.times("scheduled_time"), table.times("deletion_time")
    table.refuse(end < start, "deletion_time", "is before the pod was scheduled; correct one of the times")
    gpus, thousandths = table.numbers("num_gpu"), table.numbers("gpu_milli")
    shares_a_gpu = gpus == 1
    problem = "is not a share of one GPU; give 1 to 1000 thousandths"
    table.refuse(shares_a_gpu & ~((thousandths > 0) & (thousandths <= 1000)), "gpu_milli", problem)
    columns = {
        "workers": np.where(shares_a_gpu, thousandths / 1000, gpus),
        "duration": end - start,
        "cpus": table.numbers("cpu_milli") / 1000,
        "memory_gib": table.numbers("memory_mib") / 1024,
        "gpu_types": table.text("gpu_spec"),
    }
    if "name" in table:
        columns["job_id"] = table.text("name")
    unfinished = {NEVER_STARTED: np.isnan(start), STILL_RUNNING: np.isnan(end), NO_DURATION: end == start}
    return to_trace(table, columns, unfinished, queue)
