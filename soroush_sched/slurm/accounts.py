"""The tree of accounts, and the nested teams that stand for it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from soroush_sched.errors import InputError
from soroush_sched.policies.teams import NO_SHARES, SEPARATOR
from soroush_sched.slurm.site import ROOT, Association, Spelling

FEW_SHARES = 1e-3
"""Stands for none where an account's own users are set against its sub-accounts: a team's own jobs cannot weigh 0."""


class Accounts:
    """An account that the associations lack, such as one that has been deleted since, is under root with one share."""

    def __init__(self, associations: Sequence[Association]) -> None:
        self.by_name = {each.account: each for each in associations if not each.user}
        self.users: dict[str, dict[str, Association]] = defaultdict(dict)
        self.account_name = Spelling([ROOT, *(each.account for each in associations)])
        self.user_name = Spelling(each.user for each in associations)
        self._children: dict[str, list[str]] = defaultdict(list)
        for each in associations:
            if each.user:
                self.users[each.account].setdefault(each.user, each)
            elif each.account != ROOT:
                self._children[each.parent].append(each.account)
        for name in self.by_name:
            self.lineage(name)

    def lineage(self, account: str) -> list[str]:
        """From the top down to the account itself, without root."""
        names: list[str] = []
        while account != ROOT:
            if account in names:
                raise InputError(f"account {account!r} is among its own parents; correct its ParentName")
            names.append(account)
            account = self.by_name[account].parent if account in self.by_name else ROOT
        return names[::-1]

    def team(self, account: str, user: str = "") -> str:
        """Such as `language/nlp`, or with a user, `language/nlp/ada`. Root's own users are in the team `root`."""
        account, user = self.account_name(account), self.user_name(user)
        return SEPARATOR.join([*(self.lineage(account) or [ROOT]), *filter(None, [user])])

    def team_weights(self, members: Iterable[tuple[str, str]]) -> dict[str, float]:
        """For the teams of these accounts and users, and all teams above them. A blank user is the whole account."""
        members = [(self.account_name(account), self.user_name(user)) for account, user in members]
        whole = {account for account, user in members if not user}
        weights = {}
        for account, user in members:
            parent = ROOT
            for name in self.lineage(account) or [ROOT]:
                # Beside its sub-teams a team's own jobs weigh 1, so the sub-teams' shares are scaled to match.
                scale = self._shares_of_users(parent) if parent in whole and parent != ROOT else 1.0
                weights[self.team(name)], parent = self._shares(name) / (scale or FEW_SHARES) or NO_SHARES, name
            if user:
                weights[self.team(account, user)] = self._user_shares(account, user) or NO_SHARES
        return weights

    def _shares(self, account: str) -> float:
        """An account that goes by its parent's shares is no level of Fair Tree, so it has those of its members."""
        if account == ROOT:
            return self._shares_of_users(ROOT)
        shares = self.by_name[account].shares if account in self.by_name else 1.0
        if shares is None:
            own = self._shares_of_users(account) if self.users[account] else 0.0
            return own + sum(map(self._shares, self._children[account]))
        return shares

    def _shares_of_users(self, account: str) -> float:
        return sum(self._user_shares(account, user) for user in self.users[account] or [""])

    def _user_shares(self, account: str, user: str) -> float:
        shares = self.users[account][user].shares if user in self.users[account] else None
        return 1.0 if shares is None else shares
