"""What happens to a job as it runs, under any mechanism: its steps, its bill and its trace on the timeline."""

import numpy as np

from soroush_sched.jit import helper
from soroush_sched.simulator.state import NONE, Books, Floor, Records

SECONDS_PER_HOUR = 3600


@helper
def begin(clock: Records, job: Records) -> float:
    """A job takes new seats. Returns the seconds that it loses, which are none the first time."""
    if np.isnan(job.start):
        job.start = clock.now
        return 0.0
    job.preemptions += 1
    return float(clock.preemption_overhead)


@helper
def add_steps(clock: Records, job: Records, steps: float, until: float) -> None:
    job.left -= steps
    job.done += steps
    if job.left == 0:
        job.finish, job.pool = until, NONE
        clock.active -= 1
        clock.unfinished -= job.measured
        clock.changed = True


@helper
def charge(
    books: Books, clock: Records, job: Records, gpu_type: int, price: float, gpus: float, start: float, seconds: float
) -> None:
    """Book the GPUs that a job has held to its cost and to its team."""
    job.cost += price * gpus * seconds / SECONDS_PER_HOUR
    if job.measured:
        books.team_types[job.team, gpu_type] += gpus * seconds
    since, until = start - clock.first_arrival, start - clock.first_arrival + seconds
    while until >= clock.bin_seconds * books.team_bins.shape[1]:
        _double_bins(books, clock)
    for position in range(int(since / clock.bin_seconds), int(until / clock.bin_seconds) + 1):
        inside = min(until, (position + 1) * clock.bin_seconds) - max(since, position * clock.bin_seconds)
        books.team_bins[job.team, position] += gpus * inside


@helper
def _double_bins(books: Books, clock: Records) -> None:
    """The length of a run is not known in advance, so the bins grow with it."""
    teams, bins = books.team_bins.shape
    for team in range(teams):
        for position in range(bins):
            held, books.team_bins[team, position] = books.team_bins[team, position], 0.0
            books.team_bins[team, position // 2] += held
    clock.bin_seconds *= 2


@helper
def open_segments(floor: Floor, books: Books, clock: Records, number: int, first_seat: int, sharers: int) -> None:
    """Start a segment of the timeline on each of a job's servers, while there is room for them."""
    job = floor.jobs[number]
    own = floor.classes[job.job_class]
    job.first_segment, job.segments = clock.segments, 0
    clock.timeline_full |= clock.segments + own.parts > len(books.timeline)
    if clock.timeline_full:
        return
    for seat in range(first_seat, first_seat + own.parts):
        if seat == first_seat or floor.seats[seat] != floor.seats[seat - 1]:
            segment = books.timeline[clock.segments]
            segment.job, segment.server, segment.start = number, floor.seats[seat], clock.now
            clock.segments += 1
            job.segments += 1
        segment = books.timeline[clock.segments - 1]
        segment.gpus += own.gpus / sharers
        segment.cpus += own.cpus
        segment.memory += own.memory


@helper
def extend_segments(books: Books, job: Records, until: float) -> None:
    for position in range(job.first_segment, job.first_segment + job.segments):
        books.timeline[position].end = until
