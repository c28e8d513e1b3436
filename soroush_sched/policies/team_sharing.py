"""Exact max-min fairness between teams, with sharing incentive.

Teams' holdings rise together, in proportion to their weights. That alone can leave a team worse off than on its own
slice of every pool: when another team's jobs need more of the fast GPUs or of the CPUs to hold as much, for example.
So the answer is checked against the slices. If a team loses, every job is first assured of what it would get on its
team's slice, and the holdings rise from there.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from soroush_sched.allocators.exact.filling import TeamFilling
from soroush_sched.allocators.exact.one_edge import fill_exactly, has_one_edge
from soroush_sched.allocators.model.graph import Graph, usable_part
from soroush_sched.arrays import Flags, Floats, Ints, sum_by
from soroush_sched.cluster.pool_graph import PoolGraph
from soroush_sched.policies.protocol import Teams
from soroush_sched.policies.team_tree import ROOT, TeamTree

AS_GOOD = 1 - 1e-7  # the LP's tolerance must not pass for a loss
ROUNDING = 1e-7  # of a job's time


@dataclass
class TeamMemory:
    """What one solve leaves for the next, in which most teams have the same jobs."""

    tree: TeamTree | None = None
    tree_key: tuple[bytes, ...] = ()
    on_slice: dict[int, tuple[bytes, Floats]] = field(default_factory=dict)  # by node: the problem and its answer
    prices: dict[int, list[Floats]] = field(default_factory=dict)

    def tree_of(self, teams: Teams, busy: Ints) -> TeamTree:
        key = tuple(array.tobytes() for array in (busy, teams.parent, teams.weight, teams.in_order))
        if self.tree is None or key != self.tree_key:
            self.tree, self.tree_key, self.on_slice = TeamTree(teams, busy), key, {}
        return self.tree


class TeamSharing:
    """One solve. A row holds its utility over its `unit`, for each of its jobs.

    Holdings are kept in two ledgers, one of GPU jobs and one of CPU-only jobs, and a team has its weight in each.
    """

    def __init__(
        self, pools: PoolGraph, unit: Floats, teams: Teams, team: Ints, memory: TeamMemory, solver: str | None
    ) -> None:
        self._pools, self._graph, self._demands = pools, pools.graph, pools.demands
        self._memory, self._solver, self._assured = memory, solver, teams.assured
        self._tree = memory.tree_of(teams, np.bincount(team).nonzero()[0])
        self._leaf = self._tree.leaf_of_team[team]
        self._holding_per_utility = self._demands.count / unit
        cpu_only = self._demands.need[:, 0] == 0
        self._ledgers = 2 if cpu_only.any() else 1
        self._account = self._leaf + cpu_only * len(self._tree.parent)  # a leaf, in one of the ledgers

    def solve(self, guesses: list[Floats]) -> tuple[Floats, list[Floats]]:
        """The rates and their prices, as `exact_with_prices` gives them."""
        rows, weight = np.arange(len(self._leaf)), self._tree.weight
        rates, prices = self._solve_under(ROOT, self._graph, rows, guesses)
        if not weight.all():  # teams of weight 0 share what the others cannot use
            filling = self._filling(rows, self._graph.utilities(rates), np.where(weight > 0, weight, 1.0))
            rates, prices = fill_exactly(self._graph, filling, prices, self._solver)
        if self._tree.has_weight_zero:  # a mechanism would take what rounding leaves them for a claim to a turn
            rates = np.where(rates > ROUNDING, rates, 0.0)
        return rates, prices

    def _solve_under(self, node: int, graph: Graph, rows: Ints, guesses: list[Floats]) -> tuple[Floats, list[Floats]]:
        """Share `graph`, which has the `rows` under `node` and its slice."""
        tree, assured = self._tree, np.zeros(len(self._leaf))
        rates, prices = fill_exactly(graph, self._filling(rows, assured, tree.weight), guesses, self._solver)
        if node == ROOT and tree.end[ROOT + 1] == tree.end[ROOT]:  # one top team has the whole cluster
            node += 1
        if not self._assured or tree.end[node] == node + 1 or self._holds_what_it_uses():
            return rates, prices
        got = np.zeros(len(self._leaf))
        got[rows] = graph.utilities(rates)
        if not self._some_team_loses(node, got):
            return rates, prices
        for member in np.flatnonzero(tree.parent == node).tolist():
            member_rows = self._rows_under(member)
            assured[member_rows] = self._on_slice(member, member_rows)
        return fill_exactly(graph, self._filling(rows, assured, tree.weight), prices, self._solver)

    def _filling(self, rows: Ints, assured: Floats, weight: Floats) -> TeamFilling:
        parent, in_order = self._tree.parent, self._tree.in_order
        if self._ledgers == 2:  # a copy of the tree, whose top teams hang from the same root
            parent = np.concatenate([parent, np.where(parent > ROOT, parent + len(parent), ROOT)])
            weight, in_order = np.tile(weight, 2), np.tile(in_order, 2)
        return TeamFilling(
            np.concatenate([parent, self._account[rows]]),
            np.concatenate([weight, self._claim[rows]]),
            in_order,
            self._holding_per_utility[rows],
            assured[rows],
        )

    def _holds_what_it_uses(self) -> bool:
        """With one resource, and holdings in proportion to the use of it, no team can lose."""
        if self._ledgers == 2 or not has_one_edge(self._graph):
            return False
        routes = self._graph.routes
        use_per_holding = routes.usage * self._demands.count / (routes.utility * self._holding_per_utility)
        return bool(use_per_holding.min() >= use_per_holding.max() * AS_GOOD)

    def _some_team_loses(self, node: int, got: Floats) -> bool:
        """A team loses if it holds less than on its slice, or if others keep one of its jobs from what it has there.

        A job may get less than there when its own team prefers its other jobs.
        """
        tree, below = self._tree, slice(node + 1, self._tree.end[node])
        unfilled = got < self._ceiling * AS_GOOD
        if not unfilled.any():
            return False
        by_leaf = self._by_leaf(got * self._holding_per_utility)
        held, kept_back = tree.totals(by_leaf), got < self._as_teams_would_divide(by_leaf) * AS_GOOD

        # Most teams are cleared without solving for their slices.
        may_hold_less = tree.totals(self._by_leaf(unfilled)) > 0
        may_hold_less[0] &= held[0] < tree.slice * self._most_gpu_holding * AS_GOOD
        suspect = (may_hold_less | (tree.totals(self._by_leaf(kept_back)) > 0))[:, below].any(axis=0)
        for team in (below.start + np.flatnonzero(suspect)).tolist():
            rows = self._rows_under(team)
            own = self._on_slice(team, rows)
            ledger = self._account[rows] // len(tree.parent)
            own_holding = sum_by(ledger, own * self._holding_per_utility[rows], self._ledgers)
            if (held[:, team] < own_holding * AS_GOOD).any() or (kept_back[rows] & (got[rows] < own * AS_GOOD)).any():
                return True
        return False

    def _by_leaf(self, by_row: Floats | Flags) -> Floats:
        """(ledgers, nodes)"""
        return sum_by(self._account, by_row.astype(np.float64), self._ledgers * len(self._tree.parent)).reshape(
            self._ledgers, -1
        )

    def _as_teams_would_divide(self, by_leaf: Floats) -> Floats:
        """The utilities if each leaf could turn what it holds into any GPUs that it liked."""
        filling = TeamFilling(
            np.concatenate([np.full(by_leaf.size, ROOT), self._account]),
            np.concatenate([by_leaf.ravel(), self._claim]),
            np.concatenate([self._tree.in_order] * self._ledgers),
            self._holding_per_utility,
            np.zeros(len(self._leaf)),
        )
        return filling.targets(1.0, self._ceiling)

    def _on_slice(self, node: int, rows: Ints) -> Floats:
        """The utilities of a team's rows when it has its slice to itself."""
        memory, capacity = self._memory, self._graph.capacity * self._tree.slice[node]
        problem = capacity.tobytes() + self._row_contents[rows].tobytes()
        if node not in memory.on_slice or memory.on_slice[node][0] != problem:
            graph = replace(_part_of(self._graph, rows), capacity=capacity)
            utilities = np.zeros(len(rows))
            if len(graph.routes.utility):
                guesses = [prices for prices in memory.prices.get(node, ()) if len(prices) == len(capacity)]
                rates, memory.prices[node] = self._solve_under(node, graph, rows, guesses)
                utilities = graph.utilities(rates)
            memory.on_slice[node] = problem, utilities
        return memory.on_slice[node][1]

    def _rows_under(self, node: int) -> Ints:
        return ((self._leaf >= node) & (self._leaf < self._tree.end[node])).nonzero()[0]

    @cached_property
    def _ceiling(self) -> Floats:
        return self._graph.ceilings()

    @cached_property
    def _claim(self) -> Floats:
        return self._demands.count * self._demands.priority

    @cached_property
    def _most_gpu_holding(self) -> float:
        """A bound on what all GPU jobs can hold together: each GPU goes to the job for which it counts most."""
        demands = self._demands
        if self._graph.coupling is not None:
            return np.inf
        gpus = demands.need[:, 0] * demands.count
        worth = demands.throughput * (self._holding_per_utility / np.where(gpus > 0, gpus, np.inf))[:, None]
        return float(worth.max(axis=0) @ demands.capacity[:, 0])

    @cached_property
    def _row_contents(self) -> Floats:
        demands = self._demands
        columns = (demands.throughput, self._pools.need, demands.spread, demands.kind, demands.count, self._claim)
        known = [column for column in columns if column is not None]
        return np.column_stack([*known, self._holding_per_utility, self._leaf])


def _part_of(graph: Graph, rows: Ints) -> Graph:
    """The graph of some rows, in which they can still share GPUs with one another."""
    if graph.coupling is None:
        return graph.take(rows, graph.count[rows])
    volume = np.zeros(len(graph.volume))
    volume[rows] = graph.volume[rows]
    alone = usable_part(replace(graph, volume=volume))[0]
    return replace(alone.take(rows, graph.count[rows]), coupling=alone.coupling)
