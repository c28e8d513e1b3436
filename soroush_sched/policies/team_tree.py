"""The teams that have jobs now, as a tree in which only the leaves hold jobs."""

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints
from soroush_sched.policies.protocol import Teams

ROOT, CLUSTER = 0, -1  # the whole cluster as a node here, and as a parent in `Teams`


class TeamTree:
    """Nodes are numbered depth first, so those under `node` run from it up to `end[node]`.

    A team's own jobs are a leaf beside its sub-teams. A team with only one member is the same node as that member.
    """

    def __init__(self, teams: Teams, busy: Ints) -> None:
        self._teams, self._busy = teams, set(busy.tolist())
        self._sub_teams: dict[int, set[int]] = {}
        for team in self._busy:
            while team != CLUSTER:
                self._sub_teams.setdefault(int(teams.parent[team]), set()).add(team)
                team = int(teams.parent[team])

        self.leaf_of_team: Ints = np.zeros(len(teams.parent), np.int64)
        self._nodes: list[tuple[int, float, float]] = [(-1, 1.0, 1.0)]
        self._add_members(CLUSTER, ROOT)
        parent, weight, part = zip(*self._nodes, strict=True)
        self.parent: Ints = np.array(parent)
        self.weight: Floats = np.array(weight)
        self.slice: Floats = np.array(part)  # of every pool
        self.in_order: Flags = np.zeros(len(parent), np.bool_)
        self.in_order[self.leaf_of_team[busy]] = teams.in_order[busy]
        self.end: Ints = np.arange(len(parent)) + 1
        for node in range(len(parent) - 1, ROOT, -1):
            self.end[parent[node]] = max(self.end[parent[node]], self.end[node])

    def totals(self, by_leaf: Floats) -> Floats:
        """Along the last axis: for each node, the sum over the leaves under it."""
        up_to = by_leaf.cumsum(axis=-1)
        return np.asarray(up_to[..., self.end - 1] - up_to + by_leaf)

    def _add_members(self, team: int, node: int) -> None:
        sub_teams = sorted(self._sub_teams.get(team, ()))
        total = float(self._teams.weight[sub_teams].sum()) + (team in self._busy)
        slice_per_weight = self._nodes[node][-1] / total if total > 0 else 0.0
        if team in self._busy:
            self.leaf_of_team[team] = len(self._nodes)
            self._nodes.append((node, 1.0, slice_per_weight))
        for member in sub_teams:
            weight = float(self._teams.weight[member])
            self._nodes.append((node, weight, weight * slice_per_weight))
            while member not in self._busy and len(self._sub_teams[member]) == 1:
                (member,) = self._sub_teams[member]
            if member in self._sub_teams:
                self._add_members(member, len(self._nodes) - 1)
            else:
                self.leaf_of_team[member] = len(self._nodes) - 1
