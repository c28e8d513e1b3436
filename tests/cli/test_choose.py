import json

import pytest

from tests.problems import random_problem


@pytest.fixture
def run(tmp_path, command):
    for seed in (2, 3):
        (tmp_path / f"{seed}.json").write_text(json.dumps(random_problem(seed, 20)))
    return command


def test_with_time_to_spare_the_pick_is_fair_and_its_flags_work(run):
    answer = json.loads(run("choose 2.json 3.json --budget 1e6 --json")[1])
    assert answer["demands"] == [20, 20]
    assert answer["pick"]["fairness"] > 0.998
    assert run(f"solve 2.json {answer['pick']['flags']}")[0] == 0


def test_a_trace_gets_a_policy_with_a_bound(run):
    run("generate --num-jobs 20 --lam 600 -o jobs.csv")
    code, out, _ = run("choose -t jobs.csv -c 2:2:2 --snapshots 2 --need-bound --budget 1e6")
    assert code == 0
    assert "Pick: --method exact\nTo simulate: --policy soroush_exact" in out


def test_an_impossible_budget_still_shows_the_front(run):
    code, out, err = run("choose 2.json --budget 1e-12")
    assert code == 1
    assert "Pareto front" in out and "Pick" not in out
    assert "raise --budget" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either problem files or a trace"),
        ("2.json -c 1:1:1", "has its own resources"),
        ("2.json --budget 0", "the budget is 0"),
    ],
)
def test_bad_input_exits_with_2(run, arguments, message):
    code, _, err = run(f"choose {arguments}")
    assert code == 2
    assert message in err
