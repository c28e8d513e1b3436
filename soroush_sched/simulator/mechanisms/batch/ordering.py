"""Who starts next, and on which GPU type. The simulator and `slurm steer` both order their queues here.

This is fair queueing between accounts. An account's turn is what it has lately received, holds now and has put
ahead in the queue, over what it was lately entitled to and is due now. The least turn goes first. An account that
gets nothing therefore comes to the front, however small its share. One with no shares at all goes last. Inside an
account, the job that is owed most goes first.

An account's jobs for one GPU type must not hold up its jobs for another, so each type is a *lane*, and the lanes
advance side by side.

Amounts are in average GPUs, so an hour on a fast GPU costs an account more than one on a slow GPU.
"""

from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.jit import helper, kernel
from soroush_sched.simulator.heap import Heap, Item, empty_heap, pop, push
from soroush_sched.simulator.state import NONE, Records, record

ACCOUNT = record(floats="received entitled holding due ahead", ints="without_shares")
"""`received` and `entitled` are fading means over the past. `holding` and `due` are for now. `ahead` is its queue.

`without_shares` is from `levels_without_shares`. Each such level puts it behind all accounts that have fewer.
"""

WAITING = record(floats="owed_seconds share cost turn", ints="job account favourite")
"""A job in the queue. `share` is its fraction of time now, and `cost` what it would hold.

`turn` and `favourite` are filled in here.
"""

LANE = record(floats="total ahead")

LOOK_AHEAD = 3600.0
"""Seconds of its present share that count towards what a job is owed, so that newcomers are not all equal."""

PAST_WEIGHT = 4.0
"""How much more the past counts than the present.

GPUs come whole, so at any moment some accounts hold less than they are due, and only their past can make the others
take a turn at that. On 12 GPUs, equal weights leave an account up to 13% short for good, and this one under 4%.
"""

LEAST_DUE = 1e-9
LAST_TURN = 1e18
"""Later than any turn, even that of an account that is due nothing."""
WELCOME_PART = 0.1
"""A job is welcome on the types that have this much of its share. Less is what a solver leaves about."""


class Ordered(NamedTuple):
    order: Ints
    """Rows of the queue, the next to start first."""
    favourite: Ints
    """For each row, the GPU type that it should start on, or NONE if it can run on none."""
    welcome: Flags
    """(rows, types): where it may start before the jobs that have no share there."""


def order_queue(queue: Records, accounts: Records, shares: Floats, speeds: Floats) -> Ordered:
    """`queue` is of WAITING and `accounts` of ACCOUNT. `shares` and `speeds` are (rows of the queue, GPU types)."""
    favourite, welcome = np.empty(len(queue), np.int64), np.empty(shares.shape, np.bool_)
    _choose_types(np.ascontiguousarray(shares), np.ascontiguousarray(speeds), favourite, welcome)
    queue["favourite"] = favourite
    give_turns(queue, accounts, np.zeros((len(accounts), shares.shape[1]), LANE), empty_heap(len(queue)))
    return Ordered(np.lexsort((queue["job"], queue["turn"])), favourite, welcome)


@kernel
def give_turns(queue: Records, accounts: Records, lanes: Records, scratch: Heap) -> None:
    for number, account in enumerate(accounts):
        account.ahead = 0.0
        for lane in lanes[number]:
            lane.total, lane.ahead = 0.0, 0.0
    rivals = False  # an account that is alone keeps to its own order, in one lane
    for waiting in queue:
        rivals |= waiting.account != queue[0].account
    for row, waiting in enumerate(queue):
        accounts[waiting.account].ahead += waiting.cost
        lanes[waiting.account, waiting.favourite if rivals else 0].total += waiting.cost
        push(scratch, Item(-(waiting.owed_seconds + LOOK_AHEAD * waiting.share), float(waiting.job), row, NONE))
    while scratch.state.length > 0:
        waiting = queue[pop(scratch).job]
        account, lane = accounts[waiting.account], lanes[waiting.account, waiting.favourite if rivals else 0]
        waiting.turn = turn_after(account, lane.ahead * account.ahead / lane.total if lane.ahead > 0 else 0.0)
        lane.ahead += waiting.cost


@helper
def turn_after(account: Records, ahead: float) -> float:
    """The turn of a job that has so much of its account's queue ahead of it."""
    had = PAST_WEIGHT * account.received + account.holding + ahead
    turn = float(had / max(PAST_WEIGHT * account.entitled + account.due, LEAST_DUE))
    for _ in range(account.without_shares):
        turn = (1 + turn) * LAST_TURN
    return turn


@helper
def next_choice(shares: Floats, speeds: Floats, after: int) -> int:
    """A job's types go by share, and then by speed. Returns the one `after` another, the first for NONE."""
    best = NONE
    for gpu_type in range(len(shares)):
        own = (shares[gpu_type], speeds[gpu_type], -gpu_type)
        if speeds[gpu_type] == 0 or (after != NONE and own >= (shares[after], speeds[after], -after)):
            continue
        if best == NONE or own > (shares[best], speeds[best], -best):
            best = gpu_type
    return best


@helper
def is_welcome(shares: Floats, speeds: Floats, gpu_type: int) -> bool:
    """Whether the job has a share of this type, or of one on which it is just as fast."""
    total = alike = 0.0
    for other in range(len(shares)):
        total += shares[other]
        alike += shares[other] * (speeds[other] == speeds[gpu_type])
    return bool(speeds[gpu_type] > 0 and alike > WELCOME_PART * total)


@kernel
def _choose_types(shares: Floats, speeds: Floats, favourite: Ints, welcome: Flags) -> None:
    for row in range(len(shares)):
        favourite[row] = next_choice(shares[row], speeds[row], NONE)
        for gpu_type in range(shares.shape[1]):
            welcome[row, gpu_type] = is_welcome(shares[row], speeds[row], gpu_type)
