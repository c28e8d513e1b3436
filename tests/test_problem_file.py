import json

import pytest

import soroush_sched as ss

PROBLEM = {
    "resources": {"gpu": 8, "cpu": 48},
    "paths": {"server": ["gpu", "cpu"]},
    "demands": [{"name": "a", "volume": 10, "weight": 2, "paths": {"server": 5}, "usage": {"gpu": 2, "cpu": 16}}],
}


def write(tmp_path, content, encoding="utf-8"):
    path = tmp_path / "problem.json"
    path.write_text(json.dumps(content), encoding)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_the_same_as_the_constructor(tmp_path, encoding):
    allocation = ss.solve(ss.read_problem(write(tmp_path, PROBLEM, encoding)))
    assert allocation.utility == pytest.approx([15])
    assert allocation.load == pytest.approx([0.75, 1])
    assert allocation.rates.to_numpy().tolist() == [["a", "server", pytest.approx(3), pytest.approx(15)]]


def test_no_demands():
    assert ss.solve(ss.Problem({}, {}, [])).utility.shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": 0}, "weight of demand 'a' is 0"),
        ({"weight": float("nan")}, "weight of demand 'a' is nan"),
        ({"volume": -1}, "volume of demand 'a' is -1"),
        ({"volume": "1"}, "volume of demand 'a' is '1'"),
        ({"wieght": 1}, "did you mean 'weight'"),
        ({"paths": {"srever": 1}}, "did you mean 'server'"),
        ({"paths": ["server"]}, "give a mapping"),
        ({"usage": {"gpus": 1}}, "did you mean 'gpu'"),
        ({"volume": None, "usage": {"gpu": 0, "cpu": 0}}, "nothing limits"),
    ],
)
def test_a_bad_demand_is_named_with_its_file(tmp_path, change, message):
    with pytest.raises(ValueError, match=rf"problem\.json: .*{message}"):
        ss.read_problem(write(tmp_path, PROBLEM | {"demands": [PROBLEM["demands"][0] | change]}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([], "not a problem"),
        ({"resources": {}}, "has no 'paths'"),
        (PROBLEM | {"demand": []}, "did you mean 'demands'"),
        (PROBLEM | {"demands": PROBLEM["demands"] * 2}, "two demands are named 'a'"),
        (PROBLEM | {"paths": {"server": ["gpu", "gpu"]}}, "twice"),
        (PROBLEM | {"constraints": [{"terms": [["a", "server", 1]], "equals": 2}]}, "equals: 0"),
        (PROBLEM | {"constraints": [{"terms": [["b", "server", 1]], "at_most": 2}]}, "unknown demand 'b'"),
    ],
)
def test_a_bad_problem(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        ss.read_problem(write(tmp_path, content))
