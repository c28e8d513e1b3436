import pytest

import soroush_sched as ss
from soroush_sched.policies.teams import NO_SHARES
from tests.scenarios import jobs


@pytest.mark.parametrize(
    ("teams", "workers", "shares"),
    [
        (["lab/paid", "lab/free", "other"], [8, 8, 8], [0.5, 0, 0.5]),
        (["lab/paid", "lab/free", "other"], [1, 8, 8], [1, 3 / 8, 0.5]),
        (["lab/guest", "lab/free", "other"], [8, 8, 8], [0.25, 0.25, 0.5]),
        (["lab", "lab/free", "other"], [2, 8, 2], [1, 0.5, 1]),
    ],
)
def test_a_sub_team_without_shares_gets_what_its_team_cannot_use(teams, workers, shares):
    weights = {team: NO_SHARES for team in teams if team in ("lab/free", "lab/guest")}
    queue = jobs(*[(0, 9, each) for each in workers], team=teams)
    assert ss.allocate(queue, "x=8", "exact", team_weights=weights).jobs["share"].tolist() == pytest.approx(shares)
