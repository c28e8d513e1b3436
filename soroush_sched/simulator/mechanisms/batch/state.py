"""What the batch mechanism keeps."""

from typing import NamedTuple

from soroush_sched.arrays import Floats, Ints
from soroush_sched.jit import helper
from soroush_sched.simulator.heap import Heap
from soroush_sched.simulator.mechanisms.batch.reservation import Reservations
from soroush_sched.simulator.mechanisms.live.claims import Claims
from soroush_sched.simulator.state import Records, record

TERMS = record(floats="half_life reviewed_at finished_seconds", ints="finished_jobs")


class Batch(NamedTuple):
    terms: Records
    accounts: Records
    reservations: Reservations
    started: Floats  # by account, since the last review, in average GPUs
    lanes: Records  # scratch
    queue: Records  # scratch, for a review
    heads: Heap  # scratch
    passed_over: Ints  # by type: the first job of this pass that favours it and did not fit
    shares: Floats  # scratch: one job's, by type


@helper
def load_shares(claims: Claims, batch: Batch, job: int) -> None:
    for gpu_type in range(len(batch.shares)):
        batch.shares[gpu_type] = claims.by_job[job, gpu_type].share
