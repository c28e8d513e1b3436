"""The benchmark of exact's hard cases. Nothing here asserts on a time."""

from soroush_sched.bench import exact
from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.release import THIS_CHECKOUT


def test_many_levels_needs_a_release_and_compares_its_rates():
    (without,), (beside,) = (exact.many_levels(Inputs(quick=True, release=path)) for path in (None, THIS_CHECKOUT))
    assert without.measured == "not run: it needs --release"
    assert beside.measured.endswith("the release, rates within 0e+00 of its own")


def test_rounded_speeds_reports_the_worst_of_every_rounding():
    assert [row.work.endswith("the worst of 6") for row in exact.rounded_speeds(Inputs(quick=True))] == [True, True]
