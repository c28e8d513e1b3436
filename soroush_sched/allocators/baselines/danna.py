"""Danna, Mandal and Singh's exact algorithm, with binary and linear search (appendix G.1).

The linear step raises one common level until something stops it. If that is a resource, the demands with a
positive dual freeze. If it is a demand's own ceiling, a binary search over the ceilings finds all that can
be met, which saves an LP for each of them.
"""

from bisect import bisect_left

import numpy as np

from soroush_sched.allocators.baselines.precision import precision_of, solve_with_floors
from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.waterfilling.adaptive import estimate_utilities
from soroush_sched.arrays import Flags, Floats
from soroush_sched.errors import SolverError

# The fastest measured: no scaling on top of ours, and the primal method, since freezing keeps a point feasible.
TUNING = {"simplex_scale_strategy": 0, "simplex_strategy": 4}


def danna(graph: Graph, *, solver: str | None = None) -> Floats:
    search = _Search(graph, solver)
    while search.rising.any():
        level, blocked = search.raise_level()
        if level >= search.ceiling[search.rising].min() * (1 - search.precision.shortfall):
            level = _highest_ceiling_met(search)
            blocked = search.ceiling <= level
        search.freeze(blocked & search.rising, level)
    return search.program.rates(search.values)


def _highest_ceiling_met(search: "_Search") -> float:
    """The lowest is known to be met. Doubling first keeps the probes near the last basis."""
    ceilings = np.unique(search.ceiling[search.rising]).tolist()
    met, step = 0, 1
    while met + step < len(ceilings) and search.meets(ceilings[met + step]):
        met, step = met + step, 2 * step
    end = min(met + step, len(ceilings))
    return float(ceilings[bisect_left(ceilings, True, met + 1, end, key=lambda level: not search.meets(level)) - 1])


class _Search:
    """One LP for both steps, so that every solve is warm. Arrays cover the demands that have a route."""

    def __init__(self, graph: Graph, solver: str | None) -> None:
        self.program = program = FeasibleProgram(graph, estimate_utilities(graph), solver)
        program.highs_options |= TUNING
        self.precision, routed = precision_of(program), program.has_routes
        self.ceiling = (graph.ceilings() / graph.weight)[routed]  # as a level
        self.rising = np.ones(len(self.ceiling), np.bool_)
        self._unit_level = (program.unit / graph.weight)[routed]
        self._typical_level = float(np.exp(np.log(self._unit_level).mean()))
        self._floors, self._targets = program.add_demand_rows(routed), program.add_demand_rows(routed)
        self._level, self._shortfall = program.add_columns(2, objective=[1.0, -1.0]).tolist()
        program.add_terms(self._targets, self._level, -self._typical_level / self._unit_level)
        program.add_terms(self._targets, self._shortfall, 1.0)

    def raise_level(self) -> tuple[float, Flags]:
        """The highest level that all rising demands can have at once, and those that can have no more."""
        program = self.program
        program.upper[[self._level, self._shortfall]] = np.inf, 0.0
        program.row_lower[self._targets] = np.where(self.rising, 0.0, -np.inf)
        self.values, duals = solve_with_floors(program, self._floors)
        charge = -duals[self._targets] / self._unit_level
        return self.values[self._level] * self._typical_level, charge > self.precision.least_dual * charge.max()

    def meets(self, level: float) -> bool:
        """Whether each rising demand can have this level, or else its ceiling."""
        program = self.program
        program.upper[[self._level, self._shortfall]] = 0.0, np.inf
        target = np.minimum(level, self.ceiling) / self._unit_level
        program.row_lower[self._targets] = np.where(self.rising, target, -np.inf)
        values = solve_with_floors(program, self._floors).values
        if values[self._shortfall] > self.precision.shortfall:
            return False
        self.values = values
        return True

    def freeze(self, blocked: Flags, level: float) -> None:
        """A floor is what the demand holds in a point known to be feasible, so the next LP is feasible too."""
        program = self.program
        if not blocked.any():
            raise SolverError(f"{program.solver} gave duals that name no bottleneck; try another solver")
        held = (program.graph.utilities(program.rates(self.values)) / program.unit)[program.has_routes]
        floor = np.minimum(held, level / self._unit_level) * (1 - self.precision.slack)
        program.row_lower[self._floors[blocked]] = floor[blocked]
        self.rising &= ~blocked
