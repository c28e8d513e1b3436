"""The flags of a sweep's grid, and the points that they stand for. Nothing heavy is imported here."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from soroush_sched.cli import trace_options
from soroush_sched.cli.run_options import GpusPerServer, JobMix, Reading, Verbose, Window, check_one_source, flag
from soroush_sched.errors import InputError

if TYPE_CHECKING:
    from soroush_sched.experiments.sweep.grid import Point
    from soroush_sched.traces.trace import Trace

GAVEL_POINTS, MOST_POINTS = 20, 10_000
_LOADS, _GRID = "Loads", "Grid"

Load = tuple[float, int | None]
"""Mean seconds between arrivals, and the number of jobs."""


@dataclass(frozen=True)
class Loads:
    jobs_per_hour: Annotated[list[float] | None, flag(_LOADS, "Several arrival rates.", "--jobs-per-hour")] = None
    lam: Annotated[list[float] | None, flag(_LOADS, "Several mean seconds between arrivals.", "--lam")] = None
    num_jobs: Annotated[
        list[int] | None, flag(_LOADS, "Several job counts; without a rate, all arrive at once.", "--num-jobs")
    ] = None
    lowest: Annotated[
        float | None, flag(_LOADS, "A range's lowest jobs per hour.", "--throughput-lower-bound", "-a")
    ] = None
    highest: Annotated[float | None, flag(_LOADS, "Its highest.", "--throughput-upper-bound", "-b")] = None
    points: Annotated[int | None, flag(_LOADS, "Its points. By default 20.", "--num-data-points", "-n")] = None
    static: Annotated[bool, flag(_LOADS, "-a and -b are job counts, as in Gavel's static sweep.", "--static")] = False
    fewest_jobs: Annotated[int | None, flag(_LOADS, "-a with --static.", "--num-total-jobs-lower-bound")] = None
    most_jobs: Annotated[int | None, flag(_LOADS, "-b with --static.", "--num-total-jobs-upper-bound")] = None

    def listed(self) -> list[Load]:
        ranged = self._range(self.lowest, self.highest)
        ranged_counts = self._range(self.fewest_jobs, self.most_jobs)
        if not ranged and not ranged_counts and (self.points is not None or self.static):
            raise InputError("-n and --static describe a range; give its ends with -a and -b, or use --num-jobs")
        if self.static:
            ranged, ranged_counts = [], ranged + ranged_counts
        rates = [*(self.jobs_per_hour or ()), *ranged]
        for rate in rates:
            if not 0 < rate < math.inf:
                raise InputError(f"a load is {rate:g} jobs per hour; give a number above 0")
        lams = [*(3600 / rate for rate in rates), *(self.lam or ())]
        counts: Sequence[int | None] = [*(self.num_jobs or ()), *dict.fromkeys(map(round, ranged_counts))]
        return list(product(lams or [0.0], counts or [None])) if lams or counts else []

    def _range(self, low: float | None, high: float | None) -> list[float]:
        """Evenly spaced, with both ends. As in Gavel, a point at 0 is left out."""
        if low is None and high is None:
            return []
        if low is None or high is None or not 0 <= low <= high < math.inf:
            raise InputError("a range needs both ends, with 0 <= -a <= -b; correct them")
        points = GAVEL_POINTS if self.points is None else self.points
        if not 1 <= points <= MOST_POINTS:
            raise InputError(f"-n is {points}; give from 1 to {MOST_POINTS:,} points")
        values = [float(f"{low + (high - low) * step / max(points - 1, 1):.12g}") for step in range(points)]
        if not any(values):
            raise InputError("the range has no point above 0; raise -a, -b or -n")
        return list(dict.fromkeys(filter(None, values)))


@dataclass(frozen=True)
class Grid:
    policies: Annotated[
        list[str] | None,
        flag(_GRID, "Several names. By default Soroush's four and Gavel's max-min.", "--policies", "--policy", "-p"),
    ] = None
    clusters: Annotated[
        list[str] | None,
        flag(_GRID, "Several clusters. By default 36:36:36.", "--clusters", "--cluster", "--cluster-spec", "-c"),
    ] = None
    seeds: Annotated[list[int] | None, flag(_GRID, "Several seeds. By default 0 1 2.", "--seeds", "--seed")] = None
    traces: Annotated[
        list[Path] | None, flag(_GRID, "Several traces, instead of generated loads.", "--traces", "--trace")
    ] = None
    gpus_per_server: GpusPerServer = None
    events: Annotated[Path | None, flag(_GRID, "A CSV of servers that fail, return or join.", "--events")] = None
    throughputs: trace_options.Throughputs = None
    verbose: Verbose = False

    def check(self, loads: Sequence[Load], mix: JobMix, reading: Reading) -> None:
        if not self.traces and not loads:
            raise InputError("there is nothing to sweep; give --jobs-per-hour, --num-jobs, --trace, or -a and -b")
        check_one_source(bool(self.traces), bool(loads), mix, reading)

    def points(self, workloads: "Sequence[Load | Trace]", mix: JobMix, window: Window) -> "Iterator[Point]":
        from soroush_sched.cluster.spec import read_cluster
        from soroush_sched.experiments.sweep.grid import Point

        for name in self.clusters or ():
            cluster = read_cluster(name, self.gpus_per_server)
            for source, seed in product(workloads, self.seeds or ()):
                workload = mix.workload(*source, seed, cluster) if isinstance(source, tuple) else source
                jobs = source[1] if isinstance(source, tuple) else len(source.jobs)
                yield Point(name, cluster, workload, {"seed": seed, "window": window.over(jobs)})
