"""Microsoft's Philly trace, as extracted to CSV: a time, a duration and GPUs for each job."""

import numpy as np

from soroush_sched.files.table import Table
from soroush_sched.traces.rows import NO_DURATION, Options, Rows

SIGNATURE = ("timestamp", "duration", "num_gpus")
_COLUMNS = {"timestamp": (), "arrival": ("timestamp",), "duration": (), "num_gpus": (), "cluster": ()}


def read_philly(table: Table, options: Options) -> Rows:
    table = table.named(_COLUMNS)
    table.require(*SIGNATURE)
    duration = table.seconds("duration")
    # Philly gave each team a virtual cluster.
    columns = {"duration": duration, "workers": table.numbers("num_gpus"), "team": table.text("cluster")}
    columns["arrival"] = table.times("arrival")
    return Rows(table, columns, {NO_DURATION: np.nan_to_num(duration) == 0}, dated=True)
