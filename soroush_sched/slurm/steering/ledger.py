"""What each account has lately received and been entitled to, as means that fade like those of `batch`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from soroush_sched.arrays import Floats, sum_by
from soroush_sched.slurm.steering.jobs import ENDED, SET_ASIDE, Jobs
from soroush_sched.slurm.steering.shares import AccountKey, Demand

REMEMBERED_HALF_LIVES = 4
HISTORY_CELLS = 16
"""The shares of the past are solved for so many stretches of time, which each weigh the same in the means."""


def _no_promises() -> pd.DataFrame:
    return pd.DataFrame(columns=["share", "due", "owed_seconds"], dtype=float)


@dataclass(frozen=True)
class Ledger:
    half_life: float
    booked_to: float
    means: dict[AccountKey, tuple[float, float]] = field(default_factory=dict)
    """Received and entitled, in average GPUs."""
    promises: pd.DataFrame = field(default_factory=_no_promises)
    """By job id: its `share` and `due` since `booked_to`, and its `owed_seconds` until then."""

    def with_history(self, jobs: Jobs, demand: Demand, now: float) -> Self:
        """Book the time up to `now` from the accounting records."""
        arrives, leaves = self._lives(jobs, now)
        entitled = np.zeros(len(jobs))
        first = float(arrives.min(initial=now, where=leaves > arrives))
        weights = np.linspace(0.5 ** ((now - first) / self.half_life), 1.0, HISTORY_CELLS + 1)
        for start, end in pairwise(now + self.half_life * np.log2(weights)):
            since, until = arrives.clip(start, end), leaves.clip(start, end)
            present = until > since
            due = demand.shares(present, (until - since)[present] / (end - start))[1]
            entitled += due * self._weight(since, until, now)
        return self._booked(demand, self._received(jobs, demand, now), entitled, now)

    def with_queue(self, jobs: Jobs, demand: Demand, share: Floats, due: Floats, now: float) -> Self:
        """Book the time since the last cycle at the shares of then, and a newcomer's at those of now."""
        job_ids = pd.Index(jobs.requests["job_id"].to_numpy(object), dtype=object)
        before = self.promises.reindex(job_ids)
        is_new = before["share"].isna().to_numpy()
        arrives, leaves = self._lives(jobs, now)
        received = self._received(jobs, demand, now)
        entitled = np.where(is_new, due, before["due"]) * self._weight(arrives, leaves, now)
        came_and_went = is_new & (jobs.status["state"] == ENDED).to_numpy()
        entitled[came_and_went] = received[came_and_went]

        waited = np.nan_to_num(now - jobs.status["eligible"].to_numpy(float)).clip(min=0.0)
        owed = np.where(is_new, share * waited, before["owed_seconds"] + before["share"] * (leaves - arrives))
        promises = pd.DataFrame({"share": share, "due": due, "owed_seconds": owed}, index=job_ids)
        return replace(self._booked(demand, received, entitled, now), promises=promises)

    def of(self, accounts: Sequence[AccountKey]) -> tuple[Floats, Floats]:
        received, entitled = np.reshape([self.means.get(key, (0.0, 0.0)) for key in accounts], (-1, 2)).T
        return received, entitled

    def _lives(self, jobs: Jobs, now: float) -> tuple[Floats, Floats]:
        """The part of the unbooked time in which each job wanted to run."""
        status = jobs.status
        arrives = status["eligible"].where(status["state"] != SET_ASIDE).fillna(now).to_numpy(float)
        arrives = arrives.clip(self.booked_to, now)
        return arrives, status["end"].fillna(now).to_numpy(float).clip(arrives, now)

    def _received(self, jobs: Jobs, demand: Demand, now: float) -> Floats:
        start = jobs.status["start"].fillna(now).to_numpy(float).clip(self.booked_to, now)
        return demand.holding * self._weight(
            start, jobs.status["end"].fillna(now).to_numpy(float).clip(start, now), now
        )

    def _weight(self, since: Floats, until: Floats, now: float) -> Floats:
        """How much these stretches of time count in a mean that is taken now."""
        return np.asarray(np.exp2((until - now) / self.half_life) - np.exp2((since - now) / self.half_life))

    def _booked(self, demand: Demand, received: Floats, entitled: Floats, now: float) -> Self:
        left = math.exp2((self.booked_to - now) / self.half_life)
        means = {key: (left * got, left * owed) for key, (got, owed) in self.means.items()}
        totals = (sum_by(demand.account, amounts, len(demand.accounts)).tolist() for amounts in (received, entitled))
        for key, got, owed in zip(demand.accounts, *totals, strict=True):
            earlier_got, earlier_owed = means.get(key, (0.0, 0.0))
            means[key] = (earlier_got + got, earlier_owed + owed)
        return replace(self, booked_to=now, means=means)
