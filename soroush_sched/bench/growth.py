"""How the approximate methods' time grows with the cluster, at ten jobs to a server."""

from collections.abc import Iterator
from functools import partial

from soroush_sched.allocators.model.problem import Problem
from soroush_sched.allocators.solve import solve
from soroush_sched.bench.families import unlike_servers
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, peak_mib, warm_seconds

MOST_GROWTH = {"aw": 15, "priced": 15, "gb": 30, "eb": 30, "eb_multibin": 30}
MOST_MIB = 1024


def ten_times_the_servers(inputs: Inputs) -> Iterator[Row]:
    servers = inputs.size(1000, 30)
    small, large = _cluster(servers // 10, inputs.seed), _cluster(servers, inputs.seed)
    for method in MOST_GROWTH:
        yield _growth(method, servers, small, large)


def most_servers(inputs: Inputs) -> Iterator[Row]:
    """A part of its own, so that the peak is its own. It includes the problem as Python dictionaries."""
    servers = inputs.size(10_000, 30)
    row = _growth("priced", servers, _cluster(servers // 10, inputs.seed), _cluster(servers, inputs.seed))
    yield row
    if (mib := peak_mib()) is not None:
        yield Row("the same, in memory", f"{mib:,.0f} MiB", f"under {MOST_MIB:,} MiB", mib < MOST_MIB)


def _cluster(servers: int, seed: int) -> Problem:
    return Problem(**unlike_servers(10 * servers, servers, seed))


def _growth(method: str, servers: int, small: Problem, large: Problem) -> Row:
    tenth, whole = (warm_seconds(partial(solve, problem, method), budget=3.0) for problem in (small, large))
    work, most = f"{method}, {10 * servers:,} jobs on {servers:,} unlike servers", MOST_GROWTH[method]
    measured = f"{whole:.3g} s, {whole / tenth:.1f}× the time for a tenth"
    return Row(work, measured, f"at most {most}×", whole <= most * tenth, whole)
