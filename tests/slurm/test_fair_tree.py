import math
from pathlib import Path

import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched.slurm.model.fair_tree import bill, build_tree, rank_users
from soroush_sched.slurm.site import Association, Site
from soroush_sched.slurm.site_files import read_site

EXPORT = Path(__file__).parents[2] / "examples" / "slurm_export"
# What sshare said ten minutes into that export: raw usage, and the factor.
MIDWAY = {
    "root": (0, 1.0),
    "u1": (2264, 0.571429),
    "u2": (5236, 0.428571),
    "u3": (3102, 0.142857),
    "u4": (2336, 0.285714),
    "u5": (2607, 0.714286),
    "u6": (1058, 0.857143),
}
# The figures of the worked example in Slurm's test suite. None stands for the parent's shares.
ACCOUNTS = {
    "root": {"A": 40, "B": 60, "C": 0, "D": 50, "E": 10, "F": 20, "G": 8},
    "A": {"AA": 30, "AB": 10},
    "B": {"BA": 25, "BB": 35},
    "D": {"DA": None},
    "G": {"GA": 10},
}
USERS = {  # shares, usage and rank of 21
    "root": [(10, 0, 21), (10, 10, 14)],
    "AA": [(1, 20, 13)],
    "AB": [(1, 25, 11), (1, 0, 12)],
    "BA": [(1, 25, 15)],
    "BB": [(1, 0, 16)],
    "C": [(0, 30, 1)],
    "D": [(None, 20, 10), (40, 20, 5), (50, 25, 7)],
    "DA": [(None, 10, 10), (30, 10, 8), (50, 25, 7)],
    "E": [(10, 0, 21), (10, 0, 21)],
    "F": [(10, 0, 21), (20, 0, 21)],
    "G": [(10, 10, 4)],
    "GA": [(20, 4, 4), (20, 6, 2)],
}


def factors(associations, usage):
    tree, listed = build_tree(associations, math.inf)
    tree.members["usage"] = [usage.get(each.user, 0) for each in listed]
    rank_users(tree, 0.0)
    return {each.user: factor for each, factor in zip(listed, tree.members["factor"], strict=True) if each.user}


def test_slurms_worked_example():
    users = {(account, f"{account}{at}"): row for account, rows in USERS.items() for at, row in enumerate(rows)}
    associations = [Association(account, user, shares=row[0]) for (account, user), row in users.items()]
    for parent, children in ACCOUNTS.items():
        associations += [Association(name, parent=parent, shares=shares) for name, shares in children.items()]
    got = factors(associations, {user: row[1] for (_, user), row in users.items()})
    assert got == pytest.approx({user: row[2] / 21 for (_, user), row in users.items()})


def test_usage_and_factors_from_the_jobs_alone_are_those_of_sshare():
    trace = ss.read_trace(EXPORT / "sacct.txt")
    site = Site.of(read_site(EXPORT, trace.time_zero))
    tree, listed = build_tree(site.associations, site.half_life)
    number = {each.user: at for at, each in enumerate(listed)}
    now, jobs = site.booted_at - site.time_zero + 600, trace.jobs
    begun = jobs.assign(time=jobs["recorded_start"])
    ended = jobs.assign(time=jobs["recorded_start"] + jobs["duration"], cpus=-jobs["cpus"])
    for change in pd.concat([begun, ended]).query("time < @now").sort_values("time").itertuples():
        bill(tree, number[change.user], change.time, change.cpus)
    rank_users(tree, now)
    for user, (usage, factor) in MIDWAY.items():
        assert tree.members["usage"][number[user]] == pytest.approx(usage, rel=0.02)
        assert tree.members["factor"][number[user]] == pytest.approx(factor, abs=1e-6)


def test_usage_halves_in_a_half_life():
    tree, _ = build_tree([Association("root", "ada")], 100.0)
    tree.members["usage"][1] = 8
    rank_users(tree, 200.0)
    assert tree.members["usage"][1] == pytest.approx(2)
