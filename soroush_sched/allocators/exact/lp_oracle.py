"""The oracle for graphs with many edges or with affine constraints: one sparse LP, solved again and again."""

import numpy as np
from scipy import sparse

from soroush_sched.allocators.exact.levels import Cut
from soroush_sched.allocators.lp.feasible import FeasibleProgram
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Floats
from soroush_sched.errors import SolverError

NEAR_ENOUGH = 1e-4  # frozen demands leave the LP no interior, and `exact` checks another solver's answer in the end


class LpOracle:
    """Minimizes the largest shortfall from the targets, in each demand's `unit`. Its duals are the cut."""

    def __init__(self, graph: Graph, unit: Floats, solver: str | None) -> None:
        self._program = program = FeasibleProgram(graph, unit, solver)
        # With weights far apart true duals are tiny. HiGHS's own scaling on top of ours, and duals read from
        # a basis that it has only updated, would each add noise that passes for one.
        program.highs_options = {"simplex_scale_strategy": 0, "no_unnecessary_rebuild_refactor": False}
        program.near_enough = NEAR_ENOUGH
        self._demands = np.flatnonzero(program.has_routes)
        self._target_rows = program.add_demand_rows(program.has_routes)
        self._floor_rows = program.add_demand_rows(program.has_routes)
        self._shortfall = int(program.add_columns(1, objective=-1.0)[0])
        program.add_terms(self._target_rows, self._shortfall, 1.0)
        self._frozen = np.zeros(len(self._demands), np.bool_)
        # Only the simplex method ends on a vertex, where a dual is either zero or clearly not.
        self._vertex = program.solver == "HIGHS"
        self._tolerance = 1e-10 if self._vertex else 1e-7
        rows, columns, coefficients = program.terms()
        self._transposed = sparse.csr_array(
            (coefficients, (columns, rows)), (len(program.lower), len(program.row_lower))
        )

    @property
    def rates(self) -> Floats:
        return self._program.rates(self._solution.values)

    def cut(self, target: Floats) -> Cut | None:
        program, unit = self._program, self._program.unit[self._demands]
        program.row_lower[self._target_rows] = np.where(self._frozen, -np.inf, target[self._demands] / unit)
        self._solution = program.solve()
        shortfall = self._solution.values[self._shortfall]
        if shortfall <= self._tolerance:
            return None
        self._proof = self._solution.row_duals
        cost = np.zeros(len(target))
        cost[self._demands] = np.maximum(-self._proof[self._target_rows], 0.0) / unit
        return Cut(cost, shortfall)

    def freeze(self, target: Floats, ceiling: Floats) -> None:
        program, graph = self._program, self._program.graph
        charge = -self._proof[self._target_rows]
        charged = (charge > (1e-11 if self._vertex else 1e-4) * charge.max()) & ~self._frozen
        if not charged.any():
            raise SolverError(f"{program.solver} gave duals that name no bottleneck; try another solver")
        self._frozen |= charged
        ceiling[self._demands[charged]] = target[self._demands[charged]]

        # A floor is what the demand holds in a point known to be feasible, so the next LP is feasible too.
        values = np.maximum(self._solution.values[program.route_columns], 0.0)
        held = np.minimum(graph.per_demand(values), target / program.unit)[self._demands]
        program.row_lower[self._floor_rows[charged]] = held[charged] * (1 if self._vertex else 1 - self._tolerance)
        if self._vertex:
            self._bar_dear_routes(values, target, ceiling)

    def _bar_dear_routes(self, values: Floats, target: Floats, ceiling: Floats) -> None:
        """A route with a positive reduced cost carries nothing in any allocation that reaches this level."""
        program = self._program
        reduced_cost = (self._transposed @ self._proof)[program.route_columns]
        size = (abs(self._transposed) @ np.abs(self._proof))[program.route_columns]
        dear = (reduced_cost > 1e-7 * size + 1e-10) & (values <= self._tolerance)
        program.upper[program.route_columns[dear]] = 0.0
        remaining = program.graph.ceilings(program.upper[program.route_columns] > 0)
        np.minimum(ceiling, remaining, out=ceiling)
