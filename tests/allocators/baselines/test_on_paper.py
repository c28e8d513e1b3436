"""A case for each baseline that is small enough to check on paper."""

from itertools import product

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.allocators.baselines.one_shot import sorting_network


def links(capacities, *demands):
    """Each link is also a path of the same name."""
    return ss.Problem(capacities, {name: [name] for name in capacities}, demands)


FIGURE_7 = links({"a": 1, "b": 0.5}, {"paths": {"a": 1, "b": 1}}, {"paths": {"a": 1}})


@pytest.mark.parametrize("method", ["danna", "one_shot"])
def test_exact_methods_even_out_two_paths_against_one(method):
    assert ss.solve(FIGURE_7, method).utility == pytest.approx([0.75, 0.75])


def test_danna_meets_the_small_volumes_and_shares_the_rest():
    problem = links({"a": 20}, *({"paths": {"a": 1}, "volume": volume} for volume in (1, 2, 3, 4, 9, 30)))
    assert ss.solve(problem, "danna").utility == pytest.approx([1, 2, 3, 4, 5, 5])


def test_swan_is_fair_up_to_a_boundary_and_greedy_inside_a_bin():
    # The three demands on `first` put U at 1. Both of the others reach 2, and the 3 units that are left of
    # `second` go to the cheaper one as far as the next boundary, 4, and then to the dearer.
    crowd = [{"paths": {"first": 1}, "weight": weight} for weight in (1, 2, 3)]
    cheap, dear = {"paths": {"second": 1}}, {"paths": {"second": 1}, "usage": {"second": 2}}
    problem = links({"first": 6, "second": 9}, *crowd, cheap, dear)
    assert ss.solve(problem, "swan").utility == pytest.approx([1, 2, 3, 4, 2.5])
    assert ss.solve(problem, "swan", alpha=1.01).utility == pytest.approx([1, 2, 3, 3, 3], rel=0.01)


def test_k_waterfilling_is_fair_between_routes_not_demands():
    assert ss.solve(FIGURE_7, "k_waterfilling").utility == pytest.approx([1.0, 0.5])


def test_k_waterfilling_hands_on_what_a_volume_leaves():
    problem = links({"a": 1, "b": 0.5}, {"paths": {"a": 1, "b": 1}, "volume": 0.4}, {"paths": {"a": 1}})
    assert ss.solve(problem, "k_waterfilling").utility == pytest.approx([0.4, 0.8])


def test_b4_moves_on_when_a_path_fills_and_never_moves_back():
    assert ss.solve(FIGURE_7, "b4").utility == pytest.approx([1.0, 0.5])


def test_b4_prefers_the_faster_path_then_the_shorter():
    paths = {"slow": ["a"], "long": ["b", "c"], "short": ["d"]}
    demand = {"paths": {"slow": 1, "long": 2, "short": 2}, "volume": 1.5}
    rates = ss.solve(ss.Problem(dict.fromkeys("abcd", 1), paths, [demand]), "b4").rates
    assert dict(zip(rates["path"], rates["rate"], strict=True)) == pytest.approx({"short": 1, "long": 0.5})


@pytest.mark.parametrize("wires", range(1, 14))
def test_the_network_sorts_every_input_of_zeros_and_ones(wires):
    values = np.array(list(product((0, 1), repeat=wires))).T
    for first, second in sorting_network(wires):
        assert len({*first, *second}) == 2 * len(first)
        pair = values[first], values[second]
        values[first], values[second] = np.minimum(*pair), np.maximum(*pair)
    assert (np.diff(values, axis=0) >= 0).all()


def test_one_shot_refuses_to_underflow_but_counts_identical_demands_once():
    distinct = [{"paths": {"a": 1}, "weight": weight} for weight in range(1, 15)]
    with pytest.raises(ss.InputError, match=r"14 distinct demands by 0\.1\^13, which underflows .* 13 at most"):
        ss.solve(links({"a": 1}, *distinct), "one_shot")
    alike = links({"a": 200}, *distinct[:1] * 100, *distinct[1:2] * 50)
    assert ss.solve(alike, "one_shot").utility == pytest.approx([1] * 100 + [2] * 50)


def test_one_shot_is_unfair_when_epsilon_is_too_large():
    problem = links({"a": 11}, {"paths": {"a": 1}}, {"paths": {"a": 1}, "usage": {"a": 10}})
    assert ss.solve(problem, "one_shot", epsilon=0.05).utility == pytest.approx([1, 1])
    assert ss.solve(problem, "one_shot", epsilon=0.5).utility == pytest.approx([11, 0])
