"""The oracle for graphs with few edges: a price on each edge, and a closed form for each demand."""

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from soroush_sched.allocators.exact import plans
from soroush_sched.allocators.exact.levels import Cut
from soroush_sched.allocators.exact.simplex import Simplex
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats, Ints
from soroush_sched.errors import SolverError

OVERLOAD_TOLERANCE = 1e-12
GAP_TOLERANCE = 1e-10
ATTEMPTS = 6
CIRCLE = 2  # times the root of demands × edges: about how many demands a sample's prices misplace
TWO_THREAD_HOPS = 200_000  # a shorter pass is over before a second thread has paid for its start
TRACE = 1e-30  # too small to change any cost but a zero


class PriceOracle:
    """Prices are per whole edge, and add up to 1 over the edges that are still open.

    `guesses` are the `proofs` of a similar graph: the prices that settled each of its levels. Any prices
    give a valid cut, so a bad guess only costs time.
    """

    def __init__(self, graph: Graph, guesses: list[Floats]) -> None:
        routes, edges, demands = graph.routes, len(graph.capacity), len(graph.weight)
        routes_per_demand = routes.start[1:] - routes.start[:-1]
        self.rates = np.zeros(len(routes.utility))
        self.proofs: list[Floats] = []
        self._graph, self._guesses = graph, guesses
        self._market = plans.Market(
            routes=routes,
            volume=graph.volume,
            class_size=graph.count,
            edge_scale=graph.edge_scale,
            allowed=np.ones(len(routes.utility), np.bool_),
            frozen=np.zeros(demands, np.bool_),
            uses_all_volume=np.zeros(demands, np.bool_),
            rates=self.rates,
            unit_price=np.zeros(edges),
            tie_price=np.zeros(edges),
            route_cost=np.zeros(routes_per_demand.max(initial=0)),
        )
        self._members = np.flatnonzero(routes_per_demand)
        self._simplex = Simplex(self._market)
        self._is_open = graph.edge_scale > 0
        self._limit = np.ones(edges)
        self._spare = np.ones(edges)
        self._tolerance = np.full(edges, OVERLOAD_TOLERANCE)  # wider once closed: nothing can relieve it then
        self._cut_prices = np.zeros(edges)
        self._begin_level()

    def cut(self, target: Floats) -> Cut | None:
        cut = self._appraise(self._prices, target)
        if not self._proves(cut):
            cut = self._appraise(self._prices, target, move=True)
            for attempt in itertools.count():
                if self._fits():
                    return None
                if self._proves(cut):
                    break
                if attempt == ATTEMPTS:
                    raise SolverError("the price search could neither meet its targets nor prove that it cannot")
                cut = self._balance(target)
        self._cut_prices = self._prices
        return cut

    def freeze(self, target: Floats, ceiling: Floats) -> None:
        prices = self._cut_prices
        gap = -self._appraise(prices, target).excess / prices.sum()
        if abs(gap) > GAP_TOLERANCE or not prices[self._is_open].any():
            raise SolverError(f"the price search left a duality gap of {gap:.1e}")
        self._limit = self._limit + np.maximum(-self._spare, 0.0)
        self._members = self._members[: plans.settle(self._market, self._members, target, ceiling)]
        self._measure_spare()
        self._is_open = self._is_open & (prices == 0)
        self._tolerance = np.where(self._is_open, OVERLOAD_TOLERANCE, GAP_TOLERANCE)
        self.proofs.append(prices)
        self._begin_level()

    def _begin_level(self) -> None:
        guesses = [guess * self._is_open for guess in self._guesses]
        guesses = [guess / guess.sum() for guess in guesses if guess.any()]
        even = self._is_open / max(self._is_open.sum(), 1)
        self._prices = guesses[0] if guesses else even
        self._later_prices = TRACE * sum(guesses, even / 100) * self._market.edge_scale

    def _appraise(self, prices: Floats, target: Floats, move: bool = False) -> Cut:
        """By how much the cheapest plans for the targets cost more than all the edges are worth."""
        market, marginal = self._market, np.zeros(len(target))
        np.multiply(prices, market.edge_scale, out=market.unit_price)
        np.add(market.unit_price, self._later_prices, out=market.tie_price)
        saving = self._shop(target, marginal, move)
        if move:
            self._measure_spare()
        return Cut(marginal, -float(prices @ self._spare) - saving)

    def _shop(self, target: Floats, marginal: Floats, move: bool) -> float:
        market, members = self._market, self._members
        if len(market.routes.edge) * len(members) < TWO_THREAD_HOPS * len(market.volume):
            return plans.shop(market, members, target, marginal, move)
        # Always two halves, so that the sum does not depend on the machine.
        half, twin = len(members) // 2, market._replace(route_cost=market.route_cost.copy())
        with ThreadPoolExecutor(1) as thread:
            other = thread.submit(plans.shop, twin, members[half:], target, marginal, move)
            return plans.shop(market, members[:half], target, marginal, move) + other.result()

    def _measure_spare(self) -> None:
        self._spare = self._limit - self._graph.loads(self.rates)

    def _proves(self, cut: Cut) -> bool:
        return bool(cut.excess > OVERLOAD_TOLERANCE / 4 * self._prices.sum())

    def _fits(self) -> bool:
        return bool((self._spare + self._tolerance).min(initial=0.0) >= 0)

    def _widening_circles(self, target: Floats) -> Iterator[Ints]:
        """The demands to move: those nearest to a tie first, since good prices decide the others."""
        members = self._members
        size = int(CIRCLE * np.sqrt(len(members) * len(self._limit)))
        if 2 * size < len(members):
            margin = np.empty(len(members))
            plans.find_margins(self._market, members, target, margin)
            while 2 * size < len(members):
                yield members[np.argpartition(margin, size)[:size]]
                size *= 3
        yield from [members.copy()] * 2  # the second visit starts from a freshly inverted basis

    def _balance(self, target: Floats) -> Cut:
        """Move rates until they fit or new prices show that they cannot."""
        self._simplex.start(self._spare, self._is_open)
        for movers in self._widening_circles(target):
            self._simplex.move(movers, target)
            self._measure_spare()
            self._prices = self._simplex.refresh(self._spare)
            cut = self._appraise(self._prices, target)
            if self._simplex.overload <= OVERLOAD_TOLERANCE / 2 or self._proves(cut):
                break
        self._simplex.finish()
        self._measure_spare()
        return cut
