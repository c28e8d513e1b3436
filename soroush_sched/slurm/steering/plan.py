"""One cycle's decision: the order of the pending jobs, and the GPU type of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags, Floats, Ints, sum_by
from soroush_sched.cluster.job_classes import NO_THROUGHPUT, TOO_LARGE
from soroush_sched.policies.teams import levels_without_shares
from soroush_sched.simulator.mechanisms.batch.ordering import ACCOUNT, WAITING, Ordered, order_queue
from soroush_sched.simulator.state import NONE, Records
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.steering.idle import front_of_queue
from soroush_sched.slurm.steering.jobs import PENDING, RUNNING, Jobs
from soroush_sched.slurm.steering.ledger import Ledger
from soroush_sched.slurm.steering.nodes import Nodes
from soroush_sched.slurm.steering.room import Offer, Room
from soroush_sched.slurm.steering.shares import Demand, Terms
from soroush_sched.slurm.steering.slurm_order import with_slurms_places
from soroush_sched.slurm.steering.usable_hosts import UsableHosts

MOST_STARTS = 200
"""How many jobs one cycle tries on the idle GPUs."""


@dataclass(frozen=True)
class Memory:
    """What one cycle leaves for the next."""

    gathering: frozenset[str] = frozenset()
    """The ids of the jobs for which servers are being emptied."""
    offers: Mapping[str, Offer] = field(default_factory=dict)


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
    in_slurms_place: Flags  # we cannot tell when it would fit, so it stands where Slurm would put it
    memory: Memory


def make_plan(
    jobs: Jobs, nodes: Nodes, accounts: Accounts, terms: Terms, ledger: Ledger, now: float, memory: Memory
) -> Plan:
    """As in the simulator, a job that was gathering GPUs stays first until it starts, or the wait was for nothing."""
    usable = UsableHosts(jobs, nodes, now)
    jobs = usable.confine(jobs)
    demand = Demand(jobs, nodes.cluster, accounts, terms)
    demand.speeds *= usable.types_with_room(demand)
    pending, running = ((jobs.status["state"] == state).to_numpy() for state in (PENDING, RUNNING))
    shares, due = demand.shares(pending | running)
    ledger = ledger.with_queue(jobs, demand, shares.sum(axis=1), due, now)

    standing = np.zeros(len(demand.accounts), ACCOUNT)
    standing["received"], standing["entitled"] = ledger.of(demand.accounts)
    standing["holding"] = sum_by(demand.account, demand.holding * running, len(standing))
    standing["due"] = sum_by(demand.account, due, len(standing))
    if (teams := demand.scenario.teams) is not None:
        levels = levels_without_shares(teams, demand.job_class[pending])
        standing["without_shares"][demand.account] = levels[demand.job_class]

    # Slurm can run some jobs that the policy cannot, such as one across GPU types. Left out, they would starve.
    has_nodes = np.isin(demand.scenario.classes.obstacles(), ("", TOO_LARGE, NO_THROUGHPUT))
    has_nodes |= nodes.has_magnetic_reservation
    fits_somewhere = demand.speeds.any(axis=1)
    in_slurms_place = pending & (jobs.status["unmodelled"].to_numpy(bool) | (has_nodes & ~fits_somewhere))
    rows = np.flatnonzero(pending & fits_somewhere & ~in_slurms_place)
    ordered = _in_fair_order(rows, demand, shares, ledger, standing)
    gpu_type, good_types = np.full(len(jobs), NONE), np.zeros(shares.shape, np.bool_)
    gpu_type[rows], good_types[rows] = ordered.favourite, ordered.welcome

    order, job_ids = rows[ordered.order], jobs.requests["job_id"]
    was_gathering = order[job_ids.isin(list(memory.gathering)).to_numpy()[order]]
    order = _with_first(order, was_gathering.tolist())
    room, can_prefer = Room(demand, jobs, nodes, usable, memory.offers, now), _can_prefer(jobs, nodes, demand)
    can_prefer[in_slurms_place] = False
    front = front_of_queue(demand, room, order, shares, gpu_type, good_types, can_prefer, MOST_STARTS)
    starts_now = np.zeros(len(jobs), np.bool_)
    for job, idle_type in front.starting.items():
        starts_now[job], gpu_type[job], good_types[job] = True, idle_type, False
    for job, kept_type in front.gathering.items():
        gpu_type[job] = kept_type
    order = with_slurms_places(_with_first(order, front.in_order()), np.flatnonzero(in_slurms_place), jobs, nodes)

    holders = set(front.gathering)
    for job in was_gathering.tolist():  # one whose servers are now kept for another gives up
        if not room.is_kept(room.servers_for(job, gpu_type[job])):
            holders.add(job)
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
        in_slurms_place,
        Memory(frozenset(job_ids.iloc[list(holders)]), room.offers()),
    )


def _in_fair_order(rows: Ints, demand: Demand, shares: Floats, ledger: Ledger, standing: Records) -> Ordered:
    speeds = demand.speeds[rows]
    own_shares = shares[rows] * (speeds > 0)
    queue = np.zeros(len(rows), WAITING)
    queue["job"], queue["account"], queue["share"] = rows, demand.account[rows], shares[rows].sum(axis=1)
    queue["owed_seconds"] = ledger.promises["owed_seconds"].to_numpy()[rows]
    largest_share = own_shares == own_shares.max(axis=1, keepdims=True)
    queue["cost"] = demand.per_step[rows] * (speeds * largest_share).max(axis=1)
    return order_queue(queue, standing.copy(), own_shares, speeds)


def _can_prefer(jobs: Jobs, nodes: Nodes, demand: Demand) -> Flags:
    """Slurm takes a Prefer in place of a job's constraint, and holds a job whose Prefer its request rules out."""
    speeds, pools = demand.speeds, demand.scenario.pools
    has_a_choice = ((speeds > 0) & (speeds < speeds.max(axis=1, keepdims=True))).any(axis=1)
    has_feature = [name in nodes.feature_of_type for name in pools.gpu_types]

    # The policy may split a job's CPUs and memory with its GPUs, where Slurm may need them on as few nodes as it said.
    least_nodes = jobs.status["least_nodes"].to_numpy(float)
    shape, first = group_rows(demand.job_class, least_nodes)
    job_class, node_count = demand.job_class[first], least_nodes[first, None]
    on_each_node = demand.classes.need[job_class] * [0, 1, 1] / node_count
    large_enough, _ = pools.room(on_each_node, apart=np.ones(len(first), np.bool_))
    has_the_nodes = pools.per_type(large_enough * (demand.classes.throughput[job_class] > 0)) >= node_count
    return np.outer(has_a_choice & ~jobs.status["restricted"].to_numpy(bool), has_feature) & has_the_nodes[shape]


def _with_first(order: Ints, first: list[int]) -> Ints:
    return np.concatenate([np.array(first, np.int64), order[~np.isin(order, first)]])
