"""Options in a policy's name."""

import json
from pathlib import Path

import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched import gavel
from soroush_sched.policies.names import parse_name, split_names

JOBS = ss.Workload(lam=600, num_jobs=30, multi_priority=True)
RANKED = """
def first(now, count=1, pool="none"):
    assert pool == "a100"
    shares = 0 * now.throughputs
    shares[:count] = 1 / count
    return shares

class Kept:
    def __init__(self, count=1):
        self.count = count

    def __call__(self, now):
        return first(now, self.count, "a100")
"""


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("p", ("p", {}, None)),
        ("p()@batch", ("p", {}, "batch")),
        (
            "p( a = 1, U=1e-3,b=True, c='x y',d=ECOS, )",
            ("p", {"a": 1, "U": 0.001, "b": True, "c": "x y", "d": "ECOS"}, None),
        ),
        ("my (old)@2/p.py:f(a=-1.5)@leases", ("my (old)@2/p.py:f", {"a": -1.5}, "leases")),
        ("p (1).py", ("p (1).py", {}, None)),
    ],
)
def test_a_name_is_parsed(text, parts):
    assert parse_name(text) == parts


def test_commas_between_options_do_not_separate_policies():
    assert split_names("a(x=1,y=2)@batch, b,c(z=3)") == ["a(x=1,y=2)@batch", "b", "c(z=3)"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (
            "soroush_gb_paper(alhpa=4)",
            "no option 'alhpa'; it takes alpha, bins, U, epsilon, iterations, algorithm, solver",
        ),
        ("fifo(alpha=4)", "it takes none"),
        ("fcfs(alpha=4)", "it takes none"),
        ("slurm()", "write 'slurm' in place of"),
        ("soroush_gb_paper(alpha=1)", "soroush_gb_paper: alpha is 1; give a number above 1"),
        ("soroush_eb(bins=many)", "bins is 'many'"),
        ("tiresias(threshold=-1)", "threshold is -1"),
        ("max_min_fairness(solver=nothing)", "solver 'nothing'"),
        ("soroush_gb(alpha=open('made','w'))", "is not an option and its value"),
        ("soroush_gb(alpha=1*2)", "is not an option and its value"),
        ("soroush_gb(4)", "is not an option and its value"),
        ("soroush_gb(alpha=2,alpha=3)", "given twice"),
        ("soroush_gb(alpha=2", "closing bracket"),
        ("soroush_gb@batch(alpha=2)", "before the @"),
        ("soroush_gbb(alpha=2)", "did you mean 'soroush_gb'"),
    ],
)
@pytest.mark.parametrize("line", ["compare -p fifo", "sweep -o out --lam 600 -p"])
def test_a_wrong_name_is_refused_before_anything_runs(command, line, name, message):
    code, printed, told = command(f'{line} "{name}" --num-jobs 3')
    assert code == 2 and message in " ".join(told.split()) and not printed and not Path("made").exists()


def test_an_option_in_the_name_is_the_runs_option_for_that_policy_alone():
    def jct(policy, **options):
        return ss.simulate(JOBS, "2:2:2", policy, ideal=True, **options).summary["avg_jct"]

    assert jct("soroush_gb_paper(alpha=8)", alpha=1.2) == jct("soroush_gb_paper", alpha=8) != jct("soroush_gb_paper")


def test_the_threshold_of_tiresias():
    jobs = pd.DataFrame({"arrival": [0, 5000], "duration": [10_000, 100]})
    early, late = (ss.simulate(jobs, "a100=1", name, ideal=True) for name in ("tiresias", "tiresias(threshold=57600)"))
    assert early.jobs["jct"].tolist() == [10_100, 100] and late.jobs["jct"].tolist() == [10_000, 5100]


@pytest.mark.parametrize("mechanism", ["rounds", "leases", "batch"])
def test_the_published_methods_finish_every_job_under_each_mechanism(mechanism):
    for method in ("aw_paper(algorithm=1)", "gb_paper", "eb_paper(bins=3,slack=0.1)"):
        result = ss.simulate(JOBS, "2:2:2", f"soroush_{method}@{mechanism}")
        assert result.summary["policy"] == f"soroush_{method}@{mechanism}" and result.jobs["jct"].notna().sum() == 30


@pytest.mark.parametrize("name", ["own.py:first(count=2,pool=a100)", "own.py:Kept(count=2)"])
def test_a_users_policy_takes_options_too(command, name):
    Path("own.py").write_text(RANKED)
    Path("jobs.csv").write_text("arrival,duration\n0,100\n0,100\n")
    line = "simulate -t jobs.csv -c a100=1 --ideal --json -p"
    assert json.loads(command(f"{line} '{name}'")[1])["avg_jct"] == 200
    assert "no option 'size'; it takes count" in command(f"{line} '{name.replace('count', 'size')}'")[2]


@pytest.mark.slow
def test_one_sweep_holds_several_settings_of_one_policy(command):
    Path("own.py").write_text(RANKED.replace('assert pool == "a100"', "pass").replace("1 / count", "0.1 / count"))
    names = ["soroush_gb_paper(alpha=1.2,epsilon=0.5)", "soroush_gb_paper(alpha=8)", "own.py:first(count=2)"]
    table = ss.sweep(JOBS, "2:2:2", names, seeds=[0], out="out").table
    assert list(table["policy"]) == names and table["avg_jct"].nunique() == 3


def test_plots_tell_the_settings_of_one_policy_apart():
    """By their names alone, 4 and 8 bins would be drawn alike."""
    names = [f"soroush_eb_paper(bins={bins})@leases" for bins in (2, 4, 8, 16)]
    results = {name: ss.simulate(ss.Workload(lam=600, num_jobs=3), "2:2:2", name) for name in names}
    lines = ss.plots.completion_cdf(results).get_legend().get_lines()
    assert len({line.get_color() for line in lines}) == 4


def test_gavel_takes_options_in_a_name():
    name = "soroush_gb_paper(U=100)"
    assert name in ["fifo"] + gavel.get_available_policies() and "other(U=1)" not in gavel.get_available_policies()  # noqa: RUF005
    # In one bin, the GPU goes to the job whose level is cheapest to raise.
    arguments = {1: {"v100": 1.0}, 2: {"v100": 1.0}}, {1: 1, 2: 1}, {1: 1, 2: 2}, {"v100": 1}
    assert gavel.get_policy(name).get_allocation(*arguments) == {1: {"v100": pytest.approx(1)}, 2: {"v100": 0}}
    with pytest.raises(ss.InputError, match="drop @batch"):
        gavel.get_policy("soroush_gb_paper@batch")
