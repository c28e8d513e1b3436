"""`soroush-sched compare`: several policies on the same workload."""

import re
from dataclasses import replace
from typing import Annotated

from soroush_sched.cli import run_options as flags
from soroush_sched.cli.console import print_json, tell
from soroush_sched.cli.outputs import saving_what_it_can
from soroush_sched.cli.report import ReportFile, check_report_file, save_report
from soroush_sched.cli.runs import build_scenario, print_results, run_all

DEMO_CLUSTER, DEMO_JOBS, DEMO_LAM = "16:16:16", 200, 2400.0
DEMO_OVERHEAD, DEMO_LEASES = 30.0, ("max_min_fairness_perf@leases", "soroush_exact@leases")


def compare(
    *,
    policies: Annotated[
        list[str] | None,
        flags.flag(
            None,
            "Several names. By default Soroush's four and Gavel's max-min.",
            "--policies",
            "--policy",
            "-p",
        ),
    ] = None,
    setting: flags.Setting,
    window: flags.Window,
    mix: flags.JobMix,
    reading: flags.Reading,
    sharing: flags.Sharing,
    running: flags.Running,
    out: flags.OutFolder = None,
    report: ReportFile = None,
    json: flags.Json = False,
) -> None:
    """Run several policies on the same workload. With no workload, a short demonstration."""
    check_report_file(report)
    extra: tuple[str, ...] = ()
    if setting.trace is None and setting.lam is None and setting.num_jobs is None:
        setting = replace(setting, lam=DEMO_LAM, num_jobs=DEMO_JOBS, cluster=setting.cluster or DEMO_CLUSTER)
        mix = replace(mix, multi_gpu=True, multi_priority=True)
        if policies is None and running == flags.Running():
            extra, running = DEMO_LEASES, replace(running, preemption_overhead=DEMO_OVERHEAD)
        tell(f"Demonstration: {DEMO_JOBS} generated jobs on the cluster {setting.cluster}.")

    from soroush_sched.experiments.compare import DEFAULT_POLICIES
    from soroush_sched.simulator.result import check_result_folder

    names = flags.policy_names(policies or (*DEFAULT_POLICIES, *extra))
    folders = dict(zip(names, (out / name for name in folder_names(names)), strict=True)) if out else {}
    for folder in folders.values():
        check_result_folder(folder)
    results = {}
    with saving_what_it_can() as attempt:
        try:
            for name, result in run_all(build_scenario(setting, window, mix, reading, sharing, running), names):
                results[name] = result
                if out is not None:
                    attempt(result.save, folders[name])
        finally:  # a run that fails must not cost those before it
            if results and json:
                print_json({name: result.summary for name, result in results.items()})
            elif results:
                print_results(results)
        if report is not None:
            attempt(save_report, results, report)
    if out is not None:
        tell(f"Saved to {out}")


def folder_names(policies: list[str]) -> list[str]:
    """A user's `module:name` or file path is not a safe name for a folder, and two may become the same."""
    names = [re.sub(r"[^\w-]+", "_", policy) for policy in policies]
    return [f"{name}-{position}" if name in names[:position] else name for position, name in enumerate(names)]
