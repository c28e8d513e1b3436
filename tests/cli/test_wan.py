import json

import pandas as pd
import pytest

from tests.topologies import RING, write_graphml


@pytest.fixture
def run(tmp_path, monkeypatch, command):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    write_graphml(tmp_path / "ring.graphml", RING, {"island": None})
    (tmp_path / "traffic.csv").write_text("source,target,volume\na,d,100\nb,d,3\na,island,5\n")
    return command


def test_rates_are_printed_and_saved_by_demand_and_path(run, tmp_path):
    code, out, _ = run("wan ring.graphml -t traffic.csv -k 1 --method danna -o rates.csv")
    assert code == 0
    assert "a > d 100 7 7 a > b > d" in " ".join(out.split())
    assert "Disconnected pairs, which get nothing: 1." in out
    saved = pd.read_csv("rates.csv")
    assert dict(zip(saved["path"], saved["rate"], strict=True)) == pytest.approx({"a > b > d": 7, "b > d": 3})
    assert len(list((tmp_path / "cache").rglob("*.npz"))) == 1


def test_json_counts_demands_and_links(run, tmp_path):
    answer = json.loads(run("wan ring.graphml -t traffic.csv --method exact --json --no-cache")[1])
    assert [answer[key] for key in ("demands", "satisfied", "disconnected", "links", "asked")] == [3, 1, 1, 10, 108]
    assert answer["utility"] == pytest.approx({"a > d": 11, "b > d": 3, "a > island": 0})
    assert not (tmp_path / "cache").exists()


def test_solve_takes_a_baseline_under_pop(run, tmp_path):
    demands = [{"name": name, "paths": {"p": 1}, "volume": volume} for name, volume in (("a", 1), ("b", 100))]
    (tmp_path / "p.json").write_text(json.dumps({"resources": {"e": 12}, "paths": {"p": ["e"]}, "demands": demands}))
    answer = json.loads(run("solve p.json --method b4 --pop 2 --split 0 -j 1 --json")[1])
    assert answer["utility"] == pytest.approx({"a": 1, "b": 6})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o ring.graphml", "write to another file"),
        ("-t traffic.csv -o ./traffic.csv", "write to another file"),
        ("--method swam", "did you mean 'swan'"),
        ("--method b4 --alpha 2", "b4 has no option 'alpha'"),
        ("--split 1", "give the number of parts with --pop"),
        ("--method one_shot", "underflows"),
        ("-t missing.csv", "no such file"),
    ],
)
def test_bad_input_exits_with_2(run, arguments, message):
    code, out, err = run(f"wan ring.graphml {arguments}")
    assert (code, out) == (2, "")
    assert message in err
