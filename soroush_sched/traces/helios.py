"""The job logs of SenseTime's Helios and of Shanghai AI Lab's Acme, which share their columns."""

import numpy as np

from soroush_sched.files.mapping import GIBIBYTES
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import Options, Rows
from soroush_sched.traces.spans import between_times

SIGNATURE = ("gpu_num", "submit_time", "start_time", "end_time")
_COLUMNS = {
    **dict.fromkeys((*SIGNATURE, "job_id", "user", "vc", "cpu_num", "node_num"), ()),
    **dict.fromkeys(("mem_per_pod_GB", "fail_time", "stop_time"), ()),
    "arrival": ("submit_time",),
}


def read_helios(table: Table, options: Options) -> Rows:
    table = table.named(_COLUMNS)
    table.require(*SIGNATURE)
    nodes, user, virtual_cluster = table.numbers("node_num"), table.labels("user"), table.labels("vc")
    end = table.times("end_time")
    columns = {
        "workers": table.numbers("gpu_num"),
        "cpus": table.numbers("cpu_num"),
        "memory_gib": table.numbers("mem_per_pod_GB") * nodes * GIBIBYTES["GB"],
        "user": user,
        "team": np.where(virtual_cluster != "", virtual_cluster, user),
        "end": np.where(np.isnan(end), np.fmax(table.times("fail_time"), table.times("stop_time")), end),
    }
    # The file's own `duration` is not used: in Acme's Kalos it includes the wait.
    rows = between_times(table, columns, "start_time", "end_time")
    rows.dated = True
    rows.spread_over(nodes)
    rows.name_jobs("job_id")
    return rows
