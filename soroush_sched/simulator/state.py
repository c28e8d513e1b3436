"""The simulator's state, as arrays of records that compiled code and Python share."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from soroush_sched.arrays import Floats, Ints

Records = Any
"""An array of one of the dtypes below. Kernels read its fields as attributes."""


def _record(floats: str = "", ints: str = "", flags: str = "") -> np.dtype:
    kinds = ((floats, np.float64), (ints, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


JOB = _record(
    floats="arrival left done start finish run_seconds owed_seconds lag cost lost_steps",
    # `first_seat` indexes `seats`, which holds the server of each of the job's parts.
    ints="job_class first_seat shared_gpu last_round last_type partner picked_round preemptions first_segment segments",
    flags="measured",
)
JOB_CLASS = _record(floats="gpus cpus memory", ints="parts kind", flags="counts_steps")
"""Needs are for one of the job's equal parts."""

SERVER = _record(floats="gpus cpus memory free_gpus free_cpus free_memory fails_at", ints="first_gpu last_gpu")
"""A server that is down has a negative size. Its range of `shared_gpus` is for fractional jobs."""

ENTRY = _record(floats="share", ints="job other", flags="stays")
"""A job, or a pair, that has been through the policy. `other` is -1 for a job alone."""

CLAIM = _record(floats="share received deficit", ints="pool")
"""An entry's standing on one GPU type, and the pool there in which it has the largest share."""

SEGMENT = _record(floats="start end gpus cpus memory", ints="job server")

CLOCK = _record(
    floats="now last_call installed_at wake round_length policy_interval preemption_overhead",
    ints="round admitted known active unfinished logged segments",
    flags="changed may_call backfills most_owed_first endless timeline_full",
)
"""Jobs below `known` have been through the policy, and those below `admitted` have arrived."""

LOG_HEAD = ("start", "seconds", "active", "running")
"""The first columns of the log of rounds. Then come busy GPU, CPU and memory seconds for each GPU type."""


class Stop(IntEnum):
    """Why a mechanism hands control back."""

    FINISHED = 0
    STALLED = 1  # jobs remain, and no server that they fit will ever be up
    CALL_POLICY = 2
    NEEDS_JOBS = 3
    WOKEN = 4
    LOG_FULL = 5


class Floor(NamedTuple):
    """What placement works on."""

    jobs: Records
    classes: Records
    servers: Records
    seats: Ints
    shared_gpus: Floats  # the room left on each GPU that fractional jobs may share; 1 while none does
    type_start: Ints  # ranges of servers
    pool_start: Ints


class Rounds(NamedTuple):
    """What picking and running a round work on, besides the floor."""

    entries: Records
    claims: Records  # (entries, types)
    speed: Floats  # (classes, types)
    spanning_speed: Floats
    pair_speed: Floats  # (kinds, other kinds, types)
    type_capacity: Floats  # (types, resources)
    type_prices: Floats
    type_orders: Ints  # a row for each round of the log, or one row for all


class Scratch(NamedTuple):
    keys: Floats  # (candidates, 3)
    queue: Ints
    spare_queue: Ints
    picked: Ints  # entries, type after type
    picked_type: Ints
    new_seats: Ints  # like `Floor.seats`, for this round
    new_shared_gpu: Ints  # by entry
