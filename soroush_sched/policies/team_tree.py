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
                above = int(teams.parent[team])
                if above >= team:  # a policy may have changed its own copy, and a circle would never end
                    raise ValueError(f"team {team} has the parent {above}, but a parent's number must be lower")
                self._sub_teams.setdefault(above, set()).add(team)
                team = above

        self.has_weight_zero = not teams.weight.all()
        self.leaf_of_team: Ints = np.zeros(len(teams.parent), np.int64)
        self._nodes: list[tuple[int, float, float]] = [(-1, 1.0, 1.0)]
        self._filled_in_order: list[int] = []
        self._add_members(CLUSTER, ROOT)
        parent, weight, part = zip(*self._nodes, strict=True)
        self.parent: Ints = np.array(parent)
        self.weight: Floats = np.array(weight)
        self.slice: Floats = np.array(part)  # of every pool
        self.in_order: Flags = np.zeros(len(parent), np.bool_)
        self.in_order[self.leaf_of_team[busy]] = teams.in_order[busy]
        self.in_order[self._filled_in_order] = True
        self.end: Ints = np.arange(len(parent)) + 1
        for node in range(len(parent) - 1, ROOT, -1):
            self.end[parent[node]] = max(self.end[parent[node]], self.end[node])

    def totals(self, by_leaf: Floats) -> Floats:
        """Along the last axis: for each node, the sum over the leaves under it."""
        up_to = by_leaf.cumsum(axis=-1)
        return np.asarray(up_to[..., self.end - 1] - up_to + by_leaf)

    def _add_members(self, team: int, node: int) -> None:
        weights = {member: float(self._teams.weight[member]) for member in sorted(self._sub_teams.get(team, ()))}
        own = team if team in self._busy else None
        weighted = {member: weight for member, weight in weights.items() if weight > 0}
        unweighted = {member: 1.0 for member in weights if member not in weighted}
        if own is None and not weighted:
            self._add_group(node, None, unweighted)
        elif team == CLUSTER or not unweighted:
            self._add_group(node, own, weights)
        else:  # sub-teams of weight 0 share what the rest of their team cannot use
            self._filled_in_order.append(node)
            self._add_group(self._add_node(node, 1.0, self._nodes[node][-1]), own, weighted)
            self._add_group(self._add_node(node, 1.0, 0.0), None, unweighted)

    def _add_group(self, node: int, own: int | None, weights: dict[int, float]) -> None:
        """Under `node`, a leaf for the jobs of the team `own`, and some sub-teams."""
        total = sum(weights.values()) + (own is not None)
        slice_per_weight = self._nodes[node][-1] / total if total > 0 else 0.0
        if own is not None:
            self.leaf_of_team[own] = self._add_node(node, 1.0, slice_per_weight)
        for member, weight in weights.items():
            below = self._add_node(node, weight, weight * slice_per_weight)
            while member not in self._busy and len(self._sub_teams[member]) == 1:
                (member,) = self._sub_teams[member]
            if member in self._sub_teams:
                self._add_members(member, below)
            else:
                self.leaf_of_team[member] = below

    def _add_node(self, parent: int, weight: float, part: float) -> int:
        self._nodes.append((parent, weight, part))
        return len(self._nodes) - 1
