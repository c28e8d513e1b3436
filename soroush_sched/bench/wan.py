"""Every method on Cogentco with gravity traffic at high load, beside the paper's claims (§4.2)."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from soroush_sched.allocators.methods import METHODS
from soroush_sched.allocators.metrics import efficiency, fairness, worst_part
from soroush_sched.allocators.model.problem import Problem
from soroush_sched.allocators.solve import Allocation, solve
from soroush_sched.arrays import Floats
from soroush_sched.bench.floors import quality
from soroush_sched.bench.rows import Row, faster, warm_seconds
from soroush_sched.errors import InputError
from soroush_sched.experiments.pop import solve_pop
from soroush_sched.wan.graphml import read_topology
from soroush_sched.wan.problem import wan_problem
from soroush_sched.wan.topology import DEFAULT_CAPACITY, Topology

HIGH_LOAD = 64
NODES, LINKS = 197, 243  # Cogentco's
SPEED_UP_CLAIMS = {"gb_paper": 4.5, "aw_paper": 21.0}
SAME_BINS = "swan on gb_paper's bins"
LEAST_GB_SPEED_UP, PRICED_SPEED_UP, PRICED_FAIRNESS = 2.0, 8.0, 0.98
ALL_PAIRS_SECONDS = 2.0  # for AW


class _Run(NamedTuple):
    utility: Floats  # in links' capacities, so that the floor of `fairness` is the paper's 0.01% of one
    seconds: float


def wan_suite(data: Path | None, quick: bool = False, seed: int = 0) -> Iterator[Row]:
    """`data` holds topology_zoo/Cogentco.graphml. Without it, a random network of the same size stands in."""
    if data is None:
        name, topology = "synthetic WAN", _synthetic_topology()
    else:
        name, topology = "Cogentco", read_topology(data / "topology_zoo" / "Cogentco.graphml", DEFAULT_CAPACITY)
    yield from _compare_methods(name, topology, *((150, 4) if quick else (2000, 16)), seed)
    if not quick:
        yield from _gb_on_more_pairs(name, topology, pairs=10_000, k=4)
    yield from _all_pairs(name, topology, pairs=1000 if quick else None)


def _compare_methods(name: str, topology: Topology, pairs: int, k: int, seed: int) -> Iterator[Row]:
    """The methods that solve an LP would take too long on all pairs."""
    problem = wan_problem(topology, k=k, scale=HIGH_LOAD, pairs=pairs, seed=seed)
    setting = _setting(name, topology, pairs, k)
    solvers: dict[str, Callable[[], Allocation]] = {method: partial(solve, problem, method) for method in METHODS}
    solvers["swan under POP in 2 parts"] = partial(solve_pop, problem, 2, "swan")
    solvers[SAME_BINS] = _swan_on_published_bins(problem)
    runs = {method: _run(solvers[method]) for method in (SAME_BINS, "danna")}
    exact = runs["danna"].utility
    for method, solver in solvers.items():
        try:
            run = runs[method] = runs.get(method) or _run(solver)
        except InputError as refusal:
            yield Row(f"{method}, {setting}", f"refused: {str(refusal).partition(';')[0]}")
            continue
        measured = f"fairness {fairness(run.utility, exact):.3f}, efficiency {efficiency(run.utility, exact):.3f}, "
        measured += f"worst demand {worst_part(run.utility, exact):.2f}, "
        yield _speed_row(method, setting, run, runs[SAME_BINS], measured)
    yield from _targets(setting, runs, exact)


def _targets(setting: str, runs: dict[str, _Run], exact: Floats) -> Iterator[Row]:
    swan_seconds, priced = runs["swan"].seconds, runs["priced"]
    yield faster(f"speed of gb, {setting}", runs["gb"].seconds, swan_seconds, "SWAN", LEAST_GB_SPEED_UP)
    yield faster(f"speed of priced, {setting}", priced.seconds, swan_seconds, "SWAN", PRICED_SPEED_UP)
    met = fairness(priced.utility, exact) >= PRICED_FAIRNESS
    yield Row(f"fairness of priced, {setting}", quality(priced.utility, exact), f"{PRICED_FAIRNESS}", met)
    for rivals in (("eb", "gb", "swan"), ("eb_paper", "gb_paper", SAME_BINS)):
        eb, gb, swan = (fairness(runs[method].utility, exact) for method in rivals)
        measured = "; ".join(f"{method}: {quality(runs[method].utility, exact)}" for method in rivals)
        yield Row(f"fairness of {rivals[0]}, {setting}", measured, "paper: fairer than GB and SWAN", eb > max(gb, swan))


def _swan_on_published_bins(problem: Problem) -> Callable[[], Allocation]:
    """Every weight is 1, so this is gb_paper's own U."""
    utility = solve(problem, "aw_paper").utility
    return partial(solve, problem, "swan", U=float(utility[utility > 0].min()))


def _gb_on_more_pairs(name: str, topology: Topology, pairs: int, k: int) -> Iterator[Row]:
    problem = wan_problem(topology, k=k, scale=HIGH_LOAD, pairs=pairs)
    swan = _run(_swan_on_published_bins(problem))
    for method in ("gb_paper", "gb"):
        yield _speed_row(method, _setting(name, topology, pairs, k), _run(partial(solve, problem, method)), swan)


def _all_pairs(name: str, topology: Topology, pairs: int | None) -> Iterator[Row]:
    problem, setting = wan_problem(topology, k=16, scale=HIGH_LOAD, pairs=pairs), _setting(name, topology, pairs, 16)
    for method in ("priced", "aw"):
        seconds = warm_seconds(partial(solve, problem, method), budget=3.0)
        work, measured = f"{method}, {setting}", f"{seconds:.3g} s on {len(problem.path_names):,} known paths"
        if method == "aw" and pairs is None:
            yield Row(work, measured, f"under {ALL_PAIRS_SECONDS:g} s", seconds < ALL_PAIRS_SECONDS, seconds)
        else:
            yield Row(work, measured, seconds=seconds)


def _run(solver: Callable[[], Allocation]) -> _Run:
    answers: list[Allocation] = []
    seconds = warm_seconds(lambda: answers.append(solver()), repeats=3, budget=2.0)
    return _Run(answers[-1].utility / DEFAULT_CAPACITY, seconds)


def _speed_row(method: str, setting: str, run: _Run, swan: _Run, note: str = "") -> Row:
    speed_up, claim = swan.seconds / run.seconds, SPEED_UP_CLAIMS.get(method)
    measured = f"{note}{run.seconds:.3g} s, {speed_up:,.2f}× SWAN's speed"
    if claim is None:
        return Row(f"{method}, {setting}", measured, seconds=run.seconds)
    return Row(f"{method}, {setting}", measured, f"paper: {claim:g}× SWAN's speed", speed_up >= claim, run.seconds)


def _setting(name: str, topology: Topology, pairs: int | None, k: int) -> str:
    every = len(topology.names) * (len(topology.names) - 1)
    return f"{name}, {'all' if pairs is None else f'{pairs:,} of'} {every:,} pairs, K = {k}"


def _synthetic_topology() -> Topology:
    """Random cities joined by the shortest tree, and by more links between near ones."""
    random = np.random.default_rng(0)
    places = random.random((NODES, 2))
    distance = np.triu(cdist(places, places))
    tree = minimum_spanning_tree(distance).toarray() > 0
    near = np.flatnonzero((distance > 0) & (distance < 0.15) & ~tree)
    links = np.append(np.flatnonzero(tree), random.choice(near, LINKS - (NODES - 1), replace=False))
    one, other = np.divmod(links, NODES)
    capacity = np.full(2 * LINKS, DEFAULT_CAPACITY)
    return Topology.from_links(list(map(str, range(NODES))), np.append(one, other), np.append(other, one), capacity)
