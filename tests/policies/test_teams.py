"""The tree of teams, and what each team gets."""

import numpy as np
import pytest

from soroush_sched.policies.teams import make_teams
from tests.policies.test_policies import first_call
from tests.scenarios import jobs


def test_teams_nest_by_their_names():
    labels = ["lab/vision/u1", "", "lab", " lab / speech/"]
    teams = make_teams(np.arange(4), labels, {"lab": 2, "lab/vision": 3}, {"lab": "fifo", "lab/speech": "fairness"})
    assert teams.names == ("lab", "lab/vision", "lab/vision/u1", "", "lab/speech")
    assert teams.parent.tolist() == [-1, 0, 1, -1, 0] and teams.of_class.tolist() == [2, 3, 0, 4]
    assert teams.weight.tolist() == [2, 3, 1, 1, 1] and teams.in_order.tolist() == [True, True, True, False, False]
    assert teams.totals(np.bincount(teams.of_class)).tolist() == [3, 1, 1, 1, 1]


def test_a_sub_team_is_named_by_its_whole_path():
    with pytest.raises(ValueError, match="unknown team 'vision'"):
        make_teams(np.arange(1), ["lab/vision"], {"vision": 2}, {})


def test_a_policy_can_find_each_jobs_team():
    now = first_call(jobs(*[(0, 9)] * 3, team=["lab/a", "b", "lab/a"]), "x=1")
    assert [now.teams.names[team] for team in now.job_teams] == ["lab/a", "b", "lab/a"]
    assert first_call(jobs((0, 9), (0, 9)), "x=1").job_teams.tolist() == [0, 0]
