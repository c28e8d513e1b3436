"""The state that every mechanism shares, as arrays of records that both compiled code and Python read."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints

Records = Any
"""One record of a dtype below, or an array of them. Kernels read the fields as attributes."""

NONE = -1
"""In place of the number of a job, a GPU type, a pool or a shared GPU."""


def record(floats: str = "", ints: str = "", flags: str = "") -> np.dtype:
    kinds = ((floats, np.float64), (ints, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


JOB = record(
    floats="arrival left done lost_steps start finish run_seconds cost "
    "promised_time promised_speed owed_seconds owed_steps",
    ints="job_class team pool first_seat shared_gpu new_shared_gpu preemptions first_segment segments",
    flags="measured",
)
"""`left` and `done` are steps. What is promised now adds up to what is owed. `pool` is where the job runs now."""

JOB_CLASS = record(floats="gpus cpus memory worth", ints="parts kind account", flags="counts_steps apart choosy")
"""Needs are for one of the job's equal parts. Parts that are `apart` each take a server of their own.
A class is `choosy` if some server with GPUs does not admit it, or is too small for one of its parts.

`worth` is how many average GPUs a speed of one step a second counts as. A team has one `account` for its GPU jobs
and one for the rest, which do not compete for GPUs.
"""

SERVER = record(
    floats="gpus cpus memory free_gpus free_cpus free_memory fails_at",
    ints="gpu_type pool first_gpu last_gpu",
    flags="open",
)
"""Nothing is placed on a server unless it is `open`. Its range of `shared_gpus` is for fractional jobs."""

AISLE = record(floats="gpus free_gpus smallest largest")
"""A few servers side by side, so that a search can pass them all by. The last two are sizes of a server."""

SHARED_GPU = record(floats="room", ints="jobs")
GPU_TYPE = record(floats="price free_gpus", ints="first_server last_server")

SEGMENT = record(floats="start end gpus cpus memory", ints="job server")
SPAN = record(floats="start seconds active running")
"""A round, or the time between two events, with the jobs that were present and those that ran."""
USE = record(floats="gpu cpu memory")

CLOCK = record(
    floats="now last_call installed_at wake round_length policy_interval preemption_overhead first_arrival bin_seconds",
    ints="admitted known active unfinished logged segments grow_timeline_at",
    flags="changed may_call reconsiders endless timeline_full",
)
"""Jobs below `known` have been through the policy, and those below `admitted` have arrived."""


class Stop(IntEnum):
    """Why a mechanism hands control back."""

    FINISHED = 0
    STALLED = 1  # jobs remain, and no server that they fit will ever be up
    CALL_POLICY = 2
    NEEDS_JOBS = 3
    WOKEN = 4
    LOG_FULL = 5
    GROW_TIMELINE = 6
    GO_ON = 7  # it need not; only a mechanism's own steps say this


class Floor(NamedTuple):
    """The jobs and the servers, and who sits where."""

    jobs: Records
    classes: Records
    servers: Records
    gpu_types: Records
    shared_gpus: Records
    seats: Ints  # the server of each of a job's parts, from its `first_seat` on
    new_seats: Ints  # the same, for a placement that has not begun yet
    pool_start: Ints  # ranges of servers
    aisles: Records
    admitted: Flags  # (classes, pools), by partition and constraint
    speed: Floats  # (classes, types); 0 where the job cannot run now
    spanning_speed: Floats


class Books(NamedTuple):
    """What a run leaves behind for its tables."""

    spans: Records  # a block of the log
    busy: Records  # (spans, types): the seconds for which each resource was in use
    timeline: Records
    team_types: Floats  # (teams, types): GPU-seconds of the measured jobs
    team_bins: Floats  # (teams, bins of time): GPU-seconds of all jobs
