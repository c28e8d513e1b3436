"""The summary of a finished run."""

from typing import Any

import numpy as np
import pandas as pd

from soroush_sched.simulator.engine import Engine
from soroush_sched.simulator.metrics.jobs import received_fairness
from soroush_sched.simulator.metrics.usage import gpu_utilization

NO_SERVER_LEFT = "unfinished, with no server left that fits"


def summarize(engine: Engine, jobs: pd.DataFrame, allocations: pd.DataFrame) -> dict[str, Any]:
    """A figure that the run cannot give, such as the mean of no jobs, is None."""
    scenario, measured = engine.scenario, jobs[jobs["measured"]]
    jct = measured["jct"].dropna()
    skipped = dict(scenario.skipped)
    if unfinished := len(measured) - len(jct):
        skipped[NO_SERVER_LEFT] = unfinished
    figures = {
        "avg_jct": jct.mean(),
        "median_jct": jct.median(),
        "p99_jct": jct.quantile(0.99),
        "avg_wait": measured["wait"].mean(),
        "p99_wait": measured["wait"].quantile(0.99),
        "received_fairness": received_fairness(measured["received"]),
        "worst_received": measured["received"].min(),
        "preemptions_per_job": measured["preemptions"].mean(),
        "makespan": measured["finish"].max() - jobs["arrival"].min(),
        "utilization": gpu_utilization(engine),
        "fairness": allocations["fairness"].mean(),
        "worst_part": allocations["worst_part"].min(),
        "efficiency": allocations["efficiency"].mean(),
        "share_shortfall": measured["shortfall_seconds"].sum() / (measured["owed_seconds"].sum() or np.nan),
        "cost": measured["cost"].sum(min_count=1),
    }
    return {
        "policy": engine.policy.name,
        "mechanism": engine.mechanism_name,
        "jobs_completed": len(jct),
        **{name: None if pd.isna(value) else float(value) for name, value in figures.items()},
        "slo_violations": int(measured["slo_violated"].sum()) if measured["deadline"].notna().any() else None,
        "preemptions": int(measured["preemptions"].sum()),
        "skipped": skipped,
        "shares_between_teams": scenario.teams is not None and engine.policy.knows_teams,
        "timeline_complete": not engine.mechanism.clock["timeline_full"] and not scenario.settings.ideal,
        "policy_calls": engine.calls,
        "policy_seconds": engine.policy_seconds,
    }
