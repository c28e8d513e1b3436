"""A large number in an option costs no time or memory until the run needs it."""

import tracemalloc

import pytest

import soroush_sched as ss
from soroush_sched.errors import InputError
from tests.scenarios import jobs


@pytest.mark.parametrize("num_jobs", [None, 10_000_000])
def test_a_window_past_the_most_jobs_is_refused_before_any_are_generated(monkeypatch, num_jobs):
    monkeypatch.delattr(ss.Workload, "trace")
    with pytest.raises(InputError, match="10,000,000; lower its end"):
        ss.simulate(ss.Workload(lam=100, num_jobs=num_jobs), window=(0, 20_000_000))


def test_a_high_limit_on_the_timeline_takes_no_memory():
    ss.simulate(jobs((0, 9)), "x=1")
    tracemalloc.start()
    try:
        ss.simulate(jobs((0, 9)), "x=1", timeline_rows=10**8)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("mechanism", ["rounds", "leases"])
@pytest.mark.parametrize("limit", [50, 10**8])
def test_a_timeline_that_grows_is_the_same(monkeypatch, mechanism, limit):
    def run():
        return ss.simulate(jobs(*[(0, 1e5)] * 3), "x=2", mechanism=mechanism, timeline_rows=limit)

    whole = run()
    monkeypatch.setattr("soroush_sched.simulator.mechanisms.base.FIRST_TIMELINE_ROWS", 1)
    grown = run()
    assert len(whole.timeline) >= 50 and grown.timeline.equals(whole.timeline) and grown.jobs.equals(whole.jobs)
    assert grown.summary["timeline_complete"] == (limit > 50)


def test_running_out_of_memory_is_a_message(command, monkeypatch):
    monkeypatch.setattr(ss.Workload, "trace", lambda *_: bytearray(2**60))
    code, _, err = command("simulate -n 5")
    assert code == 1 and "error: out of memory" in err
