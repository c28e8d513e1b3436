"""`soroush-sched solve`: a problem file."""

from pathlib import Path
from typing import Annotated

import typer

from soroush_sched.cli import run_options as flags
from soroush_sched.cli.console import print_json, print_table
from soroush_sched.cli.outputs import check_output
from soroush_sched.cli.solving import RatesFile, Solving, allocation_json, save_rates


def solve(
    problem_file: Annotated[Path, typer.Argument(help="Resources, paths and demands, as JSON.", show_default=False)],
    *,
    method: flags.Method = "exact",
    solving: Solving,
    seed: Annotated[int, flags.flag("POP", "The same seed gives the same parts.", "--seed")] = 0,
    out: RatesFile = None,
    json: flags.Json = False,
) -> None:
    """Share the resources of a general graph problem max-min fairly."""
    import soroush_sched as ss

    check_output(out, problem_file)
    solving.check(method)
    problem = ss.read_problem(problem_file)
    allocation = solving.solve(problem, method, seed)
    if json:
        print_json({"method": method} | allocation_json(allocation))
    else:
        utility = dict(zip(problem.demand_names, allocation.utility.tolist(), strict=True))
        paths: dict[str, list[str]] = {name: [] for name in utility}
        for row in allocation.rates.itertuples():
            if row.utility > 1e-6 * utility[row.demand]:
                paths[row.demand].append(f"{row.path} {row.rate:.4g}")
        rows = [[name, f"{value:.6g}", ", ".join(paths[name])] for name, value in utility.items()]
        print_table(["demand", "utility", "rate by path"], rows, left=(0, 2))
    save_rates(allocation, out)
