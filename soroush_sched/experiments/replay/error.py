"""How far a run's waits are from the recorded ones."""

from typing import Any

import numpy as np
import pandas as pd

from soroush_sched.simulator.result import Result
from soroush_sched.traces.trace import Trace

FEWEST_JOBS = 10
"""The mean wait of a team with fewer is mostly chance."""


def model_error(result: Result, trace: Trace) -> dict[str, Any]:
    """An error is the model's mean wait over the record's, less 1. A figure that has no meaning is None."""
    jobs = result.jobs[result.jobs["measured"] & result.jobs["wait"].notna()]
    recorded = (trace.jobs["recorded_start"] - trace.jobs["arrival"]).set_axis(pd.Index(trace.jobs["job_id"]))
    waits = pd.DataFrame({"model": jobs["wait"], "record": recorded[jobs["job_id"]].to_numpy()}).round(3)
    teams = waits.groupby(jobs["team"])
    means = teams.mean()[teams.size() >= FEWEST_JOBS]
    by_team = (means["model"] / means["record"] - 1)[means["record"] > 0]
    varies = len(waits) > 1 and bool((waits.nunique() > 1).all())
    model, record = waits["model"].mean(), waits["record"].mean()
    return {
        "avg_wait": _figure(model),
        "recorded_avg_wait": _figure(record),
        "error": float(model / record - 1) if record > 0 else None,
        "team_errors": {str(team): float(error) for team, error in by_team.items()},
        "rank_correlation": float(waits.rank().corr().to_numpy()[0, 1]) if varies else None,
    }


def _figure(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
