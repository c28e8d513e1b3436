"""What each of Slurm's jobs held or asked for: GPUs, CPUs, memory and nodes."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soroush_sched.cluster.servers import Cluster
from soroush_sched.files import slurm_text
from soroush_sched.files.table import Table
from soroush_sched.traces.rows import Rows

# Older versions record GPUs only as GRES. What the queue shows is for each node, or for the whole job.
_GRES_COLUMNS = {"AllocGRES": False, "TresPerJob": False, "ReqGRES": True, "TresPerNode": True}
_FOR_EACH_PART = re.compile("PER_(?:TASK|SOCKET):gpu")
_MPS_PER_GPU = 100


class _Amounts(NamedTuple):
    gpus: float
    shards: float
    mps: float
    cpus: float = math.nan
    memory_gib: float = math.nan
    nodes: float = math.nan


def add_resources(rows: Rows, waiting: np.ndarray, cluster: Cluster | None) -> None:
    table = rows.table
    gpus, shards, mps, cpus, memory_gib, nodes = _held_or_asked(table)
    unlisted = np.isnan(cpus) & np.isnan(nodes) & ("AllocTRES" in table or "ReqTRES" in table)
    cpus = np.where(np.isnan(cpus), table.parsed("NCPUS", slurm_text.parse_amount), cpus)
    nodes = np.where(np.isnan(nodes), table.parsed("NNodes", _fewest_nodes), nodes)
    given_nodes, nodes = nodes, np.fmax(nodes, 1).round()
    if np.isnan(memory_gib).any():
        memory_gib = np.where(np.isnan(memory_gib), _requested_memory(table, cpus, nodes), memory_gib)
    at_least = (gpus == 0) & table.parsed("ReqGRES", lambda cell: bool(_FOR_EACH_PART.search(cell)), bool)
    at_least &= table.parsed("AllocGRES", slurm_text.is_unset, bool)
    for name, per_node in _GRES_COLUMNS.items():
        if name in table:
            for_each_node = per_node & table.parsed(name, lambda cell: "PER_JOB:" not in cell, bool)
            listed = _amounts(table, name, _gres_amounts)[:3] * np.where(for_each_node, nodes, 1)
            gpus, shards, mps = np.where(gpus + shards + mps > 0, (gpus, shards, mps), listed)
    workers, assumed = _workers(gpus, shards, mps, nodes, table, cluster)
    gpu_types = _asked_types(table, waiting)
    rows.columns |= {"workers": workers, "cpus": cpus, "memory_gib": memory_gib, "gpu_types": gpu_types}
    # Until a job that asks for --gpus starts, its node count is only a minimum.
    open_count = table.parsed("TresPerJob", lambda cell: "gpu" in cell, bool) & waiting
    rows.spread_over(np.where(open_count, np.nan, given_nodes))
    rows.assumed |= assumed | {
        "asked for GPUs of several types at once, but run on any one of those types": np.array(
            ["|" in types for types in gpu_types], dtype=bool
        ),
        "asked for GPUs for each task or socket, and get that many on each node; export AllocGRES too": at_least,
        "have no TRES, so they take no GPUs": unlisted & (workers == 0),
    }


def _held_or_asked(table: Table) -> np.ndarray:
    unallocated = table.parsed("AllocTRES", slurm_text.is_unset, bool)
    amounts = _amounts(table, "AllocTRES", _tres_amounts)
    amounts[:, unallocated] = _amounts(table.take(unallocated), "ReqTRES", _tres_amounts)
    return amounts


def _amounts(table: Table, name: str, parse: Callable[[str], _Amounts]) -> np.ndarray:
    return table.parsed(name, parse).reshape(-1, len(_Amounts._fields)).T


def _tres_amounts(cell: str) -> _Amounts:
    tres = slurm_text.parse_tres(cell)
    devices = (slurm_text.tres_total(tres, name) for name in ("gpu", "shard", "mps"))
    return _Amounts(*devices, *(tres.get(name, math.nan) for name in ("cpu", "mem", "node")))


def _gres_amounts(cell: str) -> _Amounts:
    gres = slurm_text.parse_gres(cell)
    return _Amounts(*(slurm_text.gres_total(gres, name) for name in ("gpu", "shard", "mps")))


def _fewest_nodes(cell: str) -> float:
    """A job that waits may ask for a range, as in 2-4."""
    return slurm_text.parse_amount(cell.partition("-")[0])


def _asked_types(table: Table, waiting: np.ndarray) -> np.ndarray:
    """The type that a job was given is Slurm's choice. Only one that it asked for restricts it."""
    types = table.parsed("ReqTRES", _tres_types, object)
    if "ReqTRES" not in table:  # squeue shows the request of a job that waits in place of its allocation
        types[waiting] = table.take(waiting).parsed("AllocTRES", _tres_types, object)
    for name in ("ReqGRES", "TresPerNode", "TresPerJob"):
        if name in table:
            asked = table.parsed(name, lambda cell: "|".join(slurm_text.by_type(slurm_text.parse_gres(cell))), object)
            types = np.where(types == "", asked, types)
    return types


def _tres_types(cell: str) -> str:
    return "|".join(slurm_text.by_type(slurm_text.parse_tres(cell)))


def _workers(
    gpus: np.ndarray, shards: np.ndarray, mps: np.ndarray, nodes: np.ndarray, table: Table, cluster: Cluster | None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """GPUs, of which a job with shards or an MPS percentage has a part."""
    sharded = (gpus == 0) & (shards > 0)
    part = np.where(gpus == 0, mps / _MPS_PER_GPU, 0.0)
    part[sharded] = shards[sharded] / _shards_per_gpu(table.take(sharded), cluster)
    unknown = np.isnan(part)
    part[unknown] = nodes[unknown]
    rounded = (part > 1) & (part % 1 > 0)
    assumed = {
        "use GPU shards, and take a whole GPU on each node for want of the nodes' shard counts; "
        "give the cluster as scontrol show nodes prints it": unknown,
        "use parts of several GPUs, which are rounded up to whole ones": rounded,
    }
    return gpus + np.where(rounded, np.ceil(part), part), assumed


def _shards_per_gpu(table: Table, cluster: Cluster | None) -> np.ndarray:
    """On the nodes where each job ran, or else on all that have shards if they agree. NaN if unknown."""
    sizes = cluster.shards_per_gpu if cluster else {}
    everywhere = set(sizes.values())

    def size(hosts: str) -> float:
        known = {sizes[host] for host in slurm_text.expand_hosts(hosts) if host in sizes} or everywhere
        return next(iter(known)) if len(known) == 1 else math.nan

    return table.parsed("NodeList", size)


def _requested_memory(table: Table, cpus: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Older versions end ReqMem in `c` when it is for each CPU, and in `n` for each node."""
    each = table.parsed("ReqMem", lambda cell: slurm_text.parse_gibibytes(cell.rstrip("cn?")))
    per = table.parsed("ReqMem", lambda cell: cell[-1:], object)
    return each * np.where(per == "c", cpus, np.where(per == "n", nodes, 1))
