"""Each public name of the releases, called as their guides showed, with every field that they documented."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from soroush_sched import gavel
from soroush_sched.policies.in_order import run_in_order
from tests.conftest import ROOT
from tests.released.record import FILES, GAVEL_JOBS, RELEASES

SAVED = RELEASES["0.2.0"]
READINGS = json.loads((SAVED / "readings.json").read_text())
TWO_JOBS = pd.DataFrame({"job_id": ["a", "b"], "arrival": 0, "workers": 1, "duration": [360, 720]})


def test_share_gpus_and_the_papers_scenario():
    answer = ss.share_gpus(throughputs=[[4], [2]], workers=[1, 1], priorities=[3, 1], capacity=[1], method="exact")
    assert answer.shares.ravel() == pytest.approx([0.75, 0.25]) and answer.throughput == pytest.approx([3, 0.5])
    throughputs, workers, priorities, capacity = ss.paper_snapshot(jobs=8, seed=1, table=None, perturb=0.1)[:4]
    assert (throughputs.shape, workers.shape, priorities.shape, capacity.tolist()) == ((8, 3), (8,), (8,), [2, 2, 2])


def test_problems():
    for problem in (ss.read_problem(path=FILES / "problem.json"), ss.Problem(**problem_arguments())):
        assert list(problem.demand_names) == list("abcde") and list(problem.path_names) == ["short", "long"]
        assert list(problem.resource_names) == ["near", "far", "free"]
        allocation = ss.solve(problem=problem, method="exact")
        assert list(allocation.utility) == pytest.approx([2, 1, 1.5, 1, 2.5])
        assert list(allocation.load) == pytest.approx([1, 1, 0])
        assert allocation.rates[["demand", "path", "rate", "utility"]].iloc[2].tolist() == ["c", "long", 0.5, 1.5]


def problem_arguments():
    return json.loads((FILES / "problem.json").read_text())


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("exact", {"solver": "HIGHS"}),
        ("aw", {"iterations": 3, "tolerance": 1e-3, "algorithm": 2}),
        ("approx", {"algorithm": 1}),
        ("gb", {"alpha": 1.5, "epsilon": 0.1, "solver": "HIGHS"}),
        ("eb", {"bins": 4, "slack": 0, "epsilon": 0.1, "solver": "HIGHS"}),
        ("eb_multibin", {"bins": 4, "epsilon": 0.1, "solver": "HIGHS"}),
    ],
)
def test_each_methods_options(method, options):
    problem = ss.Problem({"link": 2}, {"path": ["link"]}, [{"paths": {"path": 1}}] * 2)
    assert list(ss.solve(problem, method, **options).utility) == pytest.approx([1, 1], rel=1e-3)


def test_a_network_whole_and_in_parts():
    topology = ROOT / "examples/wan/backbone.graphml"
    problem = ss.wan_problem(topology, traffic="gravity", scale=0.1, pairs=6, seed=1, k=2, capacity=10, cache=False)
    whole = ss.solve(problem, "aw").utility
    parts = ss.solve_pop(problem=problem, parts=2, method="aw", split=0.5, seed=1, processes=1, scheduler=None)
    assert len(whole) == 6 and list(parts.utility) == pytest.approx(list(whole))  # so light a load fits either way


def test_metrics():
    assert ss.fairness(utility=[1, 4], exact_utility=[2, 2]) == pytest.approx(0.5)
    assert ss.efficiency(utility=[1, 4], exact_utility=[2, 2]) == pytest.approx(1.25)
    assert ss.worst_part(utility=[1, 4], exact_utility=[2, 2]) == pytest.approx(0.5)


def test_allocate():
    options = {"speeds": "t4=0.5", "weights": "drf", "teams": False, "spanning_slowdown": True}
    answer = ss.allocate(jobs=TWO_JOBS, cluster="t4=1", method="exact", throughputs=None, **options)
    row = answer.jobs[["job_id", "share", "throughput", "ceiling", "limited_by", "share:t4"]].iloc[0].tolist()
    assert row == pytest.approx(["a", 0.5, 0.25, 0.5, "t4/gpu", 0.5])
    resources = answer.resources[["resource", "capacity", "used", "load", "jobs_limited"]]
    assert resources.iloc[0].tolist() == pytest.approx(["t4/gpu", 1, 1, 1, 2])
    assert answer.skipped == {}


def test_a_result_has_every_figure_column_and_setting():
    settings = READINGS["result"]["config"]["settings"]
    result = ss.simulate(
        workload=ss.read_trace(path=SAVED / "trace.csv", format="csv", columns=None),
        cluster=ss.read_cluster(spec=FILES / "servers.csv", gpus_per_server=None),
        policy="soroush_exact",
        events=FILES / "events.csv",
        **settings,
    )
    assert isinstance(result, ss.Result) and result.summary["jobs_completed"] == 4
    assert set(READINGS["result"]["summary"]) <= set(result.summary)
    assert set(READINGS["result"]["config"]) <= set(result.config)
    assert {name: result.config["settings"][name] for name in settings} == settings
    for name, columns in READINGS["result tables"].items():
        assert set(columns) <= set(getattr(result, name)), name


def test_your_own_policy_sees_every_field():
    seen = []

    def first_only(now: ss.Snapshot):
        seen.append(now)
        return np.eye(len(now.job_numbers), 1)

    mine = ss.Policy(first_only, name="mine", backfills=False, shuffles_types=True)
    results = ss.compare(workload=TWO_JOBS, cluster="t4=1", policies=[mine, "fifo_perf"], prices="t4=2")
    assert ss.summary_table(results=results)["avg_jct"].to_dict() == {"mine": 720, "fifo_perf": 720}
    expected = {
        "job_numbers": [0, 1],
        "throughputs": [[1], [1]],
        "workers": [1, 1],
        "priorities": [1, 1],
        "steps_left": [360, 720],
        "seconds_since_arrival": [0, 0],
        "seconds_to_deadline": [np.nan, np.nan],
        "needs": [[1, 4, 16], [1, 4, 16]],
        "capacity": [[1, np.inf, np.inf]],
        "pools": ["t4"],
        "gpus": [1],
        "prices": [2],
        "running_on": [-1, -1],
        "attained_service": [0, 0],
        "time_limits": [np.nan, np.nan],
        "job_teams": [0, 0],
        "job_class": [0, 0],
    }
    for name, value in expected.items():
        np.testing.assert_array_equal(getattr(seen[0], name), value, name, strict=False)
    assert seen[0].teams is None
    for table, rows in ((seen[0].classes, 1), (seen[0].demands, 2)):
        assert table.throughput.tolist() == table.unrestricted.tolist() == [[1]] * rows
        assert table.need.tolist() == [[1, 4, 16]] * rows and table.priority.tolist() == [1] * rows


def test_your_own_policy_sees_teams_and_can_run_jobs_in_order():
    seen = []

    def last_first(now):
        seen.append(now.teams)
        return run_in_order(now, np.arange(len(now.job_numbers))[::-1])

    mine = ss.Policy(last_first, reconsiders=True, knows_teams=True, mechanism="rounds")
    result = ss.simulate(TWO_JOBS.assign(team=["lab/a", "lab/b"]), "t4=1", mine, team_weights="lab/b=3")
    assert result.jobs["jct"].iloc[1] == 720
    teams = seen[0]
    assert list(teams.names) == ["lab", "lab/a", "lab/b"] and teams.parent.tolist() == [-1, 0, 0]
    assert teams.weight.tolist() == [1, 1, 3] and not teams.in_order.any() and teams.of_class.tolist() == [1, 2]
    assert teams.totals(np.array([0.0, 1.0, 2.0])).tolist() == [3, 1, 2]


def test_replay():
    changes = {"shares": {}, "slurm": {"PriorityWeightAge": 0}, "nodes": {}}
    with warnings.catch_warnings(action="ignore", category=ss.InputWarning):
        replay = ss.replay(source=SAVED / "export", cluster=None, policies=["recorded", "slurm"], **changes)
    assert replay.results["recorded"].summary["avg_wait"] == pytest.approx((1 + 8) / 4)
    assert replay.results["slurm"].summary["jobs_completed"] == 4
    assert isinstance(replay.error, dict) and isinstance(replay.unmodelled, list)


def test_your_own_throughputs():
    jobs = pd.DataFrame({"arrival": [0], "workers": 1, "job_type": "bert", "steps": 1950})
    table = ss.read_throughputs(path=FILES / "throughputs.csv")
    assert ss.simulate(jobs, {"h100": 1}, "fifo_perf", throughputs=table).summary["avg_jct"] == pytest.approx(100)
    assert ss.read_trace(SAVED / "generated.trace").skipped == {}


def test_a_sweep_its_plots_and_its_page(tmp_path):
    mix = {"multi_gpu": False, "multi_priority": True, "fixed_duration": None, "slos": True}
    loads = [ss.Workload(lam=lam, num_jobs=3, seed=0, **mix) for lam in (900, 1800)]
    progress = []
    running = {"processes": 1, "scheduler": None, "timeout": 600, "on_progress": progress.append}
    found = ss.sweep(loads, "1:0:0", ["fifo"], seeds=[0], window=(0, 3), out=tmp_path / "load", **running)
    assert found.table["status"].tolist() == found.runs["status"].tolist() == ["done", "done"]
    assert progress[-1] == {"done": 2}
    results = found.results(cluster="1:0:0", workload="3 jobs at 2 jobs/h", seed=0)
    plots = [
        ss.plots.against_load(found, metric="makespan", cluster="1:0:0"),
        ss.plots.completion_cdf(results, ax=None),
        ss.plots.slowdown(results, by="duration"),
        ss.plots.fairness_over_time(results),
        ss.plots.utilization_over_time(results, resource="gpu:v100"),
        ss.plots.timeline(results["fifo"], start=0, end=3600),
        ss.plots.fairness_against_solve_time(results),
    ]
    assert all(ax.has_data() for ax in plots) and "color" in ss.plots.style("soroush_aw")
    ss.write_report(results=results, path=tmp_path / "page.html", plots=tmp_path / "plots", plot_format="svg")
    assert "fifo" in (tmp_path / "page.html").read_text() and (tmp_path / "plots/completion.svg").exists()


def test_errors():
    assert issubclass(ss.InputError, ValueError) and issubclass(ss.RunError, RuntimeError)
    assert issubclass(ss.SolverError, ss.RunError) and issubclass(ss.OverloadError, ss.RunError)
    with pytest.raises(ss.InputError):
        ss.read_result(folder=FILES)
    with pytest.warns(ss.InputWarning), pytest.raises(ss.OverloadError):
        ss.simulate(ss.Workload(lam=10), FILES / "servers.csv", "fifo", window=(0, 300))


def test_gavels_entities():
    assert "soroush_eb_packed" in gavel.get_available_policies()
    policy = gavel.get_policy("soroush_exact", None, 0, {"a": "fairness", "b": "fifo"})
    entities = {"entity_weights": {"a": 3, "b": 1}, "entity_to_job_mapping": {"a": [0], "b": [1]}}
    allocation = policy.get_allocation(**GAVEL_JOBS, **entities, verbose=False)
    assert [allocation[job]["v100"] for job in (0, 1)] == pytest.approx([0.75, 0.25])
