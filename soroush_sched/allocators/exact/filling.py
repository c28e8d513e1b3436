"""What each demand is owed as the common level rises, given the most that each can have."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, span, starts
from soroush_sched.jit import helper, kernel

EPSILON = 2.0**-51  # two roundings
STEPS_PER_HALVING = 5  # secant steps alone can crawl
MOST_STEPS = 80 * STEPS_PER_HALVING  # enough to halve a bracket down to rounding


class Filling(Protocol):
    """Targets that are continuous in the level, never fall as it rises, and stop at `ceiling`."""

    def top(self, ceiling: Floats) -> float:
        """A level at which every demand is at its ceiling."""

    def targets(self, level: float, ceiling: Floats) -> Floats: ...

    def lower(self, level: float, cost: Floats, excess: float, ceiling: Floats, floor: float) -> float:
        """The level, no less than `floor`, at which `cost @ targets` is `excess` less than at `level`."""


@dataclass(frozen=True)
class WeightedFilling:
    """Weighted max-min fairness: each demand is owed its weight times the level."""

    weight: Floats

    def top(self, ceiling: Floats) -> float:
        return float((ceiling / self.weight).max(initial=0.0)) * (1 + 1e-12)

    def targets(self, level: float, ceiling: Floats) -> Floats:
        return np.minimum(level * self.weight, ceiling)

    def lower(self, level: float, cost: Floats, excess: float, ceiling: Floats, floor: float) -> float:
        return _weighted_level(self.weight, level, cost, excess, ceiling, floor)


@kernel
def _weighted_level(weight: Floats, high: float, cost: Floats, excess: float, ceiling: Floats, level: float) -> float:
    """The total cost is concave in the level, so Newton's method from below ends on the exact root."""
    while True:
        fall, slope = excess, 0.0
        for demand in range(len(weight)):
            paying = cost[demand] if ceiling[demand] > level * weight[demand] else 0.0
            fall += paying * max(high * weight[demand] - ceiling[demand], 0.0)
            slope += paying * weight[demand]
        if slope == 0 or high - fall / slope <= level:
            return level
        level = high - fall / slope


class _Tree(NamedTuple):
    """The nodes are the teams and then the demands. Amounts are holdings."""

    child_start: Ints  # by team
    child: Ints
    in_order: Flags  # by team
    weight: Floats
    holding_per_utility: Floats  # by demand
    assured: Floats  # by demand, as a utility
    least: Floats  # this and the rest are scratch, by node
    most: Floats
    holding: Floats
    settled: Flags


class TeamFilling:
    """Hierarchical fairness: each top team is owed its weight times the level, and divides that inside itself.

    `parent` and `weight` cover the teams and then the demands. Team 0 is the root, and each team comes after its
    parent. A team holds what its members hold, and divides by their weights or, where `in_order`, fills them one
    after another. No demand's target is below what it is `assured`, so those utilities must be feasible together.
    """

    def __init__(
        self, parent: Ints, weight: Floats, in_order: Flags, holding_per_utility: Floats, assured: Floats
    ) -> None:
        child_start = starts(np.bincount(parent[1:], minlength=len(in_order)))
        child = parent[1:].argsort(kind="stable") + 1
        least, most, holding = np.zeros((3, len(parent)))
        settled = np.zeros(len(parent), np.bool_)
        self._tree = _Tree(
            child_start, child, in_order, weight, holding_per_utility, assured, least, most, holding, settled
        )

    def top(self, ceiling: Floats) -> float:
        return _set_bounds(self._tree, ceiling) * (1 + 1e-9)

    def targets(self, level: float, ceiling: Floats) -> Floats:
        target = np.empty(len(ceiling))
        _set_bounds(self._tree, ceiling)
        _fill(self._tree, level, ceiling, target)
        return target

    def lower(self, level: float, cost: Floats, excess: float, ceiling: Floats, floor: float) -> float:
        target = self.targets(level, ceiling)
        return _team_level(self._tree, level, cost, excess, ceiling, floor, target, np.empty(len(target)))


@kernel
def _set_bounds(tree: _Tree, ceiling: Floats) -> float:
    """Find the least and the most that each node may hold, and return the level that fills every top team."""
    teams, top = len(tree.in_order), 0.0
    for demand in range(len(ceiling)):
        tree.most[teams + demand] = ceiling[demand] * tree.holding_per_utility[demand]
        tree.least[teams + demand] = min(tree.assured[demand], ceiling[demand]) * tree.holding_per_utility[demand]
    for team in range(teams - 1, -1, -1):
        least = most = 0.0
        for position in span(tree.child_start, team):
            member = tree.child[position]
            least += tree.least[member]
            most += tree.most[member]
            if team == 0 and tree.weight[member] > 0:
                top = max(top, tree.most[member] / tree.weight[member])
        tree.least[team], tree.most[team] = least, most
    return top


@kernel
def _fill(tree: _Tree, level: float, ceiling: Floats, target: Floats) -> None:
    teams = len(tree.in_order)
    for position in span(tree.child_start, 0):
        member = tree.child[position]
        tree.holding[member] = min(max(level * tree.weight[member], tree.least[member]), tree.most[member])
    for team in range(1, teams):
        if tree.holding[team] >= tree.most[team]:
            for position in span(tree.child_start, team):
                tree.holding[tree.child[position]] = tree.most[tree.child[position]]
        elif tree.in_order[team]:
            _divide_in_order(tree, team)
        else:
            _divide_by_weight(tree, team)
    for demand in range(len(target)):
        holding = tree.holding[teams + demand]
        is_full = holding >= tree.most[teams + demand]
        target[demand] = ceiling[demand] if is_full else holding / tree.holding_per_utility[demand]


@helper
def _divide_in_order(tree: _Tree, team: int) -> None:
    spare = tree.holding[team] - tree.least[team]
    for position in span(tree.child_start, team):
        member = tree.child[position]
        tree.holding[member] = min(tree.least[member] + max(spare, 0.0), tree.most[member])
        spare -= tree.most[member] - tree.least[member]


@helper
def _divide_by_weight(tree: _Tree, team: int) -> None:
    """Bitran and Hax's pegging, which needs no sorting.

    Divide in proportion. If more is then held above the members' upper bounds than is missing below their lower
    ones, those above stay at their bounds for good; otherwise those below do. The rest divide again.
    """
    left, claims = tree.holding[team], 0.0
    for position in span(tree.child_start, team):
        tree.settled[tree.child[position]] = False
        claims += tree.weight[tree.child[position]]
    while claims > 0:
        level, above, below = left / claims, 0.0, 0.0
        for position in span(tree.child_start, team):
            member = tree.child[position]
            if not tree.settled[member]:
                due = level * tree.weight[member]
                tree.holding[member] = min(max(due, tree.least[member]), tree.most[member])
                above += max(due - tree.most[member], 0.0)
                below += max(tree.least[member] - due, 0.0)
        if not abs(above - below) > 0:
            return
        claims = 0.0
        for position in span(tree.child_start, team):
            member = tree.child[position]
            if not tree.settled[member]:
                due = level * tree.weight[member]
                if due > tree.most[member] if above > below else due < tree.least[member]:
                    tree.settled[member] = True
                    left -= tree.holding[member]
                else:
                    claims += tree.weight[member]


@kernel
def _team_level(
    tree: _Tree, high: float, cost: Floats, excess: float, ceiling: Floats, low: float, target: Floats, trial: Floats
) -> float:
    """The cost is piecewise linear but not concave, so this takes secant steps and keeps the root in a bracket."""
    rounding = 0.0
    for demand in range(len(cost)):
        rounding += EPSILON * cost[demand] * target[demand]
    level, last_level, last_overspend = low, high, excess
    for step in range(MOST_STEPS):
        _fill(tree, level, ceiling, trial)
        overspend = excess
        for demand in range(len(cost)):
            overspend -= cost[demand] * (target[demand] - trial[demand])
        if abs(overspend) <= rounding:
            return level
        if overspend > 0:
            high = level
        else:
            low = level
        if high - low <= EPSILON * high:
            break
        secant = level - overspend * (level - last_level) / (overspend - last_overspend)
        last_level, last_overspend = level, overspend
        is_due_to_halve = step % STEPS_PER_HALVING == STEPS_PER_HALVING - 1
        level = secant if low < secant < high and not is_due_to_halve else (low + high) / 2
    return low
