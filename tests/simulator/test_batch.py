"""The batch mechanism, on scenarios small enough to check on paper."""

from functools import partial

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.simulator.mechanisms.batch.ordering import ACCOUNT, WAITING, order_queue
from tests.scenarios import TABLE, jobs, servers, stays, typed

batch = partial(ss.simulate, mechanism="batch")


def test_a_job_runs_to_its_end_where_it_started():
    workload = jobs(typed("fussy", 200), typed("quick", 4000, arrival=1))
    result = batch(workload, servers(("new", 1), ("old", 1)), throughputs=TABLE)
    assert stays(result) == [("0", "s0", 0, 100), ("1", "s1", 1, 4001)]


def test_each_job_starts_on_the_type_where_it_has_its_share():
    """The first job gains little from the new GPU, and the second four times."""
    result = batch(jobs(typed("light", 100), typed("quick", 100)), servers(("new", 1), ("old", 1)), throughputs=TABLE)
    assert sorted(stays(result)) == [("0", "s1", 0, 100), ("1", "s0", 0, 25)]


def test_the_team_that_has_had_less_goes_next():
    workload = jobs(*[(0, 1000)] * 3, *[(500, 1000)] * 2, team=list("aaabb"))
    assert batch(workload, "x=1").jobs["start"].tolist() == [0, 2000, 4000, 1000, 3000]


def test_teams_start_jobs_in_proportion_to_their_weights():
    result = batch(jobs(*[(0, 1000)] * 24, team=["a"] * 12 + ["b"] * 12), "x=8", team_weights="a=3")
    assert result.jobs.query("start == 0")["team"].value_counts().to_dict() == {"a": 6, "b": 2}


GANG_BEHIND_ONE = [(0, 1000, 1), (10, 100, 2), (20, 50, 1)]


@pytest.mark.parametrize(
    ("limits", "starts"),
    [
        ([1200, 200, 100], [0, 1000, 20]),  # it is sure to end before the gang can start
        ([1200, 200, 1500], [0, 1000, 1100]),  # it would, but its limit does not say so
        ([1200, 200, np.nan], [0, 1000, 1100]),
        ([np.nan, 200, 100], [0, 1000, 1100]),  # nobody knows when the gang can start
    ],
)
def test_backfill_goes_by_time_limits_and_never_by_the_true_duration(limits, starts):
    assert batch(jobs(*GANG_BEHIND_ONE, time_limit=limits), "x=2", "fifo_perf").jobs["start"].tolist() == starts


def test_a_long_job_may_take_what_the_reservation_will_leave():
    workload = jobs((0, 1000, 2), (10, 100, 3), (20, 5000, 1), (30, 5000, 1), time_limit=[1000, 100, 5000, 5000])
    assert batch(workload, "x=4", "fifo_perf").jobs["start"].tolist() == [0, 1000, 20, 1100]


@pytest.mark.parametrize("seed", range(3))
def test_nothing_depends_on_how_long_the_running_jobs_will_really_take(seed):
    """Every job that is unfinished at some moment gets longer, most beyond their limits. The past stays the same."""
    rng, count, moment = np.random.default_rng(seed), 40, 6000
    rows = zip(
        np.sort(rng.uniform(0, moment, count)), rng.uniform(100, 3000, count), rng.choice([1, 2, 4], count), strict=True
    )
    workload = jobs(*rows, team=rng.choice(list("abc"), count), time_limit=rng.choice([np.nan, 1000, 3000], count))
    before = batch(workload, "x=6,y=4").jobs
    workload["duration"] *= np.where(before["finish"] > moment, rng.uniform(1, 9, count), 1)
    after = batch(workload, "x=6,y=4").jobs
    assert (before["start"] < moment).sum() > 10
    assert before["start"].clip(upper=moment).tolist() == after["start"].clip(upper=moment).tolist()


def test_a_job_that_needs_many_cpus_is_not_starved_by_lighter_ones():
    stream = [{"arrival": arrival, "duration": 250, "cpus": 2} for arrival in range(0, 50_000, 100)]
    workload = jobs(*stream[:5], {"arrival": 450, "duration": 100, "cpus": 8}, *stream[5:], memory_gib=1)
    waits = [
        batch(workload.assign(time_limit=limit), servers(("x", 4, 8, 64))).jobs["wait"][5] for limit in (250, np.nan)
    ]
    assert waits == [200, 8 * 250 + 200]  # without a limit it first waits eight mean run times for room to turn up


def test_the_ordering_stands_alone():
    """Account 0 holds all that it is due, and account 1 nothing. Inside an account, the most owed goes first."""
    queue, accounts = np.zeros(4, WAITING), np.zeros(2, ACCOUNT)
    queue["job"], queue["account"], queue["owed_seconds"], queue["cost"] = range(4), [0, 1, 1, 1], [9, 1, 3, 2], 1.5
    accounts["holding"], accounts["due"] = [2, 0], [2, 2]
    shares = np.array([[0.5, 0], [0, 0.5], [0.2, 0.3], [0.5, 0]])
    ordered = order_queue(queue, accounts, shares, np.array([[2.0, 1], [2, 1], [2, 1], [1, 1]]))
    assert ordered.order.tolist() == [2, 3, 0, 1] and ordered.favourite.tolist() == [0, 1, 1, 0]
    assert ordered.welcome.tolist() == [[True, False], [False, True], [True, True], [True, True]]
