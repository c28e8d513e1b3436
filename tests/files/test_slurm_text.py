import math

import pytest

from soroush_sched.files import slurm_text


@pytest.mark.parametrize(
    ("text", "hosts"),
    [
        ("a[1-2],t1", "a1 a2 t1"),
        ("r[1-2]n[08,10]-ib", "r1n08-ib r1n10-ib r2n08-ib r2n10-ib"),
        ("n[9-10]", "n9 n10"),
        ("None assigned", ""),
    ],
)
def test_host_ranges(text, hosts):
    assert slurm_text.expand_hosts(text) == hosts.split()


@pytest.mark.parametrize("text", ["a[1-2", "a[2-1]", "a[x]", "a[1-9999]b[1-9999]"])
def test_a_bad_host_range_is_refused(text):
    with pytest.raises(ValueError, match=r"bracket|range"):
        slurm_text.expand_hosts(text)


def test_records_span_lines_and_values_hold_spaces():
    text = "NodeName=a OS=Linux 5.1 #1 SMP\n  CfgTRES=cpu=4,mem=1G\n  AllocTRES=\n  Reason=set OS=x\n\nNodeName=b\n"
    (_, first), second = slurm_text.records(text, "NodeName")
    assert (first["OS"], first["CfgTRES"], first["AllocTRES"]) == ("Linux 5.1 #1 SMP", "cpu=4,mem=1G", "")
    assert second == (6, {"NodeName": "b"})


def test_tres_has_a_total_and_gres_has_none():
    tres = slurm_text.parse_tres("cpu=2K,mem=512M,gres/gpu:A100=2,gres/gpu=2")
    assert (tres["cpu"], tres["mem"], slurm_text.tres_total(tres)) == (2048, 0.5, 2)
    gres = slurm_text.parse_gres("gpu:a100:4(S:0,1),gpu:1g.5gb:7,gres:gpu,shard:no_consume:16")
    assert slurm_text.by_type(gres) == {"a100": 4, "1g.5gb": 7}
    assert (slurm_text.gres_total(gres), slurm_text.gres_total(gres, "shard")) == (12, 16)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("5", 300), ("90:05", 5405), ("1:00:05", 3605), ("1-2", 93600), ("1-2:30", 95400), ("UNLIMITED", math.inf)],
)
def test_durations(text, seconds):
    assert slurm_text.parse_duration(text) == seconds


def test_times():
    assert slurm_text.parse_time("1970-01-02T00:00:01") == slurm_text.parse_time("86401") == 86401
    assert math.isnan(slurm_text.parse_time("Unknown"))
    with pytest.raises(ValueError, match="SLURM_TIME_FORMAT"):
        slurm_text.parse_time("Ystday 10:00")


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("(null)", ""),
        ("b&a|c", "a&b|c"),
        ("a|b&c", "a&c|b&c"),
        ("a|(b&c)", "a|b&c"),
        ("ib,[r1|r2]", "ib&r1|ib&r2"),
        ("[(a&x)*2&b*4]", "a&x|b"),
    ],
)
def test_constraints_are_read_from_left_to_right(text, choices):
    assert slurm_text.parse_constraint(text) == choices


@pytest.mark.parametrize("text", ["a|", "(a", "a b", "a)"])
def test_a_bad_constraint_is_refused(text):
    with pytest.raises(ValueError, match="not a constraint"):
        slurm_text.parse_constraint(text)
