"""The price search from end to end: a first guess, then level by level and part by part."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.exact.filling import Filling, WeightedFilling
from soroush_sched.allocators.exact.parts import unsettled_parts
from soroush_sched.allocators.exact.prices import PriceOracle
from soroush_sched.allocators.exact.progress import Progress
from soroush_sched.allocators.exact.simplex import is_sparse
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats
from soroush_sched.errors import SolverError

SAMPLE_STRIDE = 5
LEAST_SAMPLED = 400  # demands
LEAST_SAMPLED_PER_EDGE = 8
LEAST_SPLIT_EDGES = 48
SPLIT_AT = 0.8  # of a part's demands still having a choice. Looking for parts costs about as much as a level
LEAST_PRIMED_EDGES = 400  # on fewer, `priced` costs about what it saves
LEAST_SPLIT = 0.02  # of a demand's utility. A route that `priced` gives less is most likely on its way out


class Guess(NamedTuple):
    prices: list[Floats]
    levels: list[float]


def by_prices(
    graph: Graph, filling: Filling, guesses: list[Floats] | None = None, progress: Progress | None = None
) -> PriceOracle:
    """An oracle that holds the fair rates."""
    progress = progress or Progress(len(graph.weight))
    # Teams tie the parts of a graph together, and give its levels another meaning.
    weighted = filling if isinstance(filling, WeightedFilling) else None
    if weighted and may_come_apart(graph):
        if len(graph.capacity) >= LEAST_PRIMED_EDGES:
            # On a long chain of ties, rounding can defeat one start and not another. The LP would be far slower.
            with suppress(SolverError):
                oracle = PriceOracle(graph, guesses or [])
                _settle_parts(oracle, weighted, graph.ceilings(), _hold_priced_split(oracle, weighted), progress)
                return oracle
        oracle, progress.settled = PriceOracle(graph, guesses or []), 0
        _settle_parts(oracle, weighted, graph.ceilings(), 0.0, progress)
    else:
        prices, levels = Guess(guesses, []) if guesses else _solve_sample(graph)
        oracle = PriceOracle(graph, prices, levels if weighted else [])
        _settle(oracle, filling, graph.ceilings(), 0.0, progress)
    return oracle


def may_come_apart(graph: Graph) -> bool:
    return len(graph.capacity) >= LEAST_SPLIT_EDGES and is_sparse(graph)


def _settle(oracle: PriceOracle, filling: Filling, ceiling: Floats, reached: float, progress: Progress) -> None:
    settled_at_end, splits = progress.settled + oracle.unfrozen, may_come_apart(oracle.graph)
    for level in oracle.settle_levels(filling, ceiling, reached):
        progress.settled = settled_at_end - oracle.unfrozen
        if oracle.unfrozen == 0:
            break
        if splits and isinstance(filling, WeightedFilling) and len(oracle.members) < SPLIT_AT * len(ceiling):
            _settle_parts(oracle, filling, ceiling, level, progress)
            break
    progress.settled = settled_at_end


def _settle_parts(
    whole: PriceOracle, filling: WeightedFilling, ceiling: Floats, reached: float, progress: Progress
) -> None:
    """Parts share no edge, so their first proofs go into one array, their second into the next, and so on."""
    first = len(whole.proofs)
    for part in unsettled_parts(whole.graph, whole.market, whole.members):
        oracle = PriceOracle(part.graph, whole.guesses[:, part.edges], market=part.market)
        _settle(oracle, WeightedFilling(filling.weight[part.demands]), ceiling[part.demands], reached, progress)
        whole.rates[part.routes] = oracle.rates
        for number, prices in enumerate(oracle.proofs, first):
            if number == len(whole.proofs):
                whole.proofs.append(np.zeros(len(whole.graph.capacity)))
            whole.proofs[number][part.edges] = prices


def _hold_priced_split(oracle: PriceOracle, filling: WeightedFilling) -> float:
    """Start each demand on the routes that `priced` finds for it. Returns a level that all can reach."""
    from soroush_sched.allocators.priced.equilibrium import find_equilibrium

    graph = oracle.graph
    found = find_equilibrium(graph)
    oracle.rates[:] = np.where(found.split > LEAST_SPLIT, found.split, 0.0) / graph.routes.utility
    level = graph.utilities(graph.trim(found.rates)) / filling.weight
    return float(level[oracle.members].min(initial=np.inf)) * (1 - 1e-9)  # so that rounding cannot put it too high


def _solve_sample(graph: Graph) -> Guess:
    """Prices depend on the mix of demands and hardly on their number, so a sample finds them nearly."""
    if len(graph.weight) <= max(LEAST_SAMPLED, LEAST_SAMPLED_PER_EDGE * len(graph.capacity)):
        return Guess([], [])
    chosen = np.arange(0, len(graph.weight), SAMPLE_STRIDE)
    sample = graph.take(chosen, graph.count[chosen] * graph.count.sum() / graph.count[chosen].sum())
    oracle = PriceOracle(sample, *_solve_sample(sample))
    try:
        levels = list(oracle.settle_levels(WeightedFilling(sample.weight), sample.ceilings()))
    except SolverError:
        return Guess([], [])
    return Guess(oracle.proofs, levels)
