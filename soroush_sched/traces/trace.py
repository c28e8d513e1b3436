"""The one in-memory form of a workload, whatever file or generator it came from."""

import math
from dataclasses import dataclass, field

import pandas as pd

DEFAULTS: dict[str, object] = {
    "job_id": "",  # unique text
    "arrival": 0.0,  # seconds
    "job_type": "",  # empty for a job that has only a duration
    "workers": 1.0,  # GPUs: a whole number, a fraction of one, or 0 for a CPU-only job
    "steps": math.nan,  # with a job type
    "duration": math.nan,  # seconds, without a job type
    "priority": 1.0,
    "cpus": math.nan,  # for the whole job; NaN takes the modelled default
    "memory_gib": math.nan,
    "gpu_types": "",  # allowed types in lower case, joined by "|"; empty allows all
    "team": "",
    "slo": math.nan,  # the deadline, as a multiple of the time that the job takes alone
    "nodes": 1,  # equal parts of a CPU-only job, each of which must fit on one server
}


@dataclass(frozen=True)
class Trace:
    """Jobs in order of arrival, with every column of `DEFAULTS`, and the rows left out, by reason."""

    jobs: pd.DataFrame
    skipped: dict[str, int] = field(default_factory=dict)
    source: str = "a table"
