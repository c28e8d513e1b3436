"""Each job's association. Without a site's own, the teams are the accounts, and their weights the shares."""

from collections.abc import Iterable

from soroush_sched.policies.teams import SEPARATOR
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.model.fair_tree import build_tree
from soroush_sched.slurm.site import ROOT, Association, Site

NO_USER = "(everyone)"


class Members:
    def __init__(self, scenario: Scenario, site: Site) -> None:
        self._by_teams = not site.associations
        self._has_teams = scenario.teams is not None
        associations = list(site.associations or _of_teams(scenario))
        self._accounts = Accounts(associations)
        self._account_of_team = {self._accounts.team(name): name for name in self._accounts.by_name}
        # Users and accounts that have been deleted since come back with one share.
        known = {(each.account, each.user) for each in associations if not each.partition}
        bound = {(each.account, each.user, each.partition.lower()) for each in associations}
        for team, user, partition in scenario.jobs[["team", "user", "partition"]].drop_duplicates().to_numpy():
            account, user = self._account_and_user(team, user)
            if (account, user) not in known and (account, user, partition.lower()) not in bound:
                associations.append(Association(account, user))
                known.add((account, user))
        named = {each.account if each.user else each.parent for each in associations}
        associations += [Association(name) for name in sorted(named - set(self._accounts.by_name))]
        self.tree, self.listed = build_tree(associations, site.half_life)
        self._number = {(each.account, each.user, each.partition.lower()): at for at, each in enumerate(self.listed)}

    def number(self, team: str, user: str, partition: str) -> int:
        """In the tree."""
        key = self._account_and_user(team, user)
        return self._number.get((*key, partition.lower())) or self._number[(*key, "")]

    def accounts_above(self, member: Association) -> list[Association]:
        """Nearest first, and root last."""
        names = [*self._accounts.lineage(member.account)[::-1], ROOT]
        return [self._accounts.by_name[name] for name in names if name in self._accounts.by_name]

    def _account_and_user(self, team: str, user: str) -> tuple[str, str]:
        user = self._accounts.user_name(user)
        return self._accounts.account_name(self._account(team, user)), user or NO_USER

    def _account(self, team: str, user: str) -> str:
        """A team is an account's name or its path, with or without the user at the end."""
        if self._by_teams:
            parts = filter(None, map(str.strip, team.split(SEPARATOR)))
            return _as_account(SEPARATOR.join(parts)) if self._has_teams else ROOT
        paths = (team, team.removesuffix(SEPARATOR + user))
        return next((self._account_of_team[path] for path in paths if path in self._account_of_team), paths[1] or ROOT)


def _as_account(team: str) -> str:
    """A name that is neither blank nor root."""
    return SEPARATOR + team


def _of_teams(scenario: Scenario) -> Iterable[Association]:
    if teams := scenario.teams:
        for name, parent, weight in zip(teams.names, teams.parent.tolist(), teams.weight.tolist(), strict=True):
            above = ROOT if parent < 0 else _as_account(teams.names[parent])
            yield Association(_as_account(name), parent=above, shares=weight)
