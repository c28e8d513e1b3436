import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.allocators.model.grouping import group_demands
from soroush_sched.experiments.choose import LADDERS, Trial, pareto_front, pick, snapshots, try_methods
from soroush_sched.simulator.simulate import make_scenario
from tests.problems import random_problem

AW = Trial("aw", {"iterations": 3}, 0.90, 0.95, 0.2, 3.0, seconds=0.01)
SLOW_AW = Trial("aw", {"iterations": 30}, 0.90, 0.95, 0.2, 3.0, seconds=0.1)
EB = Trial("eb", {"bins": 16}, 0.99, 1.0, 0.3, 1.5, seconds=0.5)
BROKEN_GB = Trial("gb", {"alpha": 1.5}, 0.95, 1.02, 0.2, 1.2, seconds=0.6)
GB = Trial("gb", {"alpha": 2}, 0.93, 1.03, 0.6, 1.8, seconds=0.7)
EXACT = Trial("exact", {}, 1.0, 1.0, 1.0, 1.0, seconds=5.0)
TRIALS = [EXACT, GB, BROKEN_GB, EB, SLOW_AW, AW]


def test_the_front_keeps_what_no_faster_trial_matches():
    assert pareto_front(TRIALS) == [AW, EB, EXACT]


def test_the_pick_is_the_fairest_in_time():
    assert [pick(pareto_front(TRIALS), budget) for budget in (0.001, 0.2, 1, 10)] == [None, AW, EB, EXACT]


def test_a_bound_counts_only_where_it_held():
    front = pareto_front(TRIALS, need_bound=True)
    assert front == [GB, EXACT]
    assert [pick(front, budget, need_bound=True) for budget in (0.65, 1, 10)] == [None, GB, EXACT]
    assert GB.flags == "--method gb --alpha 2"


def test_trials_count_every_demand_of_a_class():
    problem = ss.Problem(**random_problem(3, 30))
    sample, exact = group_demands(problem._graph)[0], ss.solve(problem).utility
    assert len(sample.weight) < 30
    trials = list(try_methods([sample], 1e9))
    assert len(trials) == sum(map(len, LADDERS.values()))
    for trial in trials:
        utility = ss.solve(problem, trial.method, **trial.options).utility
        assert trial.fairness == pytest.approx(ss.fairness(utility, exact))
        assert trial.efficiency == pytest.approx(ss.efficiency(utility, exact))


def test_a_ladder_ends_at_the_first_setting_over_the_budget():
    trials = try_methods([ss.Problem(**random_problem(3))._graph], 1e-12)
    assert [trial.method for trial in trials] == list(LADDERS)


def test_snapshots_start_from_the_busiest_moment():
    jobs = pd.DataFrame({"job_id": list("abcd"), "arrival": [0, 10, 20, 1e6], "workers": 1, "duration": 5000})
    scenario = make_scenario(jobs, "1:0:0", None, None, {})
    assert [graph.count.sum() for graph in snapshots(scenario, 1)] == [3]
    assert [graph.count.sum() for graph in snapshots(scenario, 9)] == [1, 2, 3, 1]
