"""The built-in throughput table: a small model of step time, so that nothing needs downloading."""

import math
from functools import cache
from statistics import geometric_mean, median
from typing import NamedTuple

import numpy as np

from soroush_sched.job_types.catalog import JOB_TYPES, JobType
from soroush_sched.job_types.gpus import MODELS, Gpu, recognise
from soroush_sched.job_types.throughputs import ThroughputTable

MODEL_NOTE = (
    "Throughputs are modelled, not measured (median error 10% against Gavel's measurements, 17% on newer GPUs); "
    "pass --throughputs FILE to use measured ones."
)


class _Family(NamedTuple):
    step_ms: float  # the part of a step on a V100 that does not grow with the batch
    sample_ms: float  # the part for each sample in the batch
    p100_slowdown: float
    k80_slowdown: float
    sync_ms: float  # added by each doubling of workers within a server
    spanning_sync_ms: float  # the same across servers
    sensitivity: float  # how much it suffers from sharing a GPU
    pressure: float  # how much it slows the job that it shares with


_FAMILIES = {
    "ResNet-18": _Family(16, 0.35, 1.2, 8, 6, 26, 0.5, 0.85),
    "ResNet-50": _Family(25, 4, 1.2, 5, 30, 50, 0.6, 1.4),
    "Transformer": _Family(30, 2, 1.2, 3.5, 50, 120, 0.7, 0.8),
    "LM": _Family(7, 0.4, 1.2, 4, 13, 40, 0.9, 0.6),
    "Recommendation": _Family(15, 0.055, 0.45, 0.75, 0, 0, 0.7, 0.45),
    "A3C": _Family(150, 0, 1.2, 2, 0, 0, 0.6, 1),
    "CycleGAN": _Family(200, 0, 2, 9, 0, 0, 0.7, 1),
}
# Which of a newer GPU's speeds each family has. A3C waits for its environments on the CPU, and has none.
_KINDS = {
    "ResNet-18": "convolution",
    "ResNet-50": "convolution",
    "Transformer": "transformer",
    "LM": "recurrent",
    "Recommendation": "recommendation",
    "CycleGAN": "convolution",
}
_GAVEL_GPUS = ("v100", "p100", "k80")
_SYNC_COST = {"v100": 0.4, "p100": 1, "k80": 2} | {name: model.sync_cost for name, model in MODELS.items()}
_PCIE_4_SYNC_COST = 0.5
_SHARING_COST = {"p100": 1.35, "k80": 1.7}  # times the V100's, which newer GPUs are taken to have


@cache
def modelled_table(more_gpu_types: tuple[str, ...] = ()) -> ThroughputTable:
    """Gavel's three GPU types, and a column for each further name, which must be one that `recognise` knows."""
    names = (*_GAVEL_GPUS, *more_gpu_types)
    gpus = [gpu for gpu in map(recognise, names) if gpu is not None]
    sizes = [(job, count) for job in JOB_TYPES for count in job.worker_counts]
    alone = {(job.name, count): _speeds(job, count, gpus, spanning=False) for job, count in sizes}
    spanning = {(job.name, count): _speeds(job, count, gpus, spanning=True) for job, count in sizes}
    sharing_cost = np.array([_SHARING_COST.get(gpu.model, 1.0) for gpu in gpus])
    # As in Gavel's measurements, only single-GPU jobs share.
    pairs = {
        (job.name, other.name, 1): alone[job.name, 1] / (1 + _interference(job, other) * sharing_cost)
        for job in JOB_TYPES
        for other in JOB_TYPES
    }
    return ThroughputTable(names, alone, spanning, pairs, source="the built-in model", modelled=True)


def typical_speed(gpu: Gpu) -> float:
    """Times a V100's, for a job of which nothing is known but that it keeps a GPU busy."""
    if gpu.model in MODELS:
        return gpu.factor * geometric_mean(getattr(MODELS[gpu.model], kind) for kind in sorted(set(_KINDS.values())))
    return gpu.factor / median(_slowdown(family, gpu.model) for family in _FAMILIES.values())


def _speeds(job: JobType, workers: int, gpus: list[Gpu], spanning: bool) -> np.ndarray:
    family = _FAMILIES[job.family]
    compute_ms = np.array([_compute_ms(job, gpu) for gpu in gpus])
    sync_ms = family.sync_ms * np.array([_sync_cost(gpu) for gpu in gpus])
    if spanning:
        sync_ms = np.maximum(sync_ms, family.spanning_sync_ms)
    return 1000 * workers / (compute_ms + sync_ms * math.log2(workers))


def _compute_ms(job: JobType, gpu: Gpu) -> float:
    family = _FAMILIES[job.family]
    on_v100 = family.step_ms + family.sample_ms * (job.batch_size or 0)
    if gpu.model in _GAVEL_GPUS:
        return on_v100 * _slowdown(family, gpu.model) / gpu.factor
    if job.family not in _KINDS:
        return on_v100
    on_gpu: float = on_v100 / (getattr(MODELS[gpu.model], _KINDS[job.family]) * gpu.factor)
    # The host takes as long to launch a step on any GPU, so small batches gain little. Without batch sizes, the
    # fixed part of a step is the whole of it, and says nothing of the host.
    return max(on_gpu, family.step_ms) if job.batch_size else on_gpu


def _slowdown(family: _Family, gavel_gpu: str) -> float:
    return {"v100": 1, "p100": family.p100_slowdown, "k80": family.k80_slowdown}[gavel_gpu]


def _sync_cost(gpu: Gpu) -> float:
    cost = _SYNC_COST[gpu.model]
    return max(cost, _PCIE_4_SYNC_COST) if gpu.on_pcie and gpu.model in MODELS else cost


def _interference(job: JobType, other: JobType) -> float:
    # A job with larger batches holds the GPU for longer at a time, so it yields less and takes more.
    imbalance: float = (_relative_batch(other) / _relative_batch(job)) ** 0.2
    return _FAMILIES[job.family].sensitivity * _FAMILIES[other.family].pressure * imbalance


@cache
def _relative_batch(job: JobType) -> float:
    """The batch size over the middle one of its family."""
    sizes = [each.batch_size or 1 for each in JOB_TYPES if each.family == job.family]
    return (job.batch_size or 1) / math.sqrt(min(sizes) * max(sizes))
