"""`soroush-sched wan`: traffic engineering on a GraphML topology."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from soroush_sched.cli import run_options as flags
from soroush_sched.cli import trace_options
from soroush_sched.cli.console import print_json, print_table, progress
from soroush_sched.cli.outputs import check_output
from soroush_sched.cli.solving import RatesFile, Solving, allocation_json, save_rates

if TYPE_CHECKING:
    from soroush_sched.allocators.solve import Allocation

MOST_PRINTED_DEMANDS, MOST_PRINTED_PATHS = 20, 3
ALL = 1 - 1e-6


def wan(
    topology: Annotated[Path, typer.Argument(help="Nodes and links, as GraphML.", show_default=False)],
    *,
    traffic: Annotated[
        str, typer.Option("--traffic", "-t", help="A CSV file, or poisson, uniform, bimodal or gravity.")
    ] = "gravity",
    scale: Annotated[
        float, typer.Option("--scale", help="Multiplies the traffic. For a model, 1 is light and 64 is high load.")
    ] = 1.0,
    pairs: Annotated[int | None, flags.flag(None, "Generate traffic for this many random pairs.", "--pairs")] = None,
    k: Annotated[int, typer.Option("--paths", "-k", help="Shortest paths for each pair.")] = 16,
    capacity: Annotated[
        float | None, flags.flag(None, "Of links that state none. By default 1000.", "--capacity")
    ] = None,
    cache: Annotated[bool, typer.Option("--cache/--no-cache", help="Keep the paths on disk.")] = True,
    seed: trace_options.Seed = 0,
    method: Annotated[
        str, flags.flag("Fairness", "aw (the default), priced, gb, eb, exact or another allocator.", "--method")
    ] = "aw",
    solving: Solving,
    out: RatesFile = None,
    json: flags.Json = False,
) -> None:
    """Share a network's links max-min fairly between pairs of nodes."""
    import soroush_sched as ss
    from soroush_sched.jit import working_time

    check_output(out, topology, traffic)
    solving.check(method)
    with progress("paths") as update:
        problem = ss.wan_problem(
            topology,
            traffic,
            k=k,
            scale=scale,
            capacity=capacity,
            pairs=pairs,
            seed=seed,
            cache=cache,
            on_progress=lambda done, total: update(done, total, "pairs"),
        )
    started = working_time()
    allocation = solving.solve(problem, method, seed)
    summary = {"method": method, "seconds": working_time() - started, **_summarize(allocation)}
    if json:
        print_json(summary | allocation_json(allocation))
    else:
        _print_demands(allocation)
        _print_summary(summary)
    save_rates(allocation, out)


def _summarize(allocation: "Allocation") -> dict[str, Any]:
    graph = allocation.problem._graph
    pathless = graph.routes.start[1:] == graph.routes.start[:-1]
    asked = float(graph.volume.sum())
    return {
        "demands": int((graph.volume > 0).sum()),
        "satisfied": int(((graph.volume > 0) & (allocation.utility >= graph.volume * ALL)).sum()),
        "disconnected": int(((graph.volume > 0) & pathless).sum()),
        "paths": len(graph.routes.utility),
        "links": len(graph.capacity),
        "full_links": int((allocation.load >= ALL).sum()),
        "asked": asked if asked < float("inf") else None,
        "carried": float(allocation.utility.sum()),
    }


def _print_demands(allocation: "Allocation") -> None:
    problem, graph = allocation.problem, allocation.problem._graph
    asking = (graph.volume > 0).nonzero()[0].tolist()
    rows = []
    for demand in asking[:MOST_PRINTED_DEMANDS]:
        total, first = allocation.utility[demand], graph.routes.start[demand]
        rates = allocation._route_rates[first : graph.routes.start[demand + 1]]
        used = [path for path in (-rates).argsort(kind="stable").tolist() if rates[path] > 1e-6 * total]
        rows.append([problem.demand_names[demand], f"{graph.volume[demand]:.6g}", f"{total:.6g}", "", ""])
        for position, path in enumerate(used[:MOST_PRINTED_PATHS]):
            cells = [f"{rates[path]:.4g}", problem.path_names[problem._route_path[first + path]]]
            rows.append([*(["", "", ""] if position else rows.pop()[:3]), *cells])
        if rest := used[MOST_PRINTED_PATHS:]:
            rows.append(["", "", "", f"{rates[rest].sum():.4g}", f"on {len(rest)} more"])
    print_table(["demand", "volume", "rate", "by path", "path"], rows, left=(0, 4))
    if len(asking) > MOST_PRINTED_DEMANDS:
        typer.echo(f"... and {len(asking) - MOST_PRINTED_DEMANDS:,} more demands; --out or --json gives them all")


def _print_summary(summary: dict[str, Any]) -> None:
    part = f" ({summary['carried'] / summary['asked']:.1%} of the traffic)" if summary["asked"] else ""
    lines = [
        "\n{demands:,} demands on {paths:,} paths: {satisfied:,} get all that they ask for.",
        "{method} carries {carried:,.6g}{part} and fills {full_links:,} of {links:,} links, in {seconds:.2f} s.",
    ]
    if summary["disconnected"]:
        lines.append("Disconnected pairs, which get nothing: {disconnected:,}.")
    typer.echo("\n".join(lines).format(**summary, part=part))
