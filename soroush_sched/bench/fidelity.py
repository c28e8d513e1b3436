"""Our simulator against Gavel's recorded results."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, missing
from soroush_sched.simulator.result import Result
from soroush_sched.simulator.simulate import simulate
from soroush_sched.traces.generator import Workload


def reference_runs(reference: Path) -> list[Any]:
    """The rows of simulations.csv. `soroush_exact` must also meet those of Gavel's exact policy."""
    runs = pd.read_csv(reference / "reference/simulations.csv")
    exact = runs[runs["policy"] == "max_min_fairness_water_filling_perf"].assign(policy="soroush_exact")
    return list(pd.concat([runs, exact]).itertuples())


def repeat_run(reference: Path, run: Any) -> Result:
    data = reference / "data/gavel"
    options = {"throughputs": data / "simulation_throughputs.json", "seed": run.seed, "timeline_rows": 0}
    if isinstance(run.trace, str):
        return simulate(data / "traces" / run.trace, run.cluster, run.policy, **options)
    workload = Workload(run.lam, None, run.seed, bool(run.multi_gpu), bool(run.multi_priority))
    return simulate(workload, run.cluster, run.policy, window=(int(run.window_start), int(run.window_end)), **options)


def fidelity(inputs: Inputs) -> Iterator[Row]:
    if inputs.reference is None:
        yield missing("Gavel's recorded results")
        return
    for run in reference_runs(inputs.reference):
        if inputs.quick and not run.gavel_seconds < 0.5:
            continue
        summary = repeat_run(inputs.reference, run).summary
        difference = summary["avg_jct"] / run.avg_jct - 1
        workload = run.trace if isinstance(run.trace, str) else f"--lam {run.lam:g}{' -m' * run.multi_gpu}"
        yield Row(
            f"{run.policy}, {run.cluster}, {workload}",
            f"{summary['avg_jct']:,.0f} s, {difference:+.2%}",
            f"{run.avg_jct:,.0f} s ± {run.tolerance:.0%}",
            bool(abs(difference) <= run.tolerance),
            summary["wall_seconds"],
        )
