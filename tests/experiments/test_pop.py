import pytest

import soroush_sched as ss
from tests.problems import assert_feasible, random_problem


def one_link(*volumes, constraints=()):
    demands = [{"paths": {"p": 1}, "volume": volume} for volume in volumes]
    return ss.Problem({"link": 12}, {"p": ["link"]}, demands, constraints)


def test_client_splitting_lets_a_large_demand_use_every_part():
    problem = one_link(1, 100)
    assert ss.solve_pop(problem, 2, "b4", split=0, processes=1).utility == pytest.approx([1, 6])
    assert ss.solve_pop(problem, 2, "b4", split=0.5, processes=1).utility == pytest.approx([1, 11])


def test_with_every_demand_in_every_part_nothing_is_lost():
    problem = ss.Problem(**random_problem(3, 20))
    assert ss.solve_pop(problem, 3, split=2, processes=1).utility == pytest.approx(ss.solve(problem).utility)


def test_rates_are_feasible_and_follow_the_seed_not_the_processes():
    spec = random_problem(3, 20)
    first, again, other = (
        ss.solve_pop(ss.Problem(**spec), 4, "aw", seed=seed, processes=processes, iterations=3)
        for seed, processes in ((0, 1), (0, 2), (1, 1))
    )
    assert_feasible(spec, first)
    assert first.utility.tolist() == again.utility.tolist() != other.utility.tolist()


def test_refusals():
    with pytest.raises(ss.InputError, match="number of parts is 0"):
        ss.solve_pop(one_link(1), 0)
    with pytest.raises(ss.InputError, match="cannot keep constraints"):
        ss.solve_pop(one_link(1, constraints=[{"terms": [["0", "p", 1]], "at_most": 1}]), 2)
    with pytest.raises(ss.InputError, match="iterations is 0"):
        ss.solve_pop(one_link(1), 2, "aw", iterations=0, processes=1)
