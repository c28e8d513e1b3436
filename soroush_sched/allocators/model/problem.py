"""A max-min fair allocation problem with names, checked when it is built."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat
from numbers import Real
from typing import Any, Self

import numpy as np

from soroush_sched.allocators.model.coupling import Coupling
from soroush_sched.allocators.model.graph import Graph, Routes, usable_part
from soroush_sched.arrays import Ints, starts, take_ranges
from soroush_sched.errors import InputError, unknown_name

SMALLEST, LARGEST = 1e-50, 1e50  # so that products of a few of them neither overflow nor vanish


class Problem:
    """Resources with capacities, paths that are lists of resources, and demands that can use some paths.

    Each demand is a mapping with `paths` (the utility of a unit of rate on each) and optionally `name`,
    `volume` (unlimited by default), `weight` (1) and `usage` (of each resource per unit of rate, 1).
    Each constraint has `terms`, a list of (demand, path, coefficient), and either `at_most` or `equals: 0`.
    """

    def __init__(
        self,
        resources: Mapping[str, float],
        paths: Mapping[str, Sequence[str]],
        demands: Sequence[Mapping[str, Any]],
        constraints: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        builder = _Builder(resources, paths)
        for position, demand in enumerate(_sequence(demands, "demands")):
            builder.add_demand(position, demand)
        graph = builder.graph(_sequence(constraints, "constraints"))
        self._adopt(graph, list(resources), list(paths), list(builder.demands), np.array(builder.path, np.int64))

    @classmethod
    def _from_graph(
        cls,
        graph: Graph,
        resources: Sequence[str],
        paths: Sequence[str],
        demands: Sequence[str],
        route_path: Ints,
    ) -> Self:
        """For the package's own builders, whose arrays are valid already."""
        problem = cls.__new__(cls)
        problem._adopt(graph, resources, paths, demands, route_path)
        return problem

    def _adopt(
        self,
        graph: Graph,
        resources: Sequence[str],
        paths: Sequence[str],
        demands: Sequence[str],
        route_path: Ints,
    ) -> None:
        self._graph, kept = usable_part(graph)
        self._route_path = route_path[kept]
        self.resource_names, self.path_names, self.demand_names = resources, paths, demands
        if np.isinf(ceilings := self._graph.ceilings()).any():
            raise InputError(
                f"demand {demands[int(ceilings.argmax())]!r} has no volume and a path that nothing limits; "
                "give it a volume, or the path a resource that it uses"
            )

    def __repr__(self) -> str:
        sizes = len(self.demand_names), len(self.path_names), len(self.resource_names)
        return "<Problem of {:,} demands, {:,} paths and {:,} resources>".format(*sizes)


class _Builder:
    def __init__(self, resources: Mapping[str, float], paths: Mapping[str, Sequence[str]]) -> None:
        self._capacity = [
            _number(value, f"the capacity of {name!r}", unlimited=True)
            for name, value in _mapping(resources, "resources").items()
        ]
        self._edges = {name: edge for edge, name in enumerate(resources)}
        self._paths = {name: position for position, name in enumerate(_mapping(paths, "paths"))}
        self._path_resources = {name: list(_sequence(path, f"path {name!r}")) for name, path in paths.items()}
        for name, path in self._path_resources.items():
            _check_names(path, self._edges, "resource", f"path {name!r}")
            if len(set(path)) < len(path):
                raise InputError(f"path {name!r} lists a resource twice; list it once and raise its `usage`")
        self.demands: dict[str, int] = {}
        self.path: list[int] = []
        self._weight: list[float] = []
        self._volume: list[float] = []
        self._utility: list[float] = []
        self._usage: list[float] = []
        self._start = [0]

    def add_demand(self, position: int, demand: Mapping[str, Any]) -> None:
        given_name = _mapping(demand, f"demand {position}").get("name")
        name = str(position if given_name is None else given_name)
        where = f"demand {name!r}"
        _check_names(demand, ("name", "paths", "volume", "weight", "usage"), "field", where)
        if self.demands.setdefault(name, position) != position:
            raise InputError(f"two demands are named {name!r}; give each its own name")
        self._volume.append(_number(demand.get("volume"), f"the volume of {where}", unlimited=True))
        self._weight.append(_number(demand.get("weight", 1), f"the weight of {where}", positive=True))
        usage = _numbers(demand.get("usage", {}), self._edges, "resource", f"the usage of {where}")
        utilities = _numbers(demand.get("paths"), self._paths, "path", f"`paths` of {where}")
        self._utility += utilities.values()
        self.path += map(self._paths.__getitem__, utilities)
        crossed = chain.from_iterable(map(self._path_resources.__getitem__, utilities))
        self._usage += map(usage.get, crossed, repeat(1.0))
        self._start.append(len(self._utility))

    def graph(self, constraints: Sequence[Mapping[str, Any]]) -> Graph:
        path_start = starts(np.array([len(path) for path in self._path_resources.values()], np.int64))
        path_edges = np.array([self._edges[name] for path in self._path_resources.values() for name in path], np.int64)
        hop_start, hops = take_ranges(path_start, np.array(self.path, np.int64))
        capacity, weight, volume, utility, usage = (
            np.array(part, np.float64)
            for part in (self._capacity, self._weight, self._volume, self._utility, self._usage)
        )
        routes = Routes(np.array(self._start, np.int64), utility, hop_start, path_edges[hops], usage)
        coupling = self._coupling(constraints) if constraints else None
        return Graph(capacity, weight, volume, np.ones(len(weight)), routes, coupling)

    def _coupling(self, constraints: Sequence[Mapping[str, Any]]) -> Coupling:
        terms: dict[tuple[int, int], float] = {}
        bounds = []
        for row, constraint in enumerate(constraints):
            where = f"constraint {row}"
            _check_names(_mapping(constraint, where), ("terms", "at_most", "equals"), "field", where)
            if ("at_most" in constraint) == ("equals" in constraint) or constraint.get("equals", 0) != 0:
                raise InputError(f"{where} needs either `at_most` or `equals: 0`, so that zero rates obey it")
            bounds.append(_number(constraint.get("at_most", 0), f"`at_most` of {where}"))
            for term in _sequence(constraint.get("terms"), f"`terms` of {where}"):
                route, coefficient = self._term(term, where)
                terms[row, route] = terms.get((row, route), 0.0) + coefficient
        terms = {key: value for key, value in terms.items() if value}
        row_of, route_of = np.array(list(terms), np.int64).reshape(-1, 2).T
        is_equality = np.array(["equals" in constraint for constraint in constraints])
        coefficients = np.array(list(terms.values()))
        return Coupling(row_of, route_of, coefficients, np.array(bounds), is_equality)

    def _term(self, term: Any, where: str) -> tuple[int, float]:
        if len(_sequence(term, f"a term of {where}")) != 3 or not isinstance(term[2], Real):
            raise InputError(f"{where} has the term {term!r}; write [demand, path, coefficient]")
        demand, path, coefficient = term
        _check_names([demand], self.demands, "demand", where)
        _check_names([path], self._paths, "path", where)
        _number(abs(coefficient), f"the size of a coefficient in {where}")
        first, last = self._start[self.demands[demand] : self.demands[demand] + 2]
        if self._paths[path] not in self.path[first:last]:
            raise InputError(f"{where}: demand {demand!r} does not use path {path!r}; add it to its `paths`")
        return self.path.index(self._paths[path], first, last), float(coefficient)


def _number(value: Any, what: str, positive: bool = False, unlimited: bool = False) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if unlimited and (value is None or (is_number and value == math.inf)):
        return math.inf
    if not is_number or not (SMALLEST <= value <= LARGEST or (value == 0 and not positive)):
        allowed = "a positive number" if positive else "0 or a positive number"
        allowed += " without quotes" * isinstance(value, str)
        raise InputError(f"{what} is {value!r}; give {allowed}, between {SMALLEST:g} and {LARGEST:g}")
    return float(value)


def _numbers(given: Any, known: Mapping[str, int], kind: str, what: str) -> Mapping[str, float]:
    """A mapping from known names to valid numbers. The usual case is told without a call for each number."""
    if not _mapping(given, what).keys() <= known.keys():
        _check_names(given, known, kind, what)
    values = given.values()
    plain = given and set(map(type, values)) <= {int, float, np.float64}
    if not (plain and min(values) >= SMALLEST and sum(values) <= LARGEST):  # a NaN fails the sum
        for name, value in given.items():
            _number(value, f"{name!r} in {what}")
    return dict(given)


def _mapping(value: Any, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} is {_brief(value)}; give a mapping from names to values")
    return value


def _sequence(value: Any, what: str) -> Sequence[Any]:
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise InputError(f"{what} is {_brief(value)}; give a list")
    return value


def _brief(value: Any) -> str:
    return "missing" if value is None else f"a {type(value).__name__}"


def _check_names(names: Iterable[Any], known: Mapping[str, Any] | tuple[str, ...], kind: str, where: str) -> None:
    for name in names:
        if isinstance(name, list | dict) or name not in known:
            raise InputError(f"{where}: {unknown_name(kind, name, map(str, known))}")
