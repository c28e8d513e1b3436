import sys

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.errors import InputError
from soroush_sched.policies.protocol import PolicyOptions
from soroush_sched.policies.registry import make_policy, summaries
from tests.scenarios import jobs

SOURCE = """
import numpy as np

def last_first(now):
    shares = np.zeros(now.throughputs.shape)
    shares[-1, 0] = 1
    return shares
"""
WORKLOAD = jobs((0, 500), (0, 500))


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    (tmp_path / "my_policies.py").write_text(SOURCE)
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text(
        "[soroush_sched.policies]\nlifo = my_policies:last_first\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["my_policies:last_first", "my_policies.py:last_first", "lifo"])
def test_a_third_party_policy_loads(plugin, name):
    result = ss.simulate(WORKLOAD, "x=1", name)
    assert result.jobs["finish"].tolist() == [1000, 500] and result.summary["policy"] == name
    assert "lifo" in summaries()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("my_policies:last_frist", "did you mean 'last_first'"),
        ("absent:x", "cannot load"),
        ("absent.py:x", "cannot load"),
    ],
)
def test_a_policy_that_does_not_load(plugin, name, message):
    with pytest.raises(ValueError, match=message):
        ss.simulate(WORKLOAD, "x=1", name)


@pytest.mark.parametrize(
    ("answer", "message"),
    [(None, "returned a NoneType"), ([1, 1], r"shape \(2,\)"), ([[2], [0]], "add up to 1"), ([[np.nan], [0]], "nan")],
)
def test_a_bad_answer_is_explained(answer, message):
    with pytest.raises(ValueError, match=message):
        ss.simulate(WORKLOAD, "x=1", lambda now: answer)


def test_a_policy_with_state_starts_each_run_afresh():
    class Counting:
        calls = 0

        def __call__(self, now):
            self.calls += 1
            return np.eye(len(now.workers))[:, :1] if self.calls == 1 else np.eye(len(now.workers))[:, -1:]

    policy = Counting()
    for given in (policy, policy, Counting):
        assert ss.simulate(WORKLOAD, "x=1", given).jobs["finish"].tolist() == [500, 1000]


def test_a_policy_that_gives_nothing_cannot_hang_the_run():
    nothing = ss.Policy(lambda now: np.zeros(now.throughputs.shape), backfills=False)
    assert ss.simulate(WORKLOAD, "x=1", nothing).summary["jobs_completed"] == 2


def test_a_policy_never_runs_with_another_folders_neighbour(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "clashing.py").write_text("")
        (tmp_path / folder / f"via_{folder}.py").write_text("import os, clashing\n")
        (tmp_path / folder / "mine.py").write_text(f"import via_{folder}\ndef idle(now): return 0 * now.throughputs\n")
    make_policy(f"{tmp_path}/a/mine.py:idle", PolicyOptions())
    with pytest.raises(InputError, match="in place of its neighbour"):
        make_policy(f"{tmp_path}/b/mine.py:idle", PolicyOptions())
