"""`soroush-sched simulate`: one policy on one workload."""

from typing import Annotated

from soroush_sched.cli import run_options as flags
from soroush_sched.cli.console import print_json, tell
from soroush_sched.cli.runs import build_scenario, print_results, run_all


def simulate(
    *,
    policy: Annotated[
        str,
        flags.flag(None, "A name from `policies`, or module:name. By default soroush_exact.", "--policy", "-p"),
    ] = "soroush_exact",
    setting: flags.Setting,
    window: flags.Window,
    mix: flags.JobMix,
    reading: flags.Reading,
    sharing: flags.Sharing,
    running: flags.Running,
    out: flags.OutFolder = None,
    json: flags.Json = False,
) -> None:
    """Run one policy on a trace or a generated workload. The cluster is by default 36:36:36."""
    from soroush_sched.simulator.result import check_result_folder

    if out is not None:
        check_result_folder(out)
    scenario = build_scenario(setting, window, mix, reading, sharing, running)
    [(_, result)] = run_all(scenario, [policy])
    if json:
        print_json(result.summary)
    else:
        print_results({policy: result})
    if out is not None:
        result.save(out)
        tell(f"Saved to {out}")
