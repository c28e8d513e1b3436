"""Equation 5, FeasibleAlloc: the rows that every LP over a graph starts from."""

import numpy as np
from numpy.typing import ArrayLike

from soroush_sched.allocators.lp.program import Program
from soroush_sched.allocators.lp.solvers import Solution
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.arrays import Flags, Floats, Ints, starts

LONG_ROUTE = 5  # hops
MOST_SIMPLEX_SIZE = 5000  # rows and columns together
MOST_FACTORED_EDGES = 256


class FeasibleProgram(Program):
    """The first columns are the routes' utilities, each as a multiple of its demand's `unit`.

    With a unit near what the demand will get, and edges and volumes as fractions of themselves, a solver's
    absolute tolerances mean the same for every demand, whatever the user's units and weights. With
    `rescale` off, columns are plain rates and edges keep their own units.
    """

    def __init__(self, graph: Graph, unit: Floats, solver: str | None = None, rescale: bool = True) -> None:
        super().__init__(solver)
        routes, demand = graph.routes, graph.route_demand
        self.graph = graph
        self.unit = np.where(unit > 0, unit, 1.0)
        self.route_columns = self.add_columns(len(demand))
        self.rate_per_column = rate = self.unit[demand] / routes.utility if rescale else np.ones(len(demand))
        self.units_per_column = rate * routes.utility / self.unit[demand]

        crossed = np.bincount(routes.edge, minlength=len(graph.capacity)) > 0
        edge_scale = graph.edge_scale if rescale else np.ones(len(graph.capacity))
        rows = self.add_rows(int(crossed.sum()), upper=graph.capacity[crossed] * edge_scale[crossed])
        load = routes.usage * (rate * graph.count[demand])[graph.hop_route] * edge_scale[routes.edge]
        self.add_terms(rows[starts(crossed)[routes.edge]], graph.hop_route, load)

        self.has_routes: Flags = np.diff(routes.start) > 0
        self.has_volume: Flags = self.has_routes & np.isfinite(graph.volume)
        self.volume_rows = self.add_demand_rows(self.has_volume, upper=1.0, terms=rate / graph.volume[demand])

        if (coupling := graph.coupling) is not None:
            coefficient = coupling.coefficient * rate[coupling.route]
            scale = np.zeros(len(coupling.bound))
            np.maximum.at(scale, coupling.row, np.abs(coefficient))
            used = scale > 0
            lower = np.where(coupling.is_equality[used], 0.0, -np.inf)
            rows = self.add_rows(len(lower), lower, coupling.bound[used] / scale[used])
            self.add_terms(rows[starts(used)[coupling.row]], coupling.route, coefficient / scale[coupling.row])

    def add_demand_rows(
        self,
        chosen: Flags,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        terms: Floats | None = None,
    ) -> Ints:
        """A row for each chosen demand that sums its columns: unless `terms` weigh them, its utility in units."""
        rows = self.add_rows(int(chosen.sum()), lower, upper)
        columns = np.flatnonzero(chosen[self.graph.route_demand])
        row_of_column = rows[starts(chosen)[self.graph.route_demand[columns]]]
        self.add_terms(row_of_column, columns, (self.units_per_column if terms is None else terms)[columns])
        return rows

    def set_floors(self, chosen: Flags, floor: Floats) -> None:
        """The least utility of each chosen demand, in units. For one with a single route, that needs no row."""
        start = self.graph.routes.start
        single = np.diff(start) == 1
        column = start[:-1][chosen & single]
        self.lower[column] = floor[single[chosen]] / self.units_per_column[column]
        self.add_demand_rows(chosen & ~single, floor[~single[chosen]])

    def main_columns(self, rates: Floats) -> Ints:
        """For each demand that has routes, the column of the one with the highest of these rates."""
        return np.lexsort((rates, self.graph.route_demand))[self.graph.routes.start[1:][self.has_routes] - 1]

    def solve_once(self, long_columns: bool = False, bound_routes: bool = False) -> Solution:
        """For an LP that will not change, by the method that is fastest for its shape.

        Long routes, as in a WAN, and many edges both make an interior-point method's factors dense, and then the
        simplex method wins. `long_columns` slow that down too, which leaves HiGHS's iterative interior-point method.
        `bound_routes` repeats each volume as a bound on its routes, which lets the dual method take longer steps.
        """
        self.highs_options["simplex_scale_strategy"] = 0  # the rows are scaled already
        columns, rows = len(self.lower), len(self.row_lower)
        if len(self.graph.routes.edge) >= LONG_ROUTE * len(self.route_columns):
            return self._solve_with_bounds(bound_routes)
        if columns > 2 * rows:  # mostly bins, which the dual method crosses many at a time
            self.first_vertex = None
        if columns + rows > MOST_SIMPLEX_SIZE and len(self.graph.capacity) <= MOST_FACTORED_EDGES:
            # Rescaled LPs seldom need iterative refinement, which takes a quarter of ECOS's time.
            return self.solve_interior(({"nitref": 0}, {}))
        if columns + rows > MOST_SIMPLEX_SIZE and long_columns:
            self.first_vertex = None
            self.highs_options |= {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": 1e-7}
        return self._solve_with_bounds(bound_routes)

    def _solve_with_bounds(self, bound_routes: bool) -> Solution:
        if bound_routes:
            self.upper[self.route_columns] = self.graph.volume[self.graph.route_demand] / self.rate_per_column
        return self.solve()

    def rates(self, values: Floats) -> Floats:
        return self.graph.trim(values[self.route_columns] * self.rate_per_column)
