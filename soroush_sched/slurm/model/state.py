"""What the model of Slurm keeps."""

from typing import NamedTuple

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.simulator.heap import Heap
from soroush_sched.simulator.state import Records, record
from soroush_sched.slurm.model.fair_tree import Tree

RULES = record(
    floats="age_weight fair_share_weight max_age calc_period booted_at time_zero over_time "
    "sched_interval batch_sched_delay bf_interval bf_resolution bf_window",
    ints="default_queue_depth bf_max_job_test bf_max_job_user",
)
"""Slurm's settings, in seconds. A timer that is off has an infinite interval."""

TIMERS = record(floats="ranked_at quick_at last_quick full_at backfill_at")
"""When priorities were last worked out, and when each kind of pass is due."""

SORT = record(floats="fixed_priority time_limit", ints="request", flags="stuck unplannable")
"""Jobs that differ only in arrival and length. The flags hold for one backfill pass."""

REQUEST = record(floats="tier", ints="member user partition first_charge last_charge", flags="least_loaded")
"""A class of jobs from one user under one QOS. `member` is in the Fair Tree."""

CHARGE = record(floats="amount most", ints="counter gpu_type", flags="checked")
"""What a job counts towards a limit while it runs, on one GPU type or on any if that is NONE."""

NODE = record(floats="weight", ints="first_seat first_hold", flags="barred was_open")
"""Weights are so far apart that adding a node's room to its weight, or taking it away, only breaks their ties."""

SEAT = record(floats="limit_ends", ints="job_class next")
"""The parts that run on a node are listed in the order in which their limits end."""

HOLD = record(floats="start end", ints="next")
"""A node is kept whole for a job that waits. Its holds are listed in order of time."""

END = record(floats="time", ints="job")
PLAN_TALLY = record(ints="holds chosen", flags="ends_are_sorted")


class Plan(NamedTuple):
    """What one backfill pass has promised."""

    tally: Records
    holds: Records
    ends: Records  # of the running jobs' limits, in order
    by_limit: Heap  # scratch
    passed: Ints  # the jobs that were tried and still wait, in order
    tried_by_user: Ints


class Model(NamedTuple):
    rules: Records
    timers: Records
    tree: Tree
    sorts: Records
    requests: Records
    billing: Floats  # (requests, types): usage per second
    charges: Records
    counters: Floats
    partition_pools: Flags  # (partitions, pools)
    blocked: Flags  # by partition, for one pass
    by_weight: Ints  # the GPU types, in the order in which they fill
    nodes: Records
    seats: Records
    plan: Plan
    running: Heap  # only to learn of ends as they come; no choice looks at it
    queue: Heap  # scratch: the head of each line
    candidates: Heap  # scratch: nodes
    chosen: Ints  # scratch: nodes
    found: Ints  # scratch, by type
