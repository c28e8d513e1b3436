"""Change a foreign trace into the nearest one that Gavel can run."""

import random
import warnings
from dataclasses import replace

import numpy as np

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.job_types.catalog import JOB_TYPES, WORKER_COUNTS
from soroush_sched.job_types.throughputs import ThroughputTable
from soroush_sched.traces.trace import Trace

GAVEL_JOBS = frozenset((job.name, workers) for job in JOB_TYPES for workers in job.worker_counts)
"""The job types and worker counts for which Gavel has throughputs."""


def fit_to_gavel(trace: Trace, table: ThroughputTable, seed: int = 0) -> Trace:
    """Round workers up to 1, 2, 4 or at most 8, and give each other job a type and steps of Gavel's.

    A job that gets a new type keeps its time alone on the table's reference GPU. CPU-only jobs are
    counted as skipped.
    """
    jobs = trace.jobs[trace.jobs["workers"] > 0].reset_index(drop=True)
    if jobs.empty:
        raise InputError(f"{trace.source} has only CPU-only jobs, which Gavel cannot run; write CSV")
    workers = np.take(WORKER_COUNTS, np.searchsorted(WORKER_COUNTS, jobs["workers"]), mode="clip")
    rng = random.Random(seed)
    choices = {count: [job.name for job in JOB_TYPES if count in job.worker_counts] for count in WORKER_COUNTS}
    job_types, all_steps = [], []
    old = zip(*(jobs[name].tolist() for name in ("job_type", "workers", "steps", "duration")), strict=True)
    for (job_type, old_count, steps, duration), count in zip(old, workers.tolist(), strict=True):
        if (job_type, count) not in GAVEL_JOBS:
            if steps > 0:
                duration, steps = steps / table.reference_speed(job_type, old_count), np.nan
            job_type = rng.choice(choices[count])
        job_types.append(job_type)
        all_steps.append(steps if steps > 0 else duration * table.reference_speed(job_type, count))
    retyped, resized = (jobs["job_type"] != job_types).sum(), (jobs["workers"] != workers).sum()
    if retyped or resized:
        message = f"{retyped:,} jobs were given a random type, and {resized:,} another number of GPUs"
        warnings.warn(f"to fit Gavel, {message}", InputWarning, stacklevel=2)
    fitted = jobs.assign(job_type=job_types, workers=workers.astype(float), steps=all_steps, duration=np.nan)
    fitted["gpus_per_node"] = jobs["gpus_per_node"].where(jobs["workers"] == workers)
    cpu_only = {"CPU-only": len(trace.jobs) - len(jobs)} if len(jobs) < len(trace.jobs) else {}
    return replace(trace, jobs=fitted, skipped=trace.skipped | cpu_only)
