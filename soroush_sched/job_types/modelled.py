"""The built-in throughput table: a small model of step time, so that nothing needs downloading."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from soroush_sched.job_types.catalog import JOB_TYPES, JobType
from soroush_sched.job_types.throughputs import ThroughputTable

MODEL_NOTE = (
    "Throughputs are modelled, not measured (median error 10% against Gavel's measurements); "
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
_GPU_TYPES = ("v100", "p100", "k80")
_SYNC_COST = np.array([0.4, 1, 2])
_SHARING_COST = np.array([1, 1.35, 1.7])


@cache
def modelled_table() -> ThroughputTable:
    sizes = [(job, count) for job in JOB_TYPES for count in job.worker_counts]
    alone = {(job.name, count): _speeds(job, count, spanning=False) for job, count in sizes}
    spanning = {(job.name, count): _speeds(job, count, spanning=True) for job, count in sizes}
    # As in Gavel's measurements, only single-GPU jobs share.
    pairs = {
        (job.name, other.name, 1): alone[job.name, 1] / _pair_slowdown(job, other)
        for job in JOB_TYPES
        for other in JOB_TYPES
    }
    return ThroughputTable(_GPU_TYPES, alone, spanning, pairs, source="the built-in model", modelled=True)


def _speeds(job: JobType, workers: int, spanning: bool) -> np.ndarray:
    family = _FAMILIES[job.family]
    slowdown = np.array([1, family.p100_slowdown, family.k80_slowdown])
    compute_ms = (family.step_ms + family.sample_ms * (job.batch_size or 0)) * slowdown
    sync_ms = family.sync_ms * _SYNC_COST
    if spanning:
        sync_ms = np.maximum(sync_ms, family.spanning_sync_ms)
    return 1000 * workers / (compute_ms + sync_ms * math.log2(workers))


def _pair_slowdown(job: JobType, other: JobType) -> np.ndarray:
    # A job with larger batches holds the GPU for longer at a time, so it yields less and takes more.
    imbalance = (_relative_batch(other) / _relative_batch(job)) ** 0.2
    return 1 + _FAMILIES[job.family].sensitivity * _FAMILIES[other.family].pressure * imbalance * _SHARING_COST


@cache
def _relative_batch(job: JobType) -> float:
    """The batch size over the middle one of its family."""
    sizes = [each.batch_size or 1 for each in JOB_TYPES if each.family == job.family]
    return (job.batch_size or 1) / math.sqrt(min(sizes) * max(sizes))
