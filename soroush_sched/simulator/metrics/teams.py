"""The tables of teams: what each received in all, and the GPUs that it held over time."""

import numpy as np
import pandas as pd

from soroush_sched.arrays import Floats, sum_by
from soroush_sched.simulator.mechanisms.base import Mechanism
from soroush_sched.simulator.metrics.jobs import received_fairness
from soroush_sched.simulator.progress import SECONDS_PER_HOUR
from soroush_sched.simulator.result import blank_table


def team_table(mechanism: Mechanism, jobs: pd.DataFrame) -> pd.DataFrame:
    """A row for each team that has measured jobs of its own. Work is in hours of an average GPU."""
    scenario, classes = mechanism.scenario, mechanism.scenario.classes
    if not jobs["measured"].any():
        return blank_table("teams")
    job_class = classes.of_job[: len(jobs)]
    steps_per_hour = classes.demands().fair_units(scenario.settings.weights)[job_class] * SECONDS_PER_HOUR
    work = (jobs["steps_done"] / steps_per_hour).where(jobs["received"].notna())
    rows = jobs[["jct", "wait", "received"]].assign(work=work, entitled=work / jobs["received"])
    teams = rows.assign(number=classes.team[job_class])[jobs["measured"]].groupby("number")
    numbers = teams.size().index.to_numpy()

    hours = mechanism.books.team_types[numbers] / SECONDS_PER_HOUR
    has_gpus = scenario.pools.per_type(scenario.pools.capacity()[:, 0]) > 0
    by_type = {f"gpu_hours:{scenario.pools.gpu_types[each]}": hours[:, each] for each in np.flatnonzero(has_gpus)}
    table = pd.DataFrame(
        {
            "team": classes.team_names[numbers].astype(str),
            "jobs": teams.size(),
            "gpu_hours": hours.sum(axis=1),
            **by_type,
            "avg_jct": teams["jct"].mean(),
            "avg_wait": teams["wait"].mean(),
            "p99_wait": teams["wait"].quantile(0.99),
            "work": teams["work"].sum(),
            "entitled": teams["entitled"].sum(),
            "received": teams["work"].sum() / teams["entitled"].sum(),
            "received_fairness": teams["received"].agg(received_fairness),
            "worst_received": teams["received"].min(),
        }
    )
    return table.sort_values("team").reset_index(drop=True)


def bin_edges(mechanism: Mechanism) -> Floats:
    """Of the bins in which the mechanism has counted each team's GPUs."""
    clock = mechanism.clock
    return np.asarray(clock["first_arrival"] + clock["bin_seconds"] * np.arange(mechanism.books.team_bins.shape[1] + 1))


def holding_table(mechanism: Mechanism, jobs: pd.DataFrame, withheld: Floats) -> pd.DataFrame:
    """Each team's mean GPUs in each bin of the measured jobs' span. It is empty without several teams."""
    classes, edges = mechanism.scenario.classes, bin_edges(mechanism)
    rated = jobs[jobs["received"].notna()]
    if len(classes.team_names) < 2 or rated.empty:
        return blank_table("holdings")
    first, last = rated["arrival"].min(), rated["finish"].max()
    # Entitlement is known inside that span only, so a bin that reaches outside counts only if no job was there.
    whole = (edges[:-1] >= first) & ((edges[1:] <= last) | ((edges[:-1] < last) & (mechanism.clock["active"] == 0)))
    edges = np.minimum(edges, last)
    wanted = _wanted(jobs, classes.team[classes.of_job[: len(jobs)]], len(classes.team_names), edges)
    seconds = np.diff(edges)[whole]
    return pd.DataFrame(
        {
            "team": np.repeat(classes.team_names.to_numpy(object), len(seconds)),
            "start": np.tile(edges[:-1][whole], len(wanted)),
            "end": np.tile(edges[1:][whole], len(wanted)),
            "held": (mechanism.books.team_bins[:, whole] / seconds).ravel(),
            "entitled": (np.maximum(wanted - withheld, 0.0)[:, whole] / seconds).ravel(),
        }
    ).astype({"team": str})


def _wanted(jobs: pd.DataFrame, team: np.ndarray, teams: int, edges: Floats) -> Floats:
    """(teams, bins): the GPU-seconds that the jobs present would have held if none had waited."""
    times = np.concatenate([jobs["arrival"], jobs["finish"].fillna(edges[-1])]).clip(edges[0], edges[-1])
    gpus, bins = np.concatenate([jobs["workers"], -jobs["workers"]]), len(edges) - 1
    position = np.minimum(np.searchsorted(edges, times, side="right") - 1, bins - 1)
    cell = np.tile(team, 2) * bins + position
    change = sum_by(cell, gpus, teams * bins).reshape(teams, bins)
    rest_of_bin = sum_by(cell, gpus * (edges[position + 1] - times), teams * bins).reshape(teams, bins)
    return np.asarray((np.cumsum(change, axis=1) - change) * np.diff(edges) + rest_of_bin)
