"""What each demand is owed as the common level rises, given the most that each can have."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, sum_by
from soroush_sched.jit import kernel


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


@dataclass(frozen=True)
class TeamFilling:
    """Hierarchical fairness: each team is owed its weight times the level, and divides that inside itself.

    A team's holding is the sum of its demands' utilities, each divided by its `unit`. A team shares by
    `priority`, or, where `in_order`, fills its demands one after another in the order of their numbers.
    """

    team: Ints
    unit: Floats
    priority: Floats
    count: Floats
    team_weight: Floats
    in_order: Flags

    def top(self, ceiling: Floats) -> float:
        most = sum_by(self.team, self.count * ceiling / self.unit, len(self.team_weight))
        return float((most / self.team_weight).max(initial=0.0)) * (1 + 1e-9)

    def targets(self, level: float, ceiling: Floats) -> Floats:
        most = ceiling / self.unit
        order = np.lexsort((np.where(self.in_order[self.team], 0.0, most / self.priority), self.team))
        holding = np.empty(len(most))
        unclaimed = sum_by(self.team, self.count * self.priority, len(self.team_weight))
        purse = level * self.team_weight
        _divide(order, self.team, most, self.priority, self.count, self.in_order, purse, unclaimed, holding)
        return np.where(holding < most, holding * self.unit, ceiling)

    def lower(self, level: float, cost: Floats, excess: float, ceiling: Floats, floor: float) -> float:
        from scipy.optimize import brentq

        target = self.targets(level, ceiling)

        def overspend(trial: float) -> float:
            return excess - float(cost @ (target - self.targets(trial, ceiling)))

        return floor if overspend(floor) >= 0 else float(brentq(overspend, floor, level, xtol=1e-300, maxiter=500))


@kernel
def _divide(
    order: Ints,
    team: Ints,
    most: Floats,
    priority: Floats,
    count: Floats,
    in_order: Flags,
    purse: Floats,
    unclaimed: Floats,
    holding: Floats,
) -> None:
    for demand in order:
        own, claim = team[demand], count[demand] * priority[demand]
        part = 1.0 if in_order[own] else claim / max(unclaimed[own], claim)
        holding[demand] = min(most[demand], max(purse[own], 0.0) * part / count[demand])
        purse[own] -= holding[demand] * count[demand]
        unclaimed[own] -= claim
