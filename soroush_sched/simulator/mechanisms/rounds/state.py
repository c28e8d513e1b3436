"""What Gavel's rounds keep, besides what every mechanism does."""

from typing import NamedTuple

from soroush_sched.arrays import Floats, Ints
from soroush_sched.simulator.state import Records, record

TURN = record(floats="lag", ints="ran_in picked_in gpu_type partner")
"""A job's latest turn. Rounds count from 1. `lag` is the time that it was owed while later jobs ran instead."""

ENTRY = record(floats="share", ints="job other gpu_type", flags="stays")
"""A job, or a pair, that has been through the policy. `other` is NONE for a job alone."""

CLAIM = record(floats="share received deficit", ints="pool")
"""An entry's standing on one GPU type, and the pool there in which it has the largest share."""

RANK = record(floats="priority deficit share", flags="starved")
"""A candidate's place in the queue for one GPU type."""

ACCOUNT = record(floats="lag due")
"""A team's work owed less received, and the rate that it is owed now, in average GPUs."""

RULES = record(ints="round picked deferred", flags="backfills most_owed_first follows_teams last_resort")


class Rounds(NamedTuple):
    rules: Records
    turns: Records  # by job
    accounts: Records
    entries: Records
    claims: Records  # (entries, types)
    pair_speed: Floats  # (kinds, other kinds, types)
    type_capacity: Records
    type_orders: Ints  # a row for each round of the log, or one row for all


class Scratch(NamedTuple):
    """A candidate is an entry, or past those, a job that has arrived but has not been through the policy."""

    ranks: Records  # by candidate
    queue: Ints
    spare_queue: Ints
    picked: Ints  # entries, type after type
