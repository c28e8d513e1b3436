"""The pod lists of Alibaba's cluster-trace-gpu-v2023."""

import numpy as np

from soroush_sched.files.table import Table
from soroush_sched.traces.rows import Options, Rows
from soroush_sched.traces.spans import between_times

SIGNATURE = ("cpu_milli", "num_gpu", "gpu_milli")
_TIMES = ("creation_time", "scheduled_time", "deletion_time")
_COLUMNS = {
    **dict.fromkeys((*SIGNATURE, *_TIMES, "name", "memory_mib", "gpu_spec"), ()),
    "arrival": ("creation_time",),
}


def read_alibaba(table: Table, options: Options) -> Rows:
    table = table.named(_COLUMNS)
    table.require(*SIGNATURE, *(() if options.queue else _TIMES))
    gpus, thousandths = table.numbers("num_gpu"), table.numbers("gpu_milli")
    shares_a_gpu = gpus == 1
    problem = "is not a share of one GPU; give 1 to 1000 thousandths"
    table.refuse(shares_a_gpu & ~((thousandths > 0) & (thousandths <= 1000)), "gpu_milli", problem)
    columns = {
        "workers": np.where(shares_a_gpu, thousandths / 1000, gpus),
        "cpus": table.numbers("cpu_milli") / 1000,
        "memory_gib": table.numbers("memory_mib") / 1024,
        "gpu_types": table.labels("gpu_spec"),
    }
    rows = between_times(table, columns, "scheduled_time", "deletion_time")
    rows.name_jobs("name")
    return rows
