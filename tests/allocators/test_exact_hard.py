"""The price search on near ties, many levels and teams, never falling back to the LP, and its progress."""

import logging
import time

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators import exact
from soroush_sched.allocators.exact import parts, progress, search
from soroush_sched.allocators.exact.filling import TeamFilling, WeightedFilling
from soroush_sched.bench.families import spreadsheet_speeds, unlike_servers
from tests.problems import assert_feasible, oracle, random_problem


@pytest.fixture
def no_lp(monkeypatch):
    monkeypatch.setattr(exact, "by_lp", lambda *_: pytest.fail("the price search gave up"))


@pytest.mark.parametrize("decimals", [3, 4, 5, 6, 7, 9, 11])
def test_rounding_proportional_speeds_moves_throughputs_by_as_little(no_lp, decimals):
    for jobs, seed in [(1000, 3), (1000, 4), (1000, 5), (4096, 1)]:
        unrounded = ss.share_gpus(*spreadsheet_speeds(jobs, 16, 15, seed)).throughput
        rounded = ss.share_gpus(*spreadsheet_speeds(jobs, 16, decimals, seed)).throughput
        np.testing.assert_allclose(rounded, unrounded, rtol=max(10.0 ** (1 - decimals), 1e-7))


@pytest.mark.parametrize("noise", [1e-13, 1e-11, 1e-9, 1e-7])
def test_nearly_equal_speeds_give_the_worst_off_their_due_and_overload_nothing(no_lp, noise):
    """Only the lowest level is continuous in the speeds: a near tie there decides who is left for the next."""
    for seed in (*range(0, 40, 4), *range(1, 40, 4)):
        spec, rng = random_problem(seed, demands=30), np.random.default_rng(seed)
        tied = ss.Problem(**spec)
        spec["demands"] = [
            {**each, "paths": {path: speed * rng.normal(1, noise) for path, speed in each["paths"].items()}}
            for each in spec["demands"]
        ]
        graph = ss.Problem(**spec)._graph
        rates = exact.by_prices(graph, WeightedFilling(graph.weight)).rates
        assert graph.loads(rates).max() < 1 + 1e-7
        expected, served = ss.solve(tied).utility / graph.weight, graph.ceilings() > 0
        levels = graph.utilities(rates) / graph.weight
        assert levels[served].min(initial=1e9) == pytest.approx(expected[served].min(initial=1e9), rel=1e-6)


def test_a_rounding_of_speed_leaves_no_gpu_idle(no_lp):
    """Job 0 gains a rounding's worth on the second type, which is job 1's only one."""
    shares = ss.share_gpus([[1, 1 + 2**-52], [0, 1]], [1, 1], [1, 1.5], [1, 1]).shares
    np.testing.assert_allclose(shares, [[1, 0], [0, 1]], atol=1e-9)


def test_prices_that_fade_along_a_chain_of_servers(no_lp):
    """Each job runs twice as fast on the next server, so prices halve from one to the next, down to nothing."""
    rng, servers = np.random.default_rng(0), [f"s{number}" for number in range(80)]
    demands = [
        {"paths": {own: 1, following: rng.uniform(1.8, 2.2)}, "weight": rng.uniform(0.5, 2), "volume": 3}
        for own, following in zip(servers[:-1] * 2, servers[1:] * 2, strict=True)
    ]
    spec = {"resources": dict.fromkeys(servers, 1), "paths": {name: [name] for name in servers}, "demands": demands}
    allocation = ss.solve(ss.Problem(**spec))
    assert_feasible(spec, allocation)
    np.testing.assert_allclose(allocation.load, 1, rtol=1e-6)


@pytest.mark.parametrize("servers", [140, 170, 200])
def test_a_ring_of_servers_on_which_the_first_start_fails(no_lp, servers):
    """Each job runs twice as fast on the next server. Half of the servers are home to three jobs, and half to two."""
    paths = {f"s{server}": [f"s{server}/{kind}" for kind in ("gpu", "cpu", "mem")] for server in range(servers)}
    homes = range(servers * 5 // 2)
    demands = [{"paths": {f"s{home % servers}": 1, f"s{(home + 1) % servers}": 2}, "volume": 1} for home in homes]
    resources = {edge: 1 for edges in paths.values() for edge in edges}
    allocation = ss.solve(ss.Problem(resources, paths, demands))
    assert allocation.utility.min() == pytest.approx(2 / 3, rel=1e-9)
    np.testing.assert_allclose(allocation.load, 1, rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_parts_solved_apart_agree_with_one_lp_per_level(no_lp, monkeypatch, seed):
    found = []

    def unsettled_parts(*arguments):
        found.append(list(parts.unsettled_parts(*arguments)))
        return found[-1]

    monkeypatch.setattr(search, "unsettled_parts", unsettled_parts)
    monkeypatch.setattr(search, "LEAST_PRIMED_EDGES", 0 if seed % 2 else 1000)
    spec = unlike_servers(45, 30, seed)
    allocation = ss.solve(ss.Problem(**spec))
    assert_feasible(spec, allocation)
    np.testing.assert_allclose(allocation.utility, oracle(spec), rtol=1e-6)
    assert len(found) > 1 and max(map(len, found)) > 1


def test_the_proofs_of_parts_price_only_full_edges_and_are_good_guesses(no_lp):
    graph = ss.Problem(**unlike_servers(150, 40, 0))._graph
    rates, proofs = exact.exact_with_prices(graph)
    priced = np.sum(proofs, axis=0) > 0
    np.testing.assert_allclose(graph.loads(rates)[priced], 1, rtol=1e-9)
    held_back = graph.utilities(rates) < graph.ceilings() * (1 - 1e-9)
    crosses_priced = graph.per_demand(np.bincount(graph.hop_route, priced[graph.routes.edge])) > 0
    assert held_back.any() and crosses_priced[held_back].all()
    again = exact.exact_with_prices(graph, guesses=proofs)[0]
    np.testing.assert_allclose(graph.utilities(again), graph.utilities(rates), rtol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_prices_and_the_lp_agree_on_teams(seed):
    spec = unlike_servers(60, 20, seed) if seed % 3 == 0 else random_problem(seed, 500 if seed == 2 else 25)
    graph, rng = ss.Problem(**spec)._graph, np.random.default_rng(seed)
    teams, demands = 4, len(graph.weight)
    parent = np.concatenate([np.zeros(teams, np.int64), rng.integers(1, teams, demands)])
    weight = np.concatenate([rng.uniform(1, 4, teams), graph.weight])
    filling = TeamFilling(parent, weight, np.arange(teams) == 1, rng.uniform(0.5, 2, demands), np.zeros(demands))
    by_prices, by_lp = exact.by_prices(graph, filling).rates, exact.by_lp(graph, filling)
    np.testing.assert_allclose(graph.utilities(by_prices), graph.utilities(by_lp), rtol=1e-6, atol=1e-8)


@pytest.fixture
def slow_lp(monkeypatch):
    """Any problem counts as large, and its LP lasts until two lines have been told."""
    monkeypatch.setattr(exact, "LEAST_ROUTES", 0)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN", 0.01)
    line, by_lp, lines = progress.Progress.line, exact.by_lp, []

    def told(self, seconds):
        lines.append(line(self, seconds))
        return lines[-1]

    def lingering(*arguments):
        rates, before, deadline = by_lp(*arguments), len(lines), time.monotonic() + 10
        while len(lines) < before + 2 and time.monotonic() < deadline:
            time.sleep(0.005)
        return rates

    monkeypatch.setattr(progress.Progress, "line", told)
    monkeypatch.setattr(exact, "by_lp", lingering)


def test_a_long_solve_logs_how_far_it_is_and_why_it_is_slow(slow_lp, monkeypatch, caplog):
    monkeypatch.setattr(exact, "MOST_PRICED_SERVER_EDGES", 5)
    ss.solve(ss.Problem(**unlike_servers(40, 3, 0)))
    assert "`priced` is nearly exact" in caplog.messages[0]
    assert caplog.messages[-1].startswith("exact: 40 of 40 distinct demands settled")
    assert caplog.messages[-1].endswith("by LP, since 9 connected resources are too many for prices")


def test_a_command_shows_progress_on_standard_error_alone(slow_lp, monkeypatch, command, tmp_path):
    monkeypatch.setattr(logging.root, "handlers", [])  # as it is outside pytest
    (tmp_path / "problem.json").write_text(
        '{"resources": {"a": 1}, "paths": {"p": ["a"]}, "demands": [{"paths": {"p": 1}}]}'
    )
    code, out, error = command("solve problem.json --solver HIGHS")
    assert code == 0 and "by LP, since a solver was named" in error and "settled" not in out
