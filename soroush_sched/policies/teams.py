"""The weights of teams, and how each shares among its own jobs."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from soroush_sched.arrays import Ints
from soroush_sched.checks import check_number
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.policies.protocol import Teams

TEAM_POLICIES = ("fairness", "fifo")
EVERY_TEAM = "*"


def make_teams(
    of_class: Ints, names: Sequence[Hashable], weights: Mapping[Any, float], policies: Mapping[Any, str]
) -> Teams:
    """A team that is not listed has weight 1 and shares fairly."""
    default = policies.get(EVERY_TEAM, "fairness")
    in_order = np.array([policies.get(name, default) == "fifo" for name in names], np.bool_)
    return Teams(of_class, np.array([weights.get(name, 1.0) for name in names], np.float64), in_order)


def parse_team_weights(given: str | Mapping[Any, float]) -> dict[Any, float]:
    weights = {}
    for team, value in _entries(given, "team weights", "vision=2,speech=1").items():
        try:
            weights[team] = float(value)
        except (TypeError, ValueError):
            raise InputError(f"the weight of team {team!r} is {value!r}; give a number above 0") from None
        check_number(f"the weight of team {team!r}", weights[team], 0.0, strict=True)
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
