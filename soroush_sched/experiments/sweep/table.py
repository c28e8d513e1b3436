"""From a row for each run to means and 95% intervals over seeds."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from soroush_sched.simulator.metrics.summary import NO_SERVER_LEFT

DONE, OVERLOADED, TIMED_OUT, FAILED, PENDING = "done", "overloaded", "timed out", "failed", "pending"
POINT = ["cluster", "workload", "jobs_per_hour", "num_jobs", "policy"]
# Solve times stay out of the means, so that the table is the same on any machine.
_AVERAGED = ("avg_jct", "median_jct", "p99_jct", "makespan", "utilization", "fairness", "efficiency", "share_shortfall")
_AVERAGED_IF_ANY = (
    "cost",
    "slo_violations",
    "avg_wait",
    "p99_wait",
    "received_fairness",
    "worst_received",
    "worst_part",
    "preemptions_per_job",
)
_PER_RUN = ("jobs_completed", "jobs_unfinished", "preemptions", "policy_calls", "policy_seconds", "wall_seconds")


def finished_run(summary: Mapping[str, Any]) -> dict[str, Any]:
    return {**summary, "status": DONE, "jobs_unfinished": summary["skipped"].get(NO_SERVER_LEFT, 0)}


def run_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    figures = [*_AVERAGED, *_AVERAGED_IF_ANY, *_PER_RUN]
    table = pd.DataFrame(rows).reindex(columns=[*POINT, "seed", "status", *figures, "message", "key"])
    table = table.astype(dict.fromkeys(["jobs_per_hour", *figures], float) | {"num_jobs": "Int64"})
    return table.assign(message=table["message"].astype(object).where(table["message"].notna(), "").astype(str))


def interval_table(runs: pd.DataFrame) -> pd.DataFrame:
    """A point has figures only if all its seeds finished: those that overload are the ones with long queues."""
    figures = [*_AVERAGED, *(name for name in _AVERAGED_IF_ANY if runs[name].notna().any())]
    points = runs.groupby(["cluster", "workload", "policy"], sort=False)
    table = points[["jobs_per_hour", "num_jobs"]].first().reset_index()[POINT]
    seeds = points.size().to_numpy()
    columns = {
        "seeds": seeds,
        "status": points["status"].agg(_status).to_numpy(),
        "jobs_unfinished": points["jobs_unfinished"].sum().to_numpy(int),
    }
    for name in figures:
        mean = np.where(points[name].count() == seeds, points[name].mean(), np.nan)
        margin = stdtrit(seeds - 1, 0.975) * points[name].sem().to_numpy()
        columns |= {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
    return table.assign(**columns)


def _status(statuses: pd.Series) -> str:
    troubles = Counter(status for status in statuses if status != DONE)
    return ", ".join(f"{count} of {len(statuses)} {status}" for status, count in troubles.items()) or DONE
