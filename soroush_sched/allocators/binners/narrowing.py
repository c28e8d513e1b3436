"""What prices settle is left out of the binners' LPs, and what they show to be feasible becomes a floor.

The LPs are linear inside a bin, so left alone they give one demand all of a bin and its neighbour none. In the first
bin that is nothing at all. Nor can weights mend it: a solver tells apart only six orders of magnitude, which leaves
neighbouring bins closer than the routes' costs are. Bounds can, and they need a feasible point, which `priced` gives.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soroush_sched.allocators.binners.bundles import Members, bundle
from soroush_sched.allocators.binners.guess import Estimate, estimate
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.priced import priced
from soroush_sched.allocators.priced.equilibrium import Equilibrium, find_equilibrium
from soroush_sched.allocators.waterfilling.packed import can_pack
from soroush_sched.arrays import Flags, Floats

TOO_DEAR = 1.05  # against what the demand pays on its other routes
IN_USE = 0.01  # of the mean over the demand's routes
UNCONSTRAINED_PART = 0.01  # of what a demand would get without the user's constraints: the least that it is guessed at
COUPLED_PASSES = 120  # seats settle slowly, and beside the whole LP the passes cost little
AT_CEILING = 1 - 1e-6
WELL_UNDER = 0.85  # the level at which an edge is priced


class Narrowed(NamedTuple):
    graph: Graph  # of the demands still in question, on the capacity that the settled ones leave
    guess: Estimate
    sure_level: Floats  # of each demand in question: feasible for all at once, and hardly above the fair one
    likely_level: Floats  # hardly under the fair one
    members: Members
    settled_rates: Floats

    def with_settled(self, rates: Floats) -> Floats:
        """The rates of the whole graph, given those of this one."""
        whole = self.settled_rates.copy()
        whole[self.members.route] = rates[self.members.bundle] * self.members.rate
        return whole


def narrow(graph: Graph, passes: int) -> Narrowed | Floats:
    """Just the rates, if prices settle every demand."""
    if graph.coupling is not None:  # one route's use can hang on another's, so none is left out
        passes = max(passes, COUPLED_PASSES)
        rates = graph.trim(priced(graph, iterations=passes))
        if not has_own_constraints(graph):
            return whole(graph, rates, doubt=1.0)
        unconstrained = priced(replace(graph, coupling=None), iterations=passes)
        return whole(graph, rates + UNCONSTRAINED_PART * unconstrained, doubt=np.inf)
    prices, demand = find_equilibrium(graph, passes), graph.route_demand
    utility = prices.rates * graph.routes.utility
    in_use = utility > IN_USE * (prices.level * graph.weight / np.maximum(np.diff(graph.routes.start), 1))[demand]
    settled = _settled_demands(graph, prices, in_use)[demand]
    settled_rates = prices.rates * settled
    if settled.all():
        return settled_rates

    kept = np.flatnonzero(~settled & (in_use | (prices.dearness < TOO_DEAR)))
    rest, rates, members = bundle(graph, prices.rates, kept, np.isfinite(prices.edge_level))
    rest = replace(rest, capacity=graph.capacity * np.maximum(1 - graph.loads(settled_rates), rest.loads(rates)))
    guess = estimate(rest, rates)
    return Narrowed(rest, guess, guess.level, guess.level, members, settled_rates)


def _settled_demands(graph: Graph, prices: Equilibrium, in_use: Flags) -> Flags:
    """Those with all that they can use, at a level well under that of any rival. All their bins would be full."""
    contested = prices.level[graph.route_demand][graph.hop_route] > WELL_UNDER * prices.edge_level[graph.routes.edge]
    has_rival = np.zeros(len(graph.weight), np.bool_)
    has_rival[graph.route_demand[graph.hop_route[contested & in_use[graph.hop_route]]]] = True
    return (prices.level * graph.weight >= AT_CEILING * graph.ceilings()) & ~has_rival


def has_own_constraints(graph: Graph) -> bool:
    """Whether there are affine constraints other than those of packing. Prices cannot see them."""
    return graph.coupling is not None and len(graph.coupling.route) > 0 and not can_pack(graph)


def whole(graph: Graph, rates: Floats, doubt: float) -> Narrowed:
    """With nothing left out, and bounds a factor `doubt` either side of the levels that `rates` give."""
    guess, every = estimate(graph, rates), np.arange(len(rates))
    sure_level = (graph.utilities(rates) / graph.weight)[guess.routed] / doubt
    members = Members(every, every, np.ones(len(rates)))
    return Narrowed(graph, guess, sure_level, guess.level * doubt, members, np.zeros(len(rates)))
