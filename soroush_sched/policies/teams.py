"""The tree of teams, their weights, and how each shares among its own jobs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from soroush_sched.arrays import Ints
from soroush_sched.checks import check_number
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.policies.protocol import Teams

TEAM_POLICIES = ("fairness", "fifo")
EVERY_TEAM = "*"
SEPARATOR = "/"
NO_SHARES = 1e-12
"""Stands for a weight of 0 in a run's settings, where weights must be above 0. Slurm's accounts may have no shares."""


def make_teams(
    of_class: Ints, labels: Sequence[str], weights: Mapping[Any, float], policies: Mapping[Any, str]
) -> Teams:
    """The tree of the teams in `labels`, which `of_class` indexes, and of all the teams above them.

    A team that is not listed has weight 1, and the policy of the team above it.
    """
    paths = [_path(label) for label in labels]
    tree = list(dict.fromkeys(path[:depth] for path in paths for depth in range(1, len(path) + 1)))
    number = {path: position for position, path in enumerate(tree)}
    names = tuple(SEPARATOR.join(path) for path in tree)
    for name in (*weights, *policies):
        if name != EVERY_TEAM and _path(name) not in number:
            raise InputError(unknown_name("team", name, filter(None, names)))

    weight_of = {_path(name): 0.0 if weight == NO_SHARES else weight for name, weight in weights.items()}
    policy_of = {_path(name): policy for name, policy in policies.items()}
    policy_of[()] = policies.get(EVERY_TEAM, "fairness")
    for path in tree:
        policy_of.setdefault(path, policy_of[path[:-1]])
    return Teams(
        of_class=np.array([number[path] for path in paths], np.int64)[of_class],
        weight=np.array([weight_of.get(path, 1.0) for path in tree], np.float64),
        in_order=np.array([policy_of[path] == "fifo" for path in tree], np.bool_),
        names=names,
        parent=np.array([number.get(path[:-1], -1) for path in tree], np.int64),
    )


def levels_without_shares(teams: Teams, waiting_classes: Ints) -> Ints:
    """For each class, at how many levels of the tree its team has weight 0 and so must let others go first.

    A sub-team need not while no job with a weight waits beside it, since it then has its parent's place to itself.
    """
    has_rival = np.zeros(len(teams.parent) + 1, np.bool_)  # by parent; the last is the cluster, whose number is -1
    has_rival[-1] = True
    for team in np.unique(teams.of_class[waiting_classes]).tolist():
        has_rival[team] = True  # a team's own jobs weigh 1 beside its sub-teams
        while team >= 0:
            has_rival[teams.parent[team]] |= teams.weight[team] > 0
            team = teams.parent[team]
    levels = np.zeros(len(has_rival), np.int64)
    for team, parent in enumerate(teams.parent.tolist()):  # parents come first
        levels[team] = levels[parent] + (teams.weight[team] == 0 and has_rival[parent])
    return levels[teams.of_class]


def _path(name: object) -> tuple[str, ...]:
    parts = [part.strip() for part in str(name).split(SEPARATOR)]
    return tuple(filter(None, parts)) or ("",)


def parse_team_weights(given: str | Mapping[Any, float], may_be_zero: bool = False) -> dict[Any, float]:
    weights = {}
    for team, value in _entries(given, "team weights", "vision=2,speech=1").items():
        try:
            weights[team] = float(value)
        except (TypeError, ValueError):
            raise InputError(f"the weight of team {team!r} is {value!r}; give a number above 0") from None
        check_number(f"the weight of team {team!r}", weights[team], 0.0, strict=not may_be_zero)
    return weights


def parse_team_policies(given: str | Mapping[Any, str]) -> dict[Any, str]:
    """One word alone is the policy of every team."""
    if isinstance(given, str) and given and "=" not in given:
        given = {EVERY_TEAM: given}
    policies = _entries(given, "team policies", "fifo, or vision=fifo,speech=fairness")
    for policy in policies.values():
        if policy not in TEAM_POLICIES:
            raise InputError(unknown_name("team policy", policy, TEAM_POLICIES))
    return policies


def _entries(given: str | Mapping[Any, Any], what: str, example: str) -> dict[Any, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    parts = [part.rpartition("=") for part in str(given).split(",") if part.strip()]
    if not all(equals for _, equals, _ in parts):
        raise InputError(f"cannot read the {what} {given!r}; write them as in {example}")
    return {team.strip(): value.strip() for team, _, value in parts}
