import math
import pickle

import pytest

from soroush_sched.errors import InputError
from soroush_sched.job_types.throughputs import ThroughputTable

ALONE = {("net", 2): [10, 4], ("net", 4): [16, math.nan], ("net", 8): [24, 0]}


@pytest.fixture
def table():
    return ThroughputTable(["A100", "T4"], ALONE, {("net", 2): [6, math.nan]}, {("net", "net", 2): [7, math.nan]})


@pytest.mark.parametrize(
    ("workers", "speeds", "extrapolated"),
    [(1, [5, 2], True), (2, [10, 4], False), (3, [13, 0], True), (8, [24, 0], False), (16, [48, 0], True)],
)
def test_missing_worker_counts_follow_the_documented_rule(table, workers, speeds, extrapolated):
    assert table.speeds("net", workers).tolist() == speeds
    assert table.is_extrapolated("net", workers) == extrapolated


def test_spanning_falls_back_to_the_speed_within_a_server(table):
    assert table.speeds("net", 2, spanning=True).tolist() == [6, 4]


def test_unknown_pairs_cannot_run(table):
    assert table.has_pairs
    assert table.pair_speeds("net", "net", 2).tolist() == [7, 0]
    assert table.pair_speeds("net", "net", 4).tolist() == [0, 0]


def test_an_unknown_type_gets_a_suggestion(table):
    with pytest.raises(InputError, match="did you mean 'net'"):
        table.speeds("Nett", 1)


def test_the_reference_gpu_is_the_v100_or_else_the_fastest(table):
    assert table.reference_gpu == "a100"
    assert ThroughputTable(["a100", "v100"], ALONE).reference_gpu == "v100"


def test_the_fingerprint_follows_content_only(table):
    before = table.fingerprint()
    table.speeds("net", 3)
    assert pickle.loads(pickle.dumps(table)).fingerprint() == before
    assert ThroughputTable(["a100", "t4"], ALONE).fingerprint() != before


@pytest.mark.parametrize("alone", [{}, {("a", 1): [-1]}, {("a", 1): [math.inf]}, {("a", 0): [1]}, {("a", 1): [1, 2]}])
def test_bad_speeds_are_refused(alone):
    with pytest.raises(InputError):
        ThroughputTable(["t4"], alone)
