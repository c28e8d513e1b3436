"""What each job was entitled to: the rate that `soroush_exact` gives it among the jobs present, summed over its life.

It depends on arrivals and finishes alone, so one yardstick rates any policy, and a real log.

While every job fits on its fastest GPUs, each is entitled to its ceiling and nothing needs solving. The rest of the
time is *contended*. A short run solves once for each interval between two events. A long one joins intervals into
*cells* in which the jobs change little, and solves once for each, with a job that is there for a part of the cell
counted as that part of a job.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soroush_sched.arrays import Flags, Floats, Ints, sum_by
from soroush_sched.cluster.demands import Demands
from soroush_sched.policies.fair import MaxMinFair
from soroush_sched.simulator.scenario import Scenario

FEW_INTERVALS = 400
CHANGE_PER_CELL = 0.1
"""The part of a team's GPUs, or else of the cluster's, that may come or go within one cell."""
MOST_CELLS = 2000


class Entitlement(NamedTuple):
    steps: Floats
    """For each job. It is whole only for those that lived inside the span of the measured jobs."""
    withheld: Floats
    """(teams, intervals between the `edges`): the GPU-seconds that jobs wanted and were not entitled to."""


class _Lives(NamedTuple):
    """The span of the measured jobs, cut at every arrival, finish and change of servers."""

    times: Floats
    first: Ints  # each job is present from times[first] to times[last]
    last: Ints

    def present(self, amount: Floats) -> Floats:
        """For each interval, the sum of `amount` over the jobs that are there."""
        size = len(self.times)
        return np.cumsum(sum_by(self.first, amount, size) - sum_by(self.last, amount, size))[:-1]


def entitlement(scenario: Scenario, finish: Floats, edges: Floats) -> Entitlement:
    """`finish` is for the first jobs of the scenario, which are those that arrived. It is NaN for the unfinished."""
    steps, teams = np.zeros(len(finish)), len(scenario.classes.team_names)
    lives = _lives(scenario, finish)
    if lives is None:
        return Entitlement(steps, np.zeros((teams, len(edges) - 1)))
    job_class, whole = scenario.classes.of_job[: len(finish)], scenario.classes.demands()
    contended = lives.present(_loads(whole)[job_class]) > 1 + 1e-9
    if scenario.events:
        contended = lives.present(np.ones(len(finish))) > 0

    clock = np.append(0.0, np.cumsum(np.diff(lives.times) * contended))  # it runs only while there is contention
    enters, leaves = clock[lives.first], clock[lives.last]
    calm_seconds = (lives.times[lives.last] - lives.times[lives.first]) - (leaves - enters)
    steps += whole.throughput.max(axis=1)[job_class] * calm_seconds

    bounds = _cell_bounds(scenario, lives, contended)
    withheld = np.zeros((len(bounds), teams))
    allocator = MaxMinFair(replace(scenario.settings.policy_options(), solver=None), "perf", "exact")
    jobs = np.zeros(0, np.int64)
    for cell, classes in enumerate(_classes_at(scenario, lives.times[bounds[:-1]], whole)):
        start, end = clock[bounds[cell]], clock[bounds[cell + 1]]
        newcomers = np.arange(*np.searchsorted(lives.first, bounds[cell : cell + 2]))
        jobs = np.concatenate([jobs, newcomers])
        jobs = jobs[leaves[jobs] > np.maximum(enters[jobs], start)]
        seconds = np.minimum(leaves[jobs], end) - np.maximum(enters[jobs], start)
        present, seconds = jobs[seconds > 0], seconds[seconds > 0]
        if len(present) == 0:
            continue
        pools, rates, row = allocator.solve(classes, job_class[present], scenario.teams, seconds / (end - start))
        steps[present] += pools.graph.utilities(rates)[row] * seconds
        if teams > 1:
            gpus = pools.demands.need[:, 0] * (1 - pools.graph.per_demand(rates))
            withheld[cell + 1] = sum_by(scenario.classes.team[job_class[present]], gpus[row] * seconds, teams)

    at_edges = np.interp(edges, lives.times, clock)
    by_team = [np.diff(np.interp(at_edges, clock[bounds], total)) for total in np.cumsum(withheld, axis=0).T]
    return Entitlement(steps, np.array(by_team))


def _lives(scenario: Scenario, finish: Floats) -> _Lives | None:
    arrival = scenario.arrival[: len(finish)]
    rated = scenario.measured[: len(finish)] & ~np.isnan(finish)
    if not rated.any():
        return None
    start, end = arrival[rated].min(), finish[rated].max()
    arrival, finish = np.clip(arrival, start, end), np.clip(np.nan_to_num(finish, nan=end), start, end)
    changes = np.clip([event.time for event in scenario.events], start, end)
    times = np.unique(np.concatenate([arrival, finish, changes]))
    return _Lives(times, np.searchsorted(times, arrival), np.searchsorted(times, finish))


def _loads(classes: Demands) -> Floats:
    """For each class, the most of any resource that one job takes if it is spread over its fastest pools.

    Jobs whose loads add up to 1 or less can therefore all have their ceilings.
    """
    need = classes.need.copy()
    need[:, 0] = np.ceil(need[:, 0])  # a fraction may leave the rest of its GPU useless
    fastest = (classes.throughput == classes.throughput.max(axis=1, keepdims=True)) & (classes.throughput > 0)
    size = fastest * np.maximum(classes.capacity[:, 0], 1.0)
    part = size / np.maximum(size.sum(axis=1, keepdims=True), 1.0)
    load = part[:, :, None] * need[:, None, :] / np.where(classes.capacity > 0, classes.capacity, np.inf)
    return np.asarray(load.max(axis=(1, 2)))


def _cell_bounds(scenario: Scenario, lives: _Lives, contended: Flags) -> Ints:
    """Positions in `lives.times`, from the first to the last."""
    intervals = len(contended)
    if contended.sum() <= FEW_INTERVALS:
        starts_a_cell = contended.copy()
    else:
        change = _change(scenario, lives)[:-1] * contended
        step = np.clip(CHANGE_PER_CELL, change.sum() / MOST_CELLS, change.sum() / FEW_INTERVALS)
        starts_a_cell = np.diff(np.floor(np.cumsum(change) / step), prepend=0.0) > 0
    server_changes = np.searchsorted(lives.times, np.array([event.time for event in scenario.events]))
    return np.unique(np.concatenate([[0, intervals], np.flatnonzero(starts_a_cell), server_changes.clip(0, intervals)]))


def _change(scenario: Scenario, lives: _Lives) -> Floats:
    """At each time, the GPUs that come or go as a part of those that they compete with: their own team's."""
    classes, job_class = scenario.classes, scenario.classes.of_job[: len(lives.first)]
    team = classes.team[job_class] if scenario.teams is not None else np.zeros(len(job_class), np.int64)
    gpus = np.maximum(classes.need[job_class, 0], 1.0)
    team, when, signed = np.tile(team, 2), np.append(lives.first, lives.last), np.append(gpus, -gpus)
    order = np.lexsort((when, team))
    wanted = np.cumsum(signed[order])  # it is back at 0 after each team
    even_part = scenario.pools.size[:, 0].sum() / (team.max() + 1)  # a team that wants less has all that it wants
    part = np.abs(signed[order]) / np.maximum(np.maximum(wanted, wanted - signed[order]), even_part)
    return sum_by(when[order], part, len(lives.times))


def _classes_at(scenario: Scenario, times: Floats, whole: Demands) -> Iterator[Demands]:
    """The classes of jobs on the servers that are up at each of some rising times."""
    up, applied = scenario.up_at_first.copy(), 0
    classes = whole if up.all() else scenario.classes.demands(up)
    for due in np.searchsorted([event.time for event in scenario.events], times, side="right").tolist():
        if due > applied:
            for event in scenario.events[applied:due]:
                up[scenario.server_number[event.server.name]] = event.kind != "fail"
            classes, applied = scenario.classes.demands(up), due
        yield classes
