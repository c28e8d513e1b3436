"""A queue in which alike jobs keep the order of their arrival, so that only the first of each sort need be tried."""

import warnings

import numpy as np

from soroush_sched.arrays import Ints
from soroush_sched.errors import InputWarning
from soroush_sched.jit import helper, routine
from soroush_sched.simulator.mechanisms.live.lines import LINE, PLACE, Lines, drop_lines, join
from soroush_sched.simulator.mechanisms.live.stays import Live, drop_finished, is_running
from soroush_sched.simulator.scenario import Scenario
from soroush_sched.simulator.state import Floor, Records, record


def empty_lines(sort: Ints, sorts: int) -> Lines:
    """A line for each sort of job. They fill when the servers are next set."""
    places = np.zeros(len(sort), PLACE)
    places["sort"] = sort
    tally = np.zeros(1, record(ints="listed"))[0]
    return Lines(tally, places, np.zeros(sorts, LINE), np.arange(sorts).reshape(sorts, 1), np.zeros(sorts, np.int64))


def warn_of_no_limits(scenario: Scenario, consequence: str) -> None:
    if missing := int(np.isnan(scenario.time_limit).sum()):
        jobs = "the jobs" if missing == len(scenario.jobs) else f"{missing:,} of {len(scenario.jobs):,} jobs"
        warnings.warn(f"{jobs} have no time limit, so {consequence}", InputWarning, stacklevel=2)


@routine
def line_up(floor: Floor, clock: Records, live: Live, lines: Lines) -> None:
    """Queue the newcomers, or everyone anew once the servers have changed."""
    if live.tally.disturbed:
        drop_finished(floor, live)
    drop_lines(lines, live.tally.disturbed)
    newcomers = live.tally.listed if live.tally.disturbed else clock.admitted - clock.known
    for job in live.listed[live.tally.listed - newcomers : live.tally.listed]:
        # One that fits none of the servers that are up must not hold up the rest.
        if not is_running(floor, job) and _can_run(floor, job):
            join(lines, job, 0, 0.0)
    clock.known, live.tally.disturbed = clock.admitted, False


@helper
def _can_run(floor: Floor, job: int) -> bool:
    can_run = False
    for speed in floor.speed[floor.jobs[job].job_class]:
        can_run |= speed > 0
    return can_run
