"""One cycle's decision: the order of the pending jobs, and the GPU type of each."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, sum_by
from soroush_sched.cluster.job_classes import NO_THROUGHPUT, TOO_LARGE
from soroush_sched.simulator.mechanisms.batch.ordering import ACCOUNT, WAITING, order_queue
from soroush_sched.simulator.state import NONE, Records
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.steering.idle import front_of_queue
from soroush_sched.slurm.steering.jobs import PENDING, RUNNING, Jobs
from soroush_sched.slurm.steering.ledger import Ledger
from soroush_sched.slurm.steering.nodes import Nodes
from soroush_sched.slurm.steering.room import Room
from soroush_sched.slurm.steering.shares import Demand, Terms

MOST_STARTS = 200
"""How many jobs one cycle tries on the idle GPUs."""


@dataclass(frozen=True)
class Plan:
    """Arrays go by the rows of `jobs`, and `order` lists such rows."""

    jobs: Jobs
    nodes: Nodes
    demand: Demand
    ledger: Ledger  # brought up to now
    accounts: Records  # of ACCOUNT, for `demand.accounts`
    shares: Floats  # by GPU type
    order: Ints
    gpu_type: Ints  # where it should start, or NONE
    good_types: Flags  # by GPU type: where it may as well start
    can_prefer: Flags  # by GPU type: whether a Prefer can send it there
    starts_now: Flags
    gathering: frozenset[str]  # the ids of the jobs for which servers are being emptied


def make_plan(
    jobs: Jobs,
    nodes: Nodes,
    accounts: Accounts,
    terms: Terms,
    ledger: Ledger,
    now: float,
    gathering: Collection[str] = (),
) -> Plan:
    """As in the simulator, a job that was `gathering` GPUs stays first until it starts, or the wait was for nothing."""
    demand = Demand(jobs, nodes.cluster, accounts, terms)
    pending, running = ((jobs.status["state"] == state).to_numpy() for state in (PENDING, RUNNING))
    shares, due = demand.shares(pending | running)
    ledger = ledger.with_queue(jobs, demand, shares.sum(axis=1), due, now)

    standing = np.zeros(len(demand.accounts), ACCOUNT)
    standing["received"], standing["entitled"] = ledger.of(demand.accounts)
    standing["holding"] = sum_by(demand.account, demand.holding * running, len(standing))
    standing["due"] = sum_by(demand.account, due, len(standing))

    # Slurm can run some jobs that the policy cannot, such as one across GPU types. Left out, they would starve.
    misfit = np.isin(demand.scenario.classes.obstacles(), (TOO_LARGE, NO_THROUGHPUT))
    rows = np.flatnonzero(pending & (misfit | demand.speeds.any(axis=1)))
    own_shares, speeds, misfit = shares[rows], demand.speeds[rows], misfit[rows]
    queue = np.zeros(len(rows), WAITING)
    queue["job"], queue["account"], queue["share"] = rows, demand.account[rows], own_shares.sum(axis=1)
    queue["owed_seconds"] = ledger.promises["owed_seconds"].to_numpy()[rows]
    largest_share = (own_shares == own_shares.max(axis=1, keepdims=True)) & (speeds > 0)
    queue["cost"] = demand.per_step[rows] * (speeds * largest_share).max(axis=1)
    for_turns = standing.copy()
    if misfit.any():  # they queue as if they ran anywhere, with the largest share that any job has
        waited = now - jobs.status["eligible"].to_numpy()[rows[misfit]]
        queue["share"][misfit] = share = queue["share"].max() or 1.0
        queue["owed_seconds"][misfit], speeds[misfit] = share * waited, 1.0
        queue["cost"][misfit] = jobs.requests["workers"].to_numpy()[rows[misfit]]
        # The turn of an account that is due nothing would never come nearer.
        np.maximum.at(for_turns["due"], queue["account"][misfit], share)
    ordered = order_queue(queue, for_turns, own_shares, speeds)

    gpu_type, good_types = np.full(len(jobs), NONE), np.zeros(shares.shape, np.bool_)
    gpu_type[rows], good_types[rows] = ordered.favourite, ordered.welcome & ~misfit[:, None]
    order, job_ids = rows[ordered.order], jobs.requests["job_id"]
    was_gathering = order[job_ids.isin(list(gathering)).to_numpy()[order]]
    order = _with_first(order, was_gathering.tolist())
    room, can_prefer = Room(demand, jobs, nodes, now), _can_prefer(jobs, nodes, demand)
    front = front_of_queue(demand, room, order, shares, gpu_type, good_types, can_prefer, MOST_STARTS)
    starts_now = np.zeros(len(jobs), np.bool_)
    for job, idle_type in front.starting.items():
        starts_now[job], gpu_type[job], good_types[job] = True, idle_type, False
    for job, kept_type in front.gathering.items():
        gpu_type[job] = kept_type
    # No servers can be kept for a misfit, so no job passes one, and Slurm's backfill keeps them.
    stretch = np.zeros(len(jobs), np.int64)
    is_misfit = np.isin(order, rows[misfit])
    stretch[order] = 2 * np.cumsum(is_misfit) - is_misfit
    order = _with_first(order, front.in_order())
    order = order[np.argsort(stretch[order], kind="stable")]

    holders = set(front.gathering)
    for job in was_gathering.tolist():  # one whose servers are now kept for another gives up
        if not room.is_kept(room.servers_for(job, gpu_type[job])):
            holders.add(job)
    still_gathering = frozenset(job_ids.iloc[list(holders)])
    return Plan(
        jobs,
        nodes,
        demand,
        ledger,
        standing,
        shares,
        order,
        gpu_type,
        good_types,
        can_prefer,
        starts_now,
        still_gathering,
    )


def _can_prefer(jobs: Jobs, nodes: Nodes, demand: Demand) -> Flags:
    """Slurm takes a Prefer in place of a job's constraint, so a job that has one gets none."""
    speeds = demand.speeds
    has_a_choice = ((speeds > 0) & (speeds < speeds.max(axis=1, keepdims=True))).any(axis=1)
    has_feature = [name in nodes.feature_of_type for name in demand.scenario.pools.gpu_types]
    return np.outer(has_a_choice & ~jobs.status["restricted"].to_numpy(bool), has_feature)


def _with_first(order: Ints, first: list[int]) -> Ints:
    return np.concatenate([np.array(first, np.int64), order[~np.isin(order, first)]])
