"""Release 0.1.0's flags in use. `test_interface` holds the other spellings, and tests/cli `--report`."""

import json
import shutil

import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.released.record import FILES, RELEASES

SAVED = RELEASES["0.1.0"]
READING = "--format csv --columns priority= --encoding utf-8 --decimal . --date-order dmy"
MIX = "-m --generate-multi-priority-jobs -f 500 --assign-slos"
TUNING = "--solver HIGHS --iterations 3 --alpha 1.5 --bins 4"
SHARING = "--speeds k80=0.5 --spanning-slowdown --weights drf --teams --team-weights vision=2 --team-policy fifo"
RUNNING = (
    "--round-length 300 --round-order owed --policy-interval 600 --allocation-delay 5 --preemption-overhead 10 "
    "--prices v100=3,p100=2,k80=1 --skip-unrunnable --max-backlog 20 --timeline-rows 50"
)
SETTINGS = {
    "seed": 4,
    "window": [1, 3],
    "round_length": 300,
    "round_order": "owed",
    "policy_interval": 600,
    "allocation_delay": 5,
    "preemption_overhead": 10,
    "spanning_slowdown": True,
    "speeds": {"k80": 0.5},
    "prices": {"v100": 3, "p100": 2, "k80": 1},
    "weights": "drf",
    "team_weights": {"vision": 2},
    "solver": "HIGHS",
    "iterations": 3,
    "alpha": 1.5,
    "bins": 4,
    "skip_unrunnable": True,
    "max_backlog": 20,
    "timeline_rows": 50,
}


@pytest.fixture
def run(command):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)

    def succeed(line):
        code, printed, messages = command(line)
        assert code == 0, messages
        return json.loads(printed) if "--json" in line else printed

    return succeed


@pytest.mark.parametrize("start", ["simulate", "compare", "sweep -j 1 -t 600"])
def test_a_replay_gets_every_setting(run, tmp_path, start):
    inputs = "-p soroush_exact --trace jobs.csv -c servers.csv --events events.csv --seed 4 -s 1 -e 3 -v"
    run(f"{start} {inputs} {READING} {SHARING} {TUNING} {RUNNING} -o out --json")
    [index] = tmp_path.glob("out/**/result.json")
    config = json.loads(index.read_text())["config"]
    assert {name: config["settings"][name] for name in SETTINGS} == SETTINGS
    assert len(config["events"]) == 3


def test_a_generated_run(run, tmp_path):
    flags = "-l 600 -n 9 --steady_state -c 8:0:0 --gpus-per-server 4 --ideal --no-teams"
    assert run(f"simulate -p fifo {flags} {MIX} -o out --json")["jobs_completed"] == 9
    config = json.loads((tmp_path / "out/result.json").read_text())["config"]
    mix = {"lam": 600, "multi_gpu": True, "multi_priority": True, "fixed_duration": 500, "slos": True}
    assert (mix | {"initial_gpus": [8]}).items() <= config["workload"].items()
    assert (len(config["cluster"]), config["settings"]["ideal"], config["settings"]["teams"]) == (2, True, False)


def test_gavels_static_sweep(run):
    runs = run("sweep --static -a 0 -b 4 -n 3 -p fifo -c 1:0:0 --seeds 0 -f 400 -l logs -j 1 --json")["runs"]
    assert [each["jobs_completed"] for each in runs] == [2, 4]


def test_allocate(run):
    printed = run(f"allocate jobs.csv -c servers.csv --method exact {READING} {SHARING} --solver HIGHS -o out --json")
    assert [job["share"] for job in printed["jobs"]] == pytest.approx([1, 1, 1, 1])
    assert len(pd.read_csv("out/shares.csv")) == 4 and len(pd.read_csv("out/resources.csv")) == len(
        printed["resources"]
    )


def test_generate_and_convert(run, tmp_path):
    run("generate -n 3 -l 600 --seed 0 -m --generate-multi-priority-jobs --assign-slos --to gavel -o again.trace")
    assert (tmp_path / "again.trace").read_text() == (SAVED / "generated.trace").read_text()
    run("generate -n 8 --snapshot -o queue.csv")
    assert len(pd.read_csv("queue.csv")) == 8
    run(f"convert jobs.csv {READING} --to gavel --fit-to-gavel --seed 1 -o fitted.trace")
    assert [line.count("\t") for line in (tmp_path / "fitted.trace").read_text().splitlines()] == [9, 9, 9]


def test_solve_and_wan(run):
    printed = run("solve problem.json --method exact --solver HIGHS -o rates.csv --json")
    assert printed["utility"] == pytest.approx({"a": 2, "b": 1, "c": 1.5, "d": 1, "e": 2.5})
    assert pd.read_csv("rates.csv")["rate"].sum() == pytest.approx(7)
    network = f"'{ROOT}/examples/wan/backbone.graphml' -t uniform --scale 2 --pairs 5 -k 2 --capacity 10 --no-cache"
    printed = run(f"wan {network} --method gb --alpha 3 --epsilon 0.1 --pop 2 --split 0.5 -j 1 --seed 1 --json")
    assert len(printed["utility"]) == 5 and {"load", "rates"} <= set(printed)


def test_choose_policies_and_version(run):
    assert "exact" in run("choose -t jobs.csv -c servers.csv --snapshots 2 -b 10 --need-bound")
    assert "max_min_fairness_water_filling_packed" in run("policies")
    assert run("--version")[0].isdigit()
