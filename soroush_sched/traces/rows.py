"""What every trace reader ends with: counting the rows that are not jobs, and checking the rest."""

import warnings
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from soroush_sched.cluster.servers import Cluster
from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files.notices import notice_count
from soroush_sched.files.table import Table
from soroush_sched.traces.trace import MAX_SECONDS, Trace, checked_jobs, fill_queue_placeholders

BEGAN_BEFORE = "began before the log"
NEVER_STARTED = "never started"
STILL_RUNNING = "still running"
NO_DURATION = "no duration"
FINISHED = "finished"
CLIPPABLE = (BEGAN_BEFORE, STILL_RUNNING)

# A spreadsheet counts days from 1900; this range is 2009 to 2050.
_SPREADSHEET_DAYS = (40_000, 55_000)


@dataclass(frozen=True)
class Options:
    """The arguments of `read_trace` that say which rows are jobs, and what they mean."""

    queue: bool = False
    clip: bool = False
    skip_finished: bool = False
    cluster: Cluster | None = None

    def __post_init__(self) -> None:
        if self.skip_finished and not self.queue:
            raise InputError("--skip-finished is for a queue, as in allocate; a replay needs the finished jobs")


@dataclass
class Rows:
    """A table as a reader understood it. Each array has an entry for each of its rows."""

    table: Table
    columns: dict[str, np.ndarray]  # those of a trace, with times on the file's own clock
    unfinished: dict[str, np.ndarray] = field(default_factory=dict)  # by reason; they are jobs only in a queue
    taken_out: dict[str, int] = field(default_factory=dict)  # rows that are no longer in the table
    assumed: dict[str, np.ndarray] = field(default_factory=dict)  # reads on from "3 of 10 jobs"
    finished: np.ndarray | None = None
    dated: bool = False  # arrivals are dates even if they are written as numbers
    clock_start: float | None = None  # seconds since 1970 at 0 on the file's own clock
    optional: list[str] = field(default_factory=list)  # columns that are left out if they have a fault
    marked: dict[str, frozenset[str]] = field(default_factory=dict)  # as in a trace

    def name_jobs(self, column: str) -> None:
        """Take ids from a column in which they may repeat, as those of restarts and of array tasks do."""
        if column in self.table:
            self.columns["job_id"], repeated = numbered_repeats(self.table.text(column))
            self.assumed["have the id of an earlier job, so theirs ends in #2, #3 and so on"] = repeated

    def round_up_workers(self) -> None:
        """A job takes a part of one GPU or whole GPUs, so six tasks of a quarter each take two."""
        workers = self.columns["workers"]
        rounded = (workers > 1) & (workers < np.ceil(workers))
        self.columns["workers"] = np.where(rounded, np.ceil(workers), workers)
        self.assumed["use parts of several GPUs, which are rounded up to whole ones"] = rounded

    def spread_over(self, nodes: np.ndarray) -> None:
        """Record how many nodes each job had, where that is known."""
        workers, nodes = self.columns["workers"], np.where(nodes >= 1, nodes.round(), np.nan)
        gang, even = (workers >= 1) & (nodes >= 1), workers % nodes == 0
        self.columns["nodes"] = np.where(workers == 0, nodes, 1)
        self.columns["gpus_per_node"] = np.where(gang & even, workers / nodes, np.nan)
        assumption = "have GPUs that do not divide evenly among their nodes, so they may be split any way"
        self.assumed[assumption] = gang & ~even

    def to_trace(self, options: Options) -> Trace:
        """The `duration` of an unfinished row is as much of it as the log saw."""
        source = self.table.sheet.source
        keep, skipped, gpu_hours = self._sort_out(options)
        if not keep.any():
            reasons = "".join(f" ({count:,} {reason})" for reason, count in skipped.items())
            remedy = "give a trace that has some" + (
                "" if gpu_hours.keys().isdisjoint(CLIPPABLE) else ", or pass --clip"
            )
            raise InputError(f"{source} has no jobs to run{reasons}; {remedy}")
        for assumption, rows in self.assumed.items():
            notice_count(source, int((rows & keep).sum()), int(keep.sum()), "jobs", assumption)
        # The cells, and then each column as it is copied, are let go, which halves the memory for a long log.
        table = self.table = self.table.only("arrival")
        jobs = pd.DataFrame({name: self.columns.pop(name)[keep] for name in list(self.columns)}, copy=False)
        zero = _start_the_clock(jobs, table, keep, self.dated) or self.clock_start or 0
        time_zero = datetime.fromtimestamp(0, UTC) + timedelta(seconds=zero) if 0 < zero < MAX_SECONDS else None
        if options.queue:
            fill_queue_placeholders(jobs)
        checked = checked_jobs(jobs, lambda row: table.where(int(np.flatnonzero(keep)[row])), self.optional)
        return Trace(checked, skipped, source, gpu_hours, time_zero, self.marked)

    def _sort_out(self, options: Options) -> tuple[np.ndarray, dict[str, int], dict[str, float]]:
        """The rows to keep, and by reason the number and the GPU-hours of the others."""
        keep = np.ones(len(self.table), dtype=bool)
        seconds = self.columns.get("duration", np.full(len(keep), np.nan))
        skipped, gpu_hours = dict(self.taken_out), {}
        clipped = np.zeros_like(keep)
        for reason, rows in self._reasons(options).items():
            rows = rows & keep & ~clipped
            if options.clip and reason in CLIPPABLE:
                clipped |= rows & (seconds > 0)
                rows &= ~clipped
            skipped[reason] = int(rows.sum())
            keep &= ~rows
            workers = self.columns["workers"][rows] if "workers" in self.columns else 1.0
            gpu_hours[reason] = float(np.nansum(seconds[rows] * workers)) / 3600
        self.assumed["ran past an end of the log, and are clipped to it"] = clipped
        return keep, _above_zero(skipped), _above_zero(gpu_hours)

    def _reasons(self, options: Options) -> dict[str, np.ndarray]:
        if not options.queue:
            return self.unfinished
        if self.finished is None:
            return {}
        self.assumed["have finished, but get a share; --skip-finished leaves them out"] = self.finished
        return {FINISHED: self.finished} if options.skip_finished else {}


def numbered_repeats(job_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ids with `#2`, `#3` and so on after those that came before, and which rows those are."""
    codes, distinct = pd.factorize(job_ids)
    if len(distinct) == len(job_ids):
        return job_ids, np.zeros(len(job_ids), dtype=bool)
    earlier = pd.Series(codes).groupby(codes).cumcount().to_numpy()
    repeated = (earlier > 0) & (job_ids != "")
    numbered = job_ids.copy()
    numbered[repeated] = [
        f"{name}#{count + 1}" for name, count in zip(job_ids[repeated], earlier[repeated], strict=True)
    ]
    return numbered, repeated


def _above_zero(amounts: dict) -> dict:
    return {reason: amount for reason, amount in amounts.items() if amount > 0}


def _start_the_clock(jobs: pd.DataFrame, table: Table, keep: np.ndarray, dated: bool) -> float | None:
    """Count dates from the earliest arrival, which is returned."""
    times = jobs["arrival"].to_numpy()
    if np.isnan(times).all():
        return None
    earliest = float(np.nanmin(times))
    if _SPREADSHEET_DAYS[0] < earliest and np.nanmax(times) < _SPREADSHEET_DAYS[1]:
        problem = "looks like a spreadsheet's day number; if so, format the column as a date and save it again"
        table.take(keep).refuse((times == earliest) & dated, "arrival", problem)
        message = f"{table.sheet.source}: arrival {earliest:g} was read as seconds, but {problem}"
        warnings.warn(message, InputWarning, stacklevel=2)
    if not (dated or table.holds_dates("arrival")):
        return None
    for name in jobs.columns.intersection(["arrival", "recorded_start"]):
        # Seconds since 1970 carry rounding noise below a microsecond.
        jobs[name] = np.round(jobs[name] - earliest, 6)
    return earliest
