"""A rating of the policy's shares alone. It says nothing of what jobs then received."""

import numpy as np
import pandas as pd

from soroush_sched.allocators.metrics import efficiency, fairness, worst_part
from soroush_sched.policies.fair import exact_throughputs
from soroush_sched.simulator.engine import Engine


def allocation_table(engine: Engine) -> pd.DataFrame:
    """Evenly spaced policy calls, each against the exact allocation for the same jobs."""
    options, rows = engine.scenario.settings.policy_options(), []
    teams = engine.scenario.teams if engine.policy.knows_teams else None
    for time, seconds, got, classes, job_class in engine.samples:
        exact = exact_throughputs(classes, job_class, teams, options, engine.policy.packs)
        rows.append((time, len(got), seconds, fairness(got, exact), efficiency(got, exact), worst_part(got, exact)))
    table = pd.DataFrame(
        rows, columns=["time", "jobs", "solve_seconds", "fairness", "efficiency", "worst_part"], dtype=float
    )
    return table.astype({"jobs": np.int64})
