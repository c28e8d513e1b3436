"""Fair Tree: each association's fading usage, and the factor that each user gets from it.

Siblings are ordered by their part of the shares over their part of the usage, and the tree is walked depth first. A
user's factor is its rank over the number of users.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Ints
from soroush_sched.jit import helper, kernel
from soroush_sched.simulator.heap import Heap, Item, empty_heap, pop, push
from soroush_sched.simulator.state import NONE, Records, record
from soroush_sched.slurm.site import ROOT, Association

MEMBER = record(
    floats="share usage rate as_of level factor", ints="parent first_child last_child", flags="is_user tied"
)
"""`share` is the part among its siblings, and infinite for a user who goes by the parent's.

A user's `usage` grows at `rate`, and is up to date `as_of` some time. On the stack, `tied` joins it to the one below.
"""


class Tree(NamedTuple):
    members: Records  # root, and then level by level, with siblings side by side
    users: int
    fading: float  # of usage, per second
    stack: Ints  # scratch
    by_level: Heap  # scratch


def build_tree(associations: Sequence[Association], half_life: float) -> tuple[Tree, list[Association]]:
    """The tree, and the association of each member. Every account that is named must be among them."""
    accounts = {each.account: each for each in associations if not each.user}

    def level_above(account: str) -> str:
        while account != ROOT and accounts[account].shares is None:
            account = accounts[account].parent
        return account

    children = defaultdict(list)
    for each in associations:
        if each.user or (each.account != ROOT and each.shares is not None):
            children[level_above(each.account if each.user else each.parent)].append(each)

    def has_users(member: Association) -> bool:
        return bool(member.user) or any(map(has_users, children[member.account]))

    listed, members = [Association(ROOT)], np.zeros(len(associations) + 1, MEMBER)
    for number, parent in enumerate(listed):  # the list grows meanwhile
        siblings = [] if parent.user else children[parent.account]
        shares = sum(each.shares or 0.0 for each in siblings) or 1.0
        members[number]["first_child"] = len(listed)
        for each in filter(has_users, siblings):
            member = members[len(listed)]
            member["parent"], member["is_user"] = number, bool(each.user)
            member["share"] = math.inf if each.shares is None else each.shares / shares
            listed.append(each)
        members[number]["last_child"] = len(listed)
    size, users = len(listed), int(members["is_user"].sum())
    return Tree(members[:size], users, math.log(2) / half_life, np.empty(size, np.int64), empty_heap(size)), listed


@kernel
def bill(tree: Tree, user: int, now: float, change: float) -> None:
    """From now on, the user's usage grows faster by `change`."""
    member = tree.members[user]
    seconds = now - member.as_of
    faded = -math.expm1(-tree.fading * seconds)
    member.usage += member.rate * (faded / tree.fading if faded else seconds) - member.usage * faded
    member.rate, member.as_of = max(member.rate + change, 0.0), now


@kernel
def rank_users(tree: Tree, now: float) -> None:
    members = tree.members
    for member in members:
        member.usage *= member.is_user
    for number in range(len(members) - 1, 0, -1):
        if members[number].is_user:
            bill(tree, number, now, 0.0)
        members[members[number].parent].usage += members[number].usage

    tree.stack[0], members[0].tied = 0, False
    height, ranked, rank, shares_rank = 1, 0, 0, False
    while height > 0:
        if not shares_rank:
            rank = tree.users - ranked
        # Tied users get one rank, which the best user of an account that they tie with gets too.
        tied, users = True, 0
        while tied:
            height -= 1
            member = members[tree.stack[height]]
            tied, users, member.factor = member.tied, users + member.is_user, rank / tree.users
            for child in range(member.first_child, member.last_child):
                push(tree.by_level, Item(_level(members[child], member), 0.0, child, NONE))
        ranked += users
        shares_rank = (shares_rank or users > 0) and tree.by_level.state.length > 0
        below = np.nan
        while tree.by_level.state.length > 0:  # the children of tied accounts, merged, with the best on top
            child, level = tree.by_level.items[0].job, pop(tree.by_level).key
            members[child].level, members[child].tied, below = level, level == below, level
            tree.stack[height] = child
            height += 1


@helper
def _level(member: Records, parent: Records) -> float:
    if member.share == 0:
        return 0.0
    return float(member.share / (member.usage / parent.usage)) if member.usage > 0 else np.inf
