"""Whatever a user's policy does to its Snapshot, returns or raises, the run stays sound."""

import sys
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.cluster.demands import Shares
from soroush_sched.errors import InputError, RunError
from soroush_sched.policies.fair import MaxMinFair
from soroush_sched.policies.protocol import PolicyOptions
from soroush_sched.policies.registry import BUILT_IN, make_policy
from tests.scenarios import TABLE, jobs, typed

WORKLOAD = jobs(
    *(typed(name, 900 + 100 * n, arrival=200 * n) for n, name in enumerate(["light", "light", "quick", "fussy"] * 2)),
    team=["a", "b/x"] * 4,
)
MODES = [{"mechanism": "rounds"}, {"mechanism": "leases"}, {"mechanism": "batch"}, {"ideal": True}]


def run(policy, **options):
    return ss.simulate(WORKLOAD, "new=1,old=1", policy, throughputs=TABLE, policy_interval=0, **options)


def assert_same(one, other):
    for table in ("jobs", "usage", "timeline", "teams", "holdings"):
        assert getattr(one, table).equals(getattr(other, table)), table
    assert one.summary["fairness"] == other.summary["fairness"]


def shortest_first(now, free):
    shares = np.zeros(now.throughputs.shape)
    for job in np.argsort(now.steps_left / now.throughputs.max(axis=1)):
        speeds = now.throughputs[job] * (free >= now.workers[job])
        if speeds.any():
            shares[job, speeds.argmax()] = 1
            free[speeds.argmax()] -= now.workers[job]
    return shares * (now.capacity[:, 0] > 0)


def wreck(thing):
    """Overwrite and shrink every array that can be reached, and then rebind every attribute."""
    if isinstance(thing, np.ndarray):
        whole = thing if thing.base is None else thing.base
        whole.setflags(write=True)
        whole[...] = 100_000
        if whole is thing:
            thing.resize(0, refcheck=False)
    elif isinstance(thing, tuple | list):
        for member in thing:
            wreck(member)
    elif is_dataclass(thing):
        for name, member in list(vars(thing).items()):
            wreck(member)
            object.__setattr__(thing, name, None)


@pytest.mark.parametrize("mode", MODES)
def test_writing_to_the_snapshot_is_as_writing_to_a_copy(mode):
    def careless(now):
        now.job_numbers *= 100_000
        return shortest_first(now, now.gpus)

    assert_same(run(careless, **mode), run(lambda now: shortest_first(now, now.gpus.copy()), **mode))


@pytest.mark.parametrize(
    ("variant", "mode"),
    [*(("perf", mode) for mode in MODES), ("packed", {"allocation_delay": 100}), ("packed", MODES[3])],
)
def test_a_subclass_that_wrecks_its_snapshots_and_old_answers_changes_nothing(variant, mode):
    class Wrecker(MaxMinFair):
        last_answer = None

        def __call__(self, now):
            answer = super().__call__(now)
            wreck([now, self.last_answer])
            self.last_answer = answer
            return answer

    name = "soroush_exact" + "_packed" * (variant == "packed")
    wrecker = replace(make_policy(name, PolicyOptions()), allocate=Wrecker(PolicyOptions(), variant, "exact"))
    assert_same(run(wrecker, **mode), run(name, **mode))


def test_a_subclass_of_policy_is_kept_apart_too():
    class Direct(ss.Policy):
        def shares(self, snapshot):
            return Shares.unpaired(self.allocate(snapshot))

    assert_same(
        run(Direct(lambda now: shortest_first(now, now.capacity.copy()[:, 0]) + (wreck(now.classes) or 0))),
        run(lambda now: shortest_first(now, now.gpus)),
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_policy_gives_the_same_run_with_the_copies_and_checks(name):
    assert_same(run(make_policy(name, PolicyOptions())), run(name))


def test_a_circle_of_teams_passed_to_a_built_in_policy_is_an_error():
    def circular(now):
        now.teams.parent[:] = 0
        return MaxMinFair(PolicyOptions(), "perf", "exact")(now)

    with pytest.raises(ValueError, match=r"(?s)parent.*policy circular failed"):
        run(circular)


NOTHING = np.zeros((3, 2))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (NOTHING + 1j, "complex"),
        (NOTHING.astype(str), "values of type"),
        ([[0, 0], [0], []], "not a table of numbers"),
        ([[10**400, 0]] * 3, "not a table of numbers"),
        ([[np.inf, -np.inf]] * 3, "inf"),
        (Shares.unpaired(NOTHING + np.nan), "nan"),
        (Shares.unpaired(np.zeros((9, 2))), r"shape \(9, 2\)"),
        (Shares(NOTHING, [[0, 100_000]], [[1, 0]]), "bad pairs"),
        (Shares(NOTHING, [[-1, 0]], [[1, 0]]), "bad pairs"),
        (Shares(NOTHING, [[0, 0]], [[0.5, 0]]), "with itself"),
        (Shares(NOTHING, [[0, 1], [1, 0]], [[0.5, 0]] * 2), "twice"),
        (Shares(NOTHING, [[0, 2]], [[1, 0]]), "cannot share"),
        (Shares(NOTHING, [[0, 1]], [[1]]), r"shape \(1, 1\)"),
        (Shares(NOTHING + 0.5, [[0, 1]], [[1, 0]]), "add up to 1"),
    ],
)
def test_an_unsound_answer_is_refused(answer, message):
    three = jobs(typed("light", 9), typed("light", 9), typed("quick", 9, workers=2))
    with pytest.raises(InputError, match=f"policy mine .*{message}"):
        ss.simulate(three, "new=2,old=2", ss.Policy(lambda now: answer, "mine", packs=True), throughputs=TABLE)


def test_pairs_must_be_declared():
    with pytest.raises(InputError, match="packs=True"):
        ss.simulate(jobs((0, 9), (0, 9)), "x=1", lambda now: Shares([[0], [0]], [[0, 1]], [[1]]))


def test_shares_that_give_no_progress_cannot_hang_the_run():
    def stuck(now):
        alone = np.zeros(now.throughputs.shape)
        return Shares(alone, [[0, 1]], [[1]]) if len(alone) == 2 else alone

    two = jobs(typed("quick", 40), typed("quick", 40))
    assert ss.simulate(two, "new=1", ss.Policy(stuck, packs=True), throughputs=TABLE).summary["makespan"] == 20
    assert ss.simulate(jobs((0, 9)), "x=1", lambda now: [[5e-324]], ideal=True).summary["makespan"] == 9


@pytest.mark.parametrize("error", ["EOFError", "SystemExit", "GeneratorExit", "BrokenPipeError", "BaseException"])
@pytest.mark.parametrize(
    ("source", "code", "opening"),
    [
        ("def mine(now):\n    raise {}", 1, "policy bad.py:mine failed"),
        ("\nraise {}", 2, "cannot load policy bad.py:mine"),
        ("class mine:\n    def __init__(self): raise {}", 2, "cannot load policy bad.py:mine"),
    ],
)
def test_what_a_policy_raises_is_an_error_that_names_it(command, monkeypatch, error, source, code, opening):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("bad.py").write_text(source.format(error))
    got, _, err = command("simulate -n 1 -p bad.py:mine")
    assert got == code and f"error: {opening}" in err and error in err


class StopEarly(BaseException):
    pass


def raising(error):
    def policy(now):
        raise error

    return policy


@pytest.mark.parametrize("kind", [ValueError, EOFError, StopIteration, StopEarly, InputError, ss.SolverError])
def test_a_python_caller_gets_the_policys_own_exception_with_a_note(kind):
    class Unready:
        def __init__(self):
            raise kind("x")

    error = kind("x")
    for _ in range(2):
        with pytest.raises(kind) as caught:
            run(raising(error))
    assert caught.value is error and str(error) == "x"
    [note] = error.__notes__
    assert note.startswith("policy policy failed") and "test_isolation.py, line" in note
    with pytest.raises(kind):
        run(Unready)


def test_an_exception_that_refuses_attributes_arrives_too():
    @dataclass(frozen=True)
    class FrozenError(Exception):
        job: int

    with pytest.raises(FrozenError):
        run(raising(FrozenError(3)))


def test_an_exit_is_an_error_and_ctrl_c_still_stops():
    with pytest.raises(RunError, match=r"failed: SystemExit: 0 \(.*test_isolation.py, line \d+\)"):
        run(raising(SystemExit(0)))
    with pytest.raises(KeyboardInterrupt):
        run(raising(KeyboardInterrupt()))


@pytest.mark.slow
@pytest.mark.parametrize("error", ["SystemExit(0)", "GeneratorExit", "KeyboardInterrupt"])
def test_a_sweep_records_what_a_policy_raises_and_goes_on(command, monkeypatch, error):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("bad.py").write_text(f"def mine(now):\n    raise {error}")
    code, _, err = command("sweep --num-jobs 1 --seeds 0 -j 1 -p bad.py:mine fifo")
    assert code == 1 and "1 of 2 runs failed" in err and "bad.py:mine" in err
