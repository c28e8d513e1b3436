"""Microsoft's Philly trace, as extracted to CSV: a time, a duration and GPUs for each job."""

import numpy as np

from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NO_DURATION, to_trace
from soroush_sched.traces.trace import Trace

SIGNATURE = ("timestamp", "duration", "num_gpus")
_COLUMNS = {"timestamp": (), "arrival": ("timestamp",), "duration": (), "num_gpus": (), "cluster": ()}


def read_philly(table: Table, queue: bool) -> Trace:
    table = table.named(_COLUMNS)
    table.require(*SIGNATURE)
    duration = table.seconds("duration")
    # Philly gave each team a virtual cluster.
    columns = {"duration": duration, "workers": table.numbers("num_gpus"), "team": table.text("cluster")}
    return to_trace(table, columns, {NO_DURATION: np.nan_to_num(duration) == 0}, queue, dated=True)
