"""The oracle that puts a price on each edge, and has a closed form for each demand."""

from collections.abc import Iterator, Sequence

import numpy as np

from soroush_sched.allocators.exact.filling import Filling
from soroush_sched.allocators.exact.levels import Cut, settle_levels
from soroush_sched.allocators.exact.market import NO_GUESS, Market, guess_prices, open_market
from soroush_sched.allocators.exact.passes import OPEN_TOLERANCE, measure, shop
from soroush_sched.allocators.exact.settling import settle
from soroush_sched.allocators.exact.simplex import Simplex, is_sparse
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats, Ints
from soroush_sched.errors import SolverError

GAP_TOLERANCE = 1e-10
LEVEL_ROUNDING = 1e-14
LEAST_STEEP_GAP = GAP_TOLERANCE / 2
ATTEMPTS = 8

# These decide only how fast the search is.
ABOVE_GUESS = (1.1, 1.5, 3.0)  # the levels to try first, as multiples of a guess
ABOVE_LAST = (1.03, 1.1, 1.3, 2.0, 4.0)  # or of the last level, where levels are many and close together
DEEP_CUT = 0.02  # an excess that says the level is still too far off for rates to be worth moving
WEAK_CUT = 0.1  # of the overload. Below it, better prices are worth more than another step with these
CIRCLE_PER_EDGE = 8
LEAST_CIRCLES = 4  # that the members must fill, or they all move at once
SETTLED_CIRCLE = 0.5  # pivots for each mover, below which a wider circle is unlikely to change the prices much
RANKED_MARGINS = 1024

_NO_MARGINS = np.empty(0)


class PriceOracle:
    """Prices are per whole edge, and add up to 1 over the edges that are still open.

    `guesses` are the `proofs` of a similar graph: the prices that settled each of its levels. Any prices
    give a valid cut, so a bad guess only costs time. So does a bad one of the `guessed_levels` that go with them.
    """

    def __init__(
        self,
        graph: Graph,
        guesses: Sequence[Floats] | Floats,
        guessed_levels: Sequence[float] = (),
        market: Market | None = None,
    ) -> None:
        self.graph, self.market = graph, market or open_market(graph)
        self.guesses = np.array(guesses, np.float64, order="C").reshape(len(guesses), len(graph.capacity))
        self.rates = self.market.rates
        self.proofs: list[Floats] = []
        start = graph.routes.start
        self.members = (start[1:] > start[:-1]).nonzero()[0]
        self.unfrozen = len(self.members) - int(np.count_nonzero(self.market.demands["frozen"]))
        self._guessed_levels = guessed_levels
        self._prices = self.market.edges["price"]
        self._simplex: Simplex | None = None  # a graph that comes apart at once never needs its own
        self._is_far = True  # from the next level, so that rates are not yet worth moving
        self._begin_level()

    def settle_levels(self, filling: Filling, ceiling: Floats, reached: float = 0.0) -> Iterator[float]:
        return settle_levels(self, filling, ceiling, reached, self._early_cut)

    def cut(self, target: Floats) -> Cut | None:
        if self.unfrozen == 0:
            return None
        if self._is_far and (cut := self._cut_by_prices(target, DEEP_CUT)):
            return cut
        self._is_far = False
        market, members, marginal = self.market, self.members, np.zeros(len(target))
        has_circles = len(members) > LEAST_CIRCLES * CIRCLE_PER_EDGE * len(self._prices)
        margin = np.empty(len(members)) if has_circles else _NO_MARGINS
        excess = shop(market, members, target, marginal, margin, True)
        overload, fits = measure(market, members)
        if fits:
            return None
        if excess > WEAK_CUT * overload:
            return self._keep_cut(marginal, excess)

        simplex = self._simplex = self._simplex or Simplex(self.graph, market)
        for _ in range(ATTEMPTS):
            excess = self._balance(simplex, self._widening_circles(margin, overload), target, marginal)
            simplex.finish()
            if excess > 0:
                return self._keep_cut(marginal, excess)
            overload, fits = measure(market, members)
            if fits:
                return None
        raise SolverError("the price search could neither meet its targets nor prove that it cannot")

    def freeze(self, target: Floats, ceiling: Floats) -> None:
        self._prices[:] = self._cut_prices
        if self._cap_steep_demands(target, ceiling):
            return
        remaining, self.unfrozen, gap = settle(self.market, self.members, target, ceiling)
        if not abs(gap) <= GAP_TOLERANCE:
            raise SolverError(f"the price search left a duality gap of {gap:.1e}")
        self.members = self.members[:remaining]
        self.proofs.append(self._cut_prices)
        if self.unfrozen:
            self._begin_level()

    def _cap_steep_demands(self, target: Floats, ceiling: Floats) -> bool:
        """Close a gap that is only the rounding of the level, and say whether there was one.

        A demand that moves between two routes of nearly equal utility takes a whole route for a rounding's worth of
        gain. It has its fair utility, so it stops there, and the search goes on to share out what it left.
        """
        if LEVEL_ROUNDING * (self._cut_cost @ target) <= LEAST_STEEP_GAP:
            return False
        steepness = np.where(target < ceiling, self._cut_cost * target, 0.0)
        gap = -shop(self.market, self.members, target, np.empty(len(target)), _NO_MARGINS, False)
        if not LEAST_STEEP_GAP * self._prices.sum() < gap <= LEVEL_ROUNDING * steepness.sum():
            return False
        np.copyto(ceiling, target, where=steepness >= steepness.mean())
        return True

    def _begin_level(self) -> None:
        guess = guess_prices(self.market.edges, self.guesses)
        self._guessed_level = self._guessed_levels[guess] if self._guessed_levels and guess != NO_GUESS else 0.0
        self._is_far = True

    def _early_cut(self, filling: Filling, ceiling: Floats, reached: float, top: float) -> tuple[float, Cut] | None:
        """A search that starts just above the next level takes fewer steps, and disturbs fewer rates."""
        if self._guessed_level > 0:
            for level in (self._guessed_level * factor for factor in ABOVE_GUESS):
                if reached < level < top and (cut := self._cut_by_prices(filling.targets(level, ceiling), 0.0)):
                    return level, cut
        elif reached > 0 and is_sparse(self.graph):
            for level in (reached * factor for factor in ABOVE_LAST if reached * factor < top):
                self._prices[:], self._is_far = 0.0, False  # so every demand keeps its split, which nearly fits
                if cut := self.cut(filling.targets(level, ceiling)):
                    return level, cut
        return None

    def _cut_by_prices(self, target: Floats, least_excess: float) -> Cut | None:
        marginal = np.zeros(len(target))
        excess = shop(self.market, self.members, target, marginal, _NO_MARGINS, False)
        return self._keep_cut(marginal, excess) if excess > least_excess else None

    def _keep_cut(self, marginal: Floats, excess: float) -> Cut:
        self._cut_prices, self._cut_cost = self._prices.copy(), marginal
        return Cut(marginal, excess)

    def _widening_circles(self, margin: Floats, overload: float) -> Iterator[Ints]:
        """The demands to move: those nearest to a tie first, since good prices decide the others."""
        if len(margin):
            stride = 1 + len(margin) // RANKED_MARGINS
            radius = np.sort(margin[::stride])
            size = CIRCLE_PER_EDGE * len(self._prices) + int(overload * len(margin))
            while size // stride < len(radius) and radius[size // stride] < radius[-1]:
                circle = self.members[(margin <= radius[size // stride]).nonzero()[0]]
                size = 2 * max(size, len(circle))
                yield circle
        yield self.members.copy()

    def _balance(self, simplex: Simplex, circles: Iterator[Ints], target: Floats, marginal: Floats) -> float:
        """Move rates until they fit or new prices show that they cannot. Returns the excess, or 0 if they fit."""
        for movers in circles:
            overload, pivots = simplex.move(movers, target)
            if overload <= OPEN_TOLERANCE / 2:
                return 0.0
            if pivots <= SETTLED_CIRCLE * len(movers) or len(movers) == len(self.members):
                excess = shop(self.market, self.members, target, marginal, _NO_MARGINS, False)
                if excess > overload / 2:
                    return excess
        # Rounding, and gains too small to pivot on, can hide a tiny overload. The level then errs by as little.
        return overload if overload - excess < GAP_TOLERANCE / 4 * self._prices.sum() else excess
