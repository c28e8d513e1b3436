"""`soroush-sched solve`: a problem file."""

from pathlib import Path
from typing import Annotated

import typer

from soroush_sched.cli import run_options as flags
from soroush_sched.cli.console import print_json, print_table, records, tell
from soroush_sched.errors import InputError


def solve(
    problem_file: Annotated[Path, typer.Argument(help="Resources, paths and demands, as JSON.", show_default=False)],
    method: flags.Method = "exact",
    solver: flags.Solver = None,
    iterations: flags.Iterations = None,
    alpha: flags.Alpha = None,
    bins: flags.Bins = None,
    out: Annotated[Path | None, flags.flag(None, "Save the rates by demand and path as CSV.", "--out", "-o")] = None,
    json: flags.Json = False,
) -> None:
    """Share the resources of a general graph problem max-min fairly."""
    import soroush_sched as ss
    from soroush_sched.files.write import write_csv

    if out is not None and out.resolve() == problem_file.resolve():
        raise InputError(f"{out} is the problem itself; write to another file")
    problem = ss.read_problem(problem_file)
    allocation = ss.solve(problem, method, solver=solver, iterations=iterations, alpha=alpha, bins=bins)
    utility = dict(zip(problem.demand_names, allocation.utility.tolist(), strict=True))
    if json:
        load = dict(zip(problem.resource_names, allocation.load.tolist(), strict=True))
        print_json({"method": method, "utility": utility, "load": load, "rates": records(allocation.rates)})
    else:
        paths: dict[str, list[str]] = {name: [] for name in utility}
        for row in allocation.rates.itertuples():
            if row.utility > 1e-6 * utility[row.demand]:
                paths[row.demand].append(f"{row.path} {row.rate:.4g}")
        rows = [[name, f"{value:.6g}", ", ".join(paths[name])] for name, value in utility.items()]
        print_table(["demand", "utility", "rate by path"], rows, left=(0, 2))
    if out is not None:
        write_csv(allocation.rates, out)
        tell(f"Saved to {out}")
