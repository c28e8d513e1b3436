"""What steering would change and why, and how a job or an account stands."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import typer

from soroush_sched.cli.console import print_table
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.experiments.allocate import CEILING, OPTIONS, allocate
from soroush_sched.policies.teams import SEPARATOR
from soroush_sched.slurm.steering.jobs import PENDING, RUNNING
from soroush_sched.slurm.steering.journal import Change
from soroush_sched.slurm.steering.plan import Plan
from soroush_sched.slurm.steering.steerer import Cycle, Steerer

_AMOUNTS = ("due", "holding", "entitled", "received")
_NOTHING = "nothing"


def print_changes(steerer: Steerer, cycle: Cycle) -> None:
    if not cycle.plan or not cycle.changes:
        typer.echo("Dry run: nothing to change.")
        return
    standing = _Standing(steerer, cycle.plan)
    rows = [standing.change_row(change) for change in cycle.changes]
    print_table(["job", "account", "place", "SiteFactor", "Prefer", "why"], rows, left=(0, 1, 4, 5))
    typer.echo()
    headings = ["account", "share\nnow", "holds\nnow", "share\nlately", "received\nlately", "limited by"]
    print_table(headings, standing.account_rows(), left=(0, 5))
    typer.echo("\nAmounts are in average GPUs. Dry run: nothing was changed; --apply would make these changes.")


def print_explanations(steerer: Steerer, cycle: Cycle, subjects: list[str]) -> None:
    if not cycle.plan:
        raise InputError("the queue is empty, so no job or account has a share now")
    standing = _Standing(steerer, cycle.plan)
    for subject in subjects:
        typer.echo("".join(filter(str.isprintable, standing.sentence(subject))))


class _Standing:
    def __init__(self, steerer: Steerer, plan: Plan) -> None:
        assert steerer.live
        self._plan, self._terms, self._tree = plan, steerer.terms, steerer.live.accounts
        self._jobs = plan.demand.scenario.jobs.join(plan.jobs.status)
        self._row = dict(zip(self._jobs["job_id"], self._jobs.index, strict=True))
        self._place = {row: place for place, row in enumerate(plan.order.tolist(), start=1)}

    @cached_property
    def _limits(self) -> pd.Series:
        """For each job that runs or could, as `allocate` names it."""
        active = self._plan.jobs.requests[self._jobs["state"].isin([PENDING, RUNNING])]
        if active.empty:
            return pd.Series([], dtype=object)
        cluster = self._plan.nodes.cluster
        trace, options = self._terms.teams_of(active.reset_index(drop=True), self._tree, cluster)
        shared = {name: value for name, value in options.items() if name in OPTIONS}
        limits = allocate(trace, cluster, throughputs=self._terms.table, **shared).jobs["limited_by"]
        return limits.replace(CEILING, _NOTHING).set_axis(active.index)

    def change_row(self, change: Change) -> list[object]:
        row = self._row[change.job_id]
        if self._jobs.at[row, "bad_constraints"]:
            why = "Slurm holds it for its Prefer"
        elif change.factor == 0:
            why = "has started" if self._jobs.at[row, "state"] == RUNNING else "is no longer at the head"
        elif self._plan.in_slurms_place[row]:
            why = "keeps the place that Slurm gives it"
        else:
            why = f"share {self._share(row)}; limited by {self._limits.get(row, _NOTHING)}"
            why += "; fits on idle GPUs" * bool(self._plan.starts_now[row])
        factor = "" if change.factor is None else change.factor
        prefer = "" if change.prefer is None else change.prefer or "(none)"
        return [change.job_id, self._jobs.at[row, "team"], self._place.get(row, ""), factor, prefer, why]

    def account_rows(self) -> list[list[object]]:
        rows: list[list[object]] = []
        for number, key in enumerate(self._plan.demand.accounts):
            if (jobs := self._plan.demand.account == number).any():
                amounts = [f"{self._plan.accounts[name][number]:,.2f}" for name in _AMOUNTS]
                rows.append([key.team + " (CPU-only)" * key.cpu_only, *amounts, self._commonest_limit(jobs)])
        return sorted(rows, key=lambda row: str(row[0]))

    def sentence(self, subject: str) -> str:
        if subject in self._row:
            return self._of_job(self._row[subject], self._jobs.loc[self._row[subject]])
        # An array's id stands for its first task that is still there.
        if task := next((job_id for job_id in self._row if job_id.startswith(f"{subject}_")), None):
            return self.sentence(task)
        teams = {key.team for key in self._plan.ledger.means}
        under = {team for team in teams if f"{SEPARATOR}{subject}{SEPARATOR}" in f"{SEPARATOR}{team}{SEPARATOR}"}
        if under:
            return self._of_teams(subject, under)
        if subject in self._tree.by_name:
            return f"Account {subject} has had no jobs lately, so it has no share and has received nothing."
        if subject[:1].isdecimal():
            raise InputError(f"job {subject!r} is not in the queue; give an id as squeue shows it")
        raise InputError(unknown_name("account", subject, self._tree.by_name))

    def _of_job(self, row: int, job: Any) -> str:
        name = f"Job {job['job_id']} of {job['team']}" + (f" ({job['job_type']})" if job["job_type"] else "")
        if row not in self._limits.index:
            return f"{name} has no share, since it has ended, is held, or waits for something other than its turn."
        if self._plan.in_slurms_place[row]:
            return f"{name} keeps the place that Slurm gives it, since steering cannot tell when its request would fit."
        owed = self._plan.ledger.promises["owed_seconds"].iloc[row]
        ran = 0.0 if np.isnan(job["start"]) else max(self._plan.ledger.booked_to - job["start"], 0.0)
        where = f"is number {self._place[row]:,} in the order" if row in self._place else f"is {job['state']}"
        return (
            f"{name} {where}: its share of the time is {self._share(row)}, it has received {ran:,.0f} s "
            f"of the {owed:,.0f} s that it was entitled to, and it is limited by {self._limits[row]}."
        )

    def _of_teams(self, name: str, teams: set[str]) -> str:
        """CPU-only jobs count only for an account that has no others."""
        plan = self._plan
        keys = [key for key in plan.ledger.means if key.team in teams]
        cpu_only = not any(any(plan.ledger.means[key]) for key in keys if not key.cpu_only) and any(
            any(plan.ledger.means[key]) for key in keys
        )
        keys = [key for key in keys if key.cpu_only == cpu_only]
        own = np.array([key in keys for key in plan.demand.accounts], np.bool_)
        received, entitled = (amounts.sum() for amounts in plan.ledger.of(keys))
        return (
            f"Account {name} has a share of {plan.accounts['due'][own].sum():,.2f} average GPUs"
            f"{', in CPUs and memory,' * cpu_only} and holds {plan.accounts['holding'][own].sum():,.2f}; lately it "
            f"has received {received:,.2f} of the {entitled:,.2f} that it was entitled to, "
            f"and it is limited by {self._commonest_limit(own[plan.demand.account])}."
        )

    def _share(self, row: int) -> str:
        shares = zip(self._plan.shares[row], self._plan.demand.scenario.pools.gpu_types, strict=True)
        return " and ".join(f"{share:.2g} on {name}" for share, name in shares if share > 1e-6) or "0"

    def _commonest_limit(self, jobs: np.ndarray) -> str:
        counts = Counter(self._limits[jobs[self._limits.index]])
        del counts[_NOTHING]
        return str(counts.most_common(1)[0][0]) if counts else _NOTHING
