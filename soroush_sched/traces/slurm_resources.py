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

REQUEST_COLUMNS = {
    "TresPerJob": (),
    "TresPerNode": ("GRES",),
    "TresPerSocket": (),
    "TresPerTask": (),
    "NumTasks": ("TASKS", "NTasks"),
    "NTasksPerNode": ("NTPerNode",),
    "SocketsPerNode": ("Sockets",),
}
"""A request as the user made it, which shows GPUs even where Slurm does not count them among its TRES."""
REQUESTS = ("TresPerJob", "TresPerNode", "TresPerSocket", "TresPerTask")

_OLD_SCOPE = re.compile("PER_(JOB|NODE|SOCKET|TASK):(?:gpu|shard|mps)")
_NO_COUNT = (0, 0xFFFE, 0xFFFF, 0xFFFFFFFE, 0xFFFFFFFF)  # with "no value" and "infinite" in 16 and 32 bits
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
    nodes = np.where(np.isnan(nodes), table.parsed("NNodes", fewest_nodes), nodes)
    given_nodes, nodes = nodes, np.fmax(nodes, 1).round()
    if np.isnan(memory_gib).any():
        memory_gib = np.where(np.isnan(memory_gib), _requested_memory(table, cpus, nodes), memory_gib)
    requested, at_least = _requested_devices(table, nodes)
    devices = np.array([gpus, shards, mps])
    devices = np.where(devices.any(axis=0), devices, _amounts(table, "AllocGRES", _gres_amounts)[:3])
    at_least &= ~devices.any(axis=0)
    gpus, shards, mps = np.where(devices.any(axis=0), devices, requested)
    workers, uncounted_shards = _workers(gpus, shards, mps, nodes, table, cluster)
    gpu_types = _asked_types(table, waiting)
    rows.columns |= {"workers": workers, "cpus": cpus, "memory_gib": memory_gib, "gpu_types": gpu_types}
    rows.round_up_workers()
    rows.spread_over(np.where(waiting & _may_take_more_nodes(table), np.nan, given_nodes))
    rows.assumed |= {
        "use GPU shards, and take a whole GPU on each node for want of the nodes' shard counts; "
        "give the cluster as scontrol show nodes prints it": uncounted_shards,
        "asked for GPUs of several types at once, but run on any one of those types": np.array(
            ["|" in types for types in gpu_types], dtype=bool
        ),
        "asked for GPUs for each task or socket, and get that many on each node; "
        "export NumTasks and Sockets from squeue, or AllocGRES from sacct": at_least,
        "have no TRES, so they take no GPUs": unlisted & (workers == 0),
    }


def _requested_devices(table: Table, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each job's GPUs, shards and MPS by its request, and the jobs whose tasks or sockets had to be guessed."""
    devices, guessed = np.zeros((3, len(table))), np.zeros(len(table), dtype=bool)
    for name in filter(table.__contains__, (*REQUESTS, "ReqGRES")):
        each = _amounts(table, name, _gres_amounts)[:3]
        scopes = table.parsed(name, _old_scope, object) if name == "ReqGRES" else np.full(len(table), name)
        times = np.select(
            [scopes == "TresPerJob", scopes == "TresPerSocket", scopes == "TresPerTask"],
            [1, nodes * _count(table, "SocketsPerNode"), _tasks(table, nodes)],
            nodes,
        )
        guessed |= np.isnan(times) & each.any(axis=0)
        # A job may state its GPUs in several ways, all of which must be met.
        devices = np.maximum(devices, each * np.where(np.isnan(times), nodes, times))
    return devices, guessed


def _old_scope(cell: str) -> str:
    """Older accounting records keep every kind of request in ReqGRES, as in PER_TASK:gpu:1."""
    scope = _OLD_SCOPE.search(cell)
    return f"TresPer{scope[1].title()}" if scope else "TresPerNode"


def _count(table: Table, name: str) -> np.ndarray:
    """NaN where the job did not say, which squeue shows as `*` or 0."""
    counts = table.parsed(name, lambda cell: slurm_text.parse_amount(cell.strip("*")))
    return np.where(np.isin(counts, _NO_COUNT), np.nan, counts)


def _tasks(table: Table, nodes: np.ndarray) -> np.ndarray:
    tasks = _count(table, "NumTasks")
    return np.where(np.isnan(tasks), nodes * _count(table, "NTasksPerNode"), tasks)


def _may_take_more_nodes(table: Table) -> np.ndarray:
    """Until a job that asks for GPUs in all, or for each task, starts, its node count is only a minimum."""
    per_job, per_task = (table.parsed(name, lambda cell: "gpu" in cell, bool) for name in ("TresPerJob", "TresPerTask"))
    return per_job | (per_task & np.isnan(_count(table, "NTasksPerNode")))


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


def fewest_nodes(cell: str) -> float:
    """A job that waits may ask for a range, as in 2-4."""
    return slurm_text.parse_amount(cell.partition("-")[0])


def _asked_types(table: Table, waiting: np.ndarray) -> np.ndarray:
    """The type that a job was given is Slurm's choice. Only one that it asked for restricts it."""
    types = table.parsed("ReqTRES", _tres_types, object)
    if "ReqTRES" not in table:  # squeue shows the request of a job that waits in place of its allocation
        types[waiting] = table.take(waiting).parsed("AllocTRES", _tres_types, object)
    for name in ("ReqGRES", *REQUESTS):
        if name in table:
            asked = table.parsed(name, lambda cell: "|".join(slurm_text.by_type(slurm_text.parse_gres(cell))), object)
            types = np.where(types == "", asked, types)
    return types


def _tres_types(cell: str) -> str:
    return "|".join(slurm_text.by_type(slurm_text.parse_tres(cell)))


def _workers(
    gpus: np.ndarray, shards: np.ndarray, mps: np.ndarray, nodes: np.ndarray, table: Table, cluster: Cluster | None
) -> tuple[np.ndarray, np.ndarray]:
    """GPUs, of which a job with shards or an MPS percentage has a part, and the jobs whose part is unknown."""
    sharded = (gpus == 0) & (shards > 0)
    part = np.where(gpus == 0, mps / _MPS_PER_GPU, 0.0)
    part[sharded] = shards[sharded] / _shards_per_gpu(table.take(sharded), cluster)
    unknown = np.isnan(part)
    part[unknown] = nodes[unknown]
    return gpus + part, unknown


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
