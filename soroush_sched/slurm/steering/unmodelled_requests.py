"""The jobs that ask for something that steering does not model, so that it cannot tell when they would fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from soroush_sched.arrays import Flags
from soroush_sched.files import slurm_text
from soroush_sched.files.table import Table
from soroush_sched.slurm.steering.answers import UNREADABLE
from soroush_sched.traces.slurm_resources import REQUESTS, fewest_nodes

FIELDS = {
    "Licenses": (),
    "OverSubscribe": ("OK", "YES"),  # the others are the forms of --exclusive
    "Contiguous": ("0",),
    "ReqSwitch": ("0",),
    "BurstBuffer": (),
    "MinTmpDisk": ("0",),
    "CoreSpec": ("0",),
    "MinTime": ("0:00",),
}
"""Fields of squeue, and what each shows, apart from a blank, for a job that asks for nothing of the kind."""
_MODELLED_GRES = ("gres/gpu", "gres/shard", "gres/mps", "gres/cpu")  # tres-per-task lists CPUs too


def find(table: Table, requests: Mapping[str, np.ndarray], status: pd.DataFrame) -> Flags:
    found = table.parsed("JobID", lambda job_id: "+" in job_id, bool)  # the parts of a heterogeneous job start together
    for name, usual in FIELDS.items():
        found |= ~table.parsed(name, slurm_text.is_unset, bool) & ~table.parsed(name, usual.__contains__, bool)
    for name in REQUESTS:
        found |= table.parsed(name, _has_other_gres, bool)
    # Brackets and counts in a constraint speak of the job's nodes as a group.
    found |= table.parsed("Constraints", lambda cell: cell == UNREADABLE or "[" in cell or "*" in cell, bool)
    found |= np.array(["|" in gpu_types for gpu_types in requests["gpu_types"]], np.bool_)
    # 22.05 counts one node, and the GPUs of one, for a waiting job whose --ntasks-per-node needs several.
    has_more_nodes = table.parsed("LeastNodes", fewest_nodes) > status["least_nodes"].to_numpy()
    found |= has_more_nodes & ~np.isnan(requests["gpus_per_node"])

    required, excluded = (_host_counts(status[name]) for name in ("required_nodes", "excluded_nodes"))
    needs_unnamed_nodes_too = (required > 0) & (required < status["least_nodes"].to_numpy())
    splits_as_slurm_likes = (required > 1) & (requests["workers"] > 0) & np.isnan(requests["gpus_per_node"])
    return np.asarray(found | np.isnan(required) | np.isnan(excluded) | needs_unnamed_nodes_too | splits_as_slurm_likes)


def _has_other_gres(cell: str) -> bool:
    return any(name.partition(":")[0] not in _MODELLED_GRES for name in slurm_text.parse_gres(cell))


def _host_counts(lists: pd.Series) -> np.ndarray:
    """NaN for a list that we cannot read."""

    def count(hosts: str) -> float:
        try:
            return len(slurm_text.expand_hosts(hosts))
        except ValueError:
            return np.nan

    of_job, distinct = pd.factorize(lists)
    return np.array([count(hosts) for hosts in distinct], float)[of_job]
