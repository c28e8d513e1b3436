"""Affine constraints between routes (paper §2.1), such as "two jobs share a GPU for the same time"."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, starts, sum_by

TOLERANCE = 1e-11
SLACK = 1e-6  # of a row's terms: more than a solver leaves
GENTLE_PASSES = 40


class Offers(NamedTuple):
    """Sets of routes that must rise together, the most rewarding first.

    Routes of side 1 rise by as much in all as those of side -1. Routes of side 0 go with one another, so no
    single demand may supply more than half. Each route's first hop is on the edge that they share, where it takes half
    of what its plain route does.
    """

    start: Ints
    route: Ints
    side: Ints
    replaces: Ints  # the demand's plain route over the same edges


@dataclass(frozen=True)
class Coupling:
    """Rows `sum(coefficient * rate) <= bound`, or `== 0` where `is_equality`, as a list of terms.

    No bound is negative, so giving nothing is feasible, and any allocation can be cut back until it fits.
    """

    row: Ints
    route: Ints
    coefficient: Floats
    bound: Floats
    is_equality: Flags
    offers: Offers | None = None  # ways to raise coupled routes that keep every row, if the builder knows some

    def take(self, keep: Flags) -> "Coupling":
        """The same rows, once only the routes marked in `keep` exist."""
        terms = keep[self.route]
        route = starts(keep)[self.route[terms]]
        return replace(
            self,
            row=self.row[terms],
            route=route,
            coefficient=self.coefficient[terms],
            offers=None,
        )

    def binds(self, rates: Floats) -> bool:
        """Whether some row leaves these rates no slack."""
        terms = self.coefficient * rates[self.route]
        total, size = (sum_by(self.row, each, len(self.bound)) for each in (terms, np.abs(terms)))
        return bool((total >= self.bound - SLACK * size)[self.row].any())

    def enforce(self, rates: Floats) -> Floats:
        """Lower the heavier side of each broken row until every row holds."""
        rates = rates.copy()
        rows, positive = len(self.bound), self.coefficient > 0
        passes = 0
        while True:
            terms = np.abs(self.coefficient) * rates[self.route]
            left = sum_by(self.row, terms * positive, rows)
            right = sum_by(self.row, terms * ~positive, rows) + self.bound
            left_heavy = left > right * (1 + TOLERANCE)
            right_heavy = self.is_equality & (right > left * (1 + TOLERANCE))
            heavy = np.where(positive, left_heavy[self.row], right_heavy[self.row])
            if not heavy.any():
                return rates
            row = self.row[heavy]
            factor = np.minimum(left, right)[row] / np.maximum(left, right)[row]
            # Rows that keep lowering one another would only approach zero, so they are sent there.
            passes += 1
            lowered = rates[self.route[heavy]] * factor * (passes <= GENTLE_PASSES)
            np.minimum.at(rates, self.route[heavy], lowered)
