"""Max-min fair GPU cluster scheduling with Soroush's allocators.

The names below and `soroush_sched.gavel` are the public interface, which docs/api.md describes. Each
is imported when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from soroush_sched.moved import keep_released_paths

if TYPE_CHECKING:
    from soroush_sched.allocators.metrics import efficiency, fairness, worst_part
    from soroush_sched.allocators.model.problem import Problem
    from soroush_sched.allocators.solve import solve
    from soroush_sched.cluster.share import share_gpus
    from soroush_sched.cluster.spec import read_cluster
    from soroush_sched.errors import InputError, InputWarning, OverloadError, RunError, SolverError
    from soroush_sched.experiments.allocate import allocate
    from soroush_sched.experiments.compare import compare, summary_table
    from soroush_sched.experiments.pop import solve_pop
    from soroush_sched.experiments.replay.run import replay
    from soroush_sched.experiments.sweep.run import sweep
    from soroush_sched.job_types.readers import read_throughputs
    from soroush_sched.policies.protocol import Policy, Snapshot
    from soroush_sched.problem_file import read_problem
    from soroush_sched.reports import plots
    from soroush_sched.reports.page import write_report
    from soroush_sched.simulator.result import Result, read_result
    from soroush_sched.simulator.simulate import simulate
    from soroush_sched.traces.generator import Workload, paper_snapshot
    from soroush_sched.traces.read import read_trace
    from soroush_sched.wan.problem import wan_problem

_HOMES = {
    "InputError": "errors",
    "InputWarning": "errors",
    "OverloadError": "errors",
    "Policy": "policies.protocol",
    "Problem": "allocators.model.problem",
    "Result": "simulator.result",
    "RunError": "errors",
    "Snapshot": "policies.protocol",
    "SolverError": "errors",
    "Workload": "traces.generator",
    "allocate": "experiments.allocate",
    "compare": "experiments.compare",
    "efficiency": "allocators.metrics",
    "fairness": "allocators.metrics",
    "paper_snapshot": "traces.generator",
    "read_cluster": "cluster.spec",
    "read_problem": "problem_file",
    "read_result": "simulator.result",
    "read_throughputs": "job_types.readers",
    "read_trace": "traces.read",
    "replay": "experiments.replay.run",
    "share_gpus": "cluster.share",
    "simulate": "simulator.simulate",
    "solve": "allocators.solve",
    "solve_pop": "experiments.pop",
    "summary_table": "experiments.compare",
    "sweep": "experiments.sweep.run",
    "worst_part": "allocators.metrics",
    "write_report": "reports.page",
    "wan_problem": "wan.problem",
}

__all__ = [
    "InputError",
    "InputWarning",
    "OverloadError",
    "Policy",
    "Problem",
    "Result",
    "RunError",
    "Snapshot",
    "SolverError",
    "Workload",
    "allocate",
    "compare",
    "efficiency",
    "fairness",
    "paper_snapshot",
    "plots",
    "read_cluster",
    "read_problem",
    "read_result",
    "read_throughputs",
    "read_trace",
    "replay",
    "share_gpus",
    "simulate",
    "solve",
    "solve_pop",
    "summary_table",
    "sweep",
    "wan_problem",
    "worst_part",
    "write_report",
]

keep_released_paths()


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.reports.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
