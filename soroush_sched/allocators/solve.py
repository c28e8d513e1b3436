"""Solve a `Problem` with any allocator."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from soroush_sched.allocators.methods import EXACT_METHODS, run_method
from soroush_sched.allocators.model.graph import Graph
from soroush_sched.allocators.model.grouping import group_demands
from soroush_sched.allocators.model.problem import Problem
from soroush_sched.arrays import Floats
from soroush_sched.errors import InputError, InputWarning

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Allocation:
    problem: Problem
    _route_rates: Floats = field(repr=False)

    @cached_property
    def utility(self) -> Floats:
        """The paper's f, for each demand in the problem's order."""
        return self.problem._graph.utilities(self._route_rates)

    @cached_property
    def load(self) -> Floats:
        """The fraction of each resource in use, in the problem's order."""
        return self.problem._graph.loads(self._route_rates)

    @cached_property
    def rates(self) -> "pd.DataFrame":
        """A row for each demand and path that carries anything: demand, path, rate and utility."""
        import pandas as pd

        problem, graph = self.problem, self.problem._graph
        used = np.flatnonzero(self._route_rates)
        return pd.DataFrame(
            {
                "demand": [problem.demand_names[demand] for demand in graph.route_demand[used].tolist()],
                "path": [problem.path_names[path] for path in problem._route_path[used].tolist()],
                "rate": self._route_rates[used],
                "utility": (self._route_rates * graph.routes.utility)[used],
            }
        )


def solve(problem: Problem, method: str = "exact", **options: Any) -> Allocation:
    """Share the problem's resources max-min fairly. `options` are the method's own, such as `alpha`."""
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not a {type(problem).__name__}; see Problem and read_problem")
    graph = problem._graph
    rates = solve_graph(graph, method, options)
    if method not in EXACT_METHODS and graph.coupling is not None and graph.coupling.binds(rates):
        message = (
            f"under the problem's constraints, {method} can leave a demand little or nothing; exact is fair under them"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return Allocation(problem, rates)


def solve_graph(graph: Graph, method: str, options: Mapping[str, object]) -> Floats:
    """A rate for each route, with each class of identical demands solved once."""
    classes, class_route = group_demands(graph)
    return run_method(classes, method, options)[class_route]
