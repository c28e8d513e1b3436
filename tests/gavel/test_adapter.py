import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.gavel import get_available_policies, get_policy
from tests.pairs import JobKey, as_column, pair_formulation, random_pairs
from tests.problems import lexicographic

PACKED = [name for name in get_available_policies() if name.endswith("_packed")]
WORST_PART_OF_FAIR = {
    **dict.fromkeys(["soroush_aw_paper", "soroush_gb_paper", "soroush_eb_paper"], 0.0),  # they have no floors
    "soroush_aw": 0.9,
    "soroush_gb": 0.99,
    "soroush_eb": 0.999,
    "soroush_exact": 1 - 1e-6,
    "soroush_aw_packed": 0.82,
    "soroush_gb_packed": 0.91,
    "soroush_eb_packed": 0.98,
    "soroush_exact_packed": 1 - 1e-6,
}
FAIR_ENTITIES = {"x": "fairness", "y": "fairness"}


def one_gpu_type(priorities, gpus):
    keys = [JobKey(job) for job in range(len(priorities))]
    throughputs = {key: {"h100": 3.0} for key in keys}
    return throughputs, dict.fromkeys(keys, 1), dict(zip(keys, priorities, strict=True)), {"h100": gpus}


def times(allocation):
    return [each["h100"] for each in allocation.values()]


@pytest.mark.parametrize("name", get_available_policies())
class TestInterface:
    def test_the_name_gives_gavel_the_right_cues(self, name):
        policy = get_policy(name, solver="ECOS", seed=0)
        assert policy.name.startswith("MaxMinFairness")
        assert policy.name.endswith("Packing" if name in PACKED else "Perf")
        assert ("Packing" in policy.name) == (name in PACKED)

    def test_it_takes_pops_threads_and_gavels_keywords(self, name):
        throughputs, workers, priorities, cluster = one_gpu_type([1, 3], 1)
        for policy in (get_policy(name, num_threads=16), get_policy(name, None, 0, None, 16)):
            allocation = policy.get_allocation(
                unflattened_throughputs=throughputs,
                scale_factors=workers,
                unflattened_priority_weights=priorities,
                cluster_spec=cluster,
            )
            assert times(allocation) == pytest.approx([0.25, 0.75], abs=0.01)
        with pytest.raises(TypeError, match="unflattened_throughputs"):
            policy.get_allocation(throughputs=throughputs, unflattened_throughputs=throughputs)

    @pytest.mark.parametrize(("gpus", "share"), [(1, 0.5), (0, 0.0)])
    def test_a_copy_solves_a_part_of_the_problem_as_in_pop(self, name, gpus, share):
        policy = copy.deepcopy(get_policy(name))
        assert policy._name == policy.name
        throughputs, workers, priorities, cluster = one_gpu_type([1, 1, 1, 1], gpus)
        part = dict(list(throughputs.items())[::2])
        assert times(policy.get_allocation(part, workers, priorities, cluster)) == pytest.approx([share, share])

    def test_no_jobs(self, name):
        assert get_policy(name).get_allocation({}, {}, {}, {"v100": 4}) is None

    def test_keys_come_back_as_they_came_and_the_shares_are_feasible_and_fair(self, name):
        for seed in range(15):
            case = random_pairs(seed)
            allocation = get_policy(name).get_allocation(*case)
            assert all(ours is theirs for ours, theirs in zip(allocation, case[0], strict=True))
            rows, bounds, utility, weight = pair_formulation(*case)
            assert (as_column(allocation) >= 0).all() and (rows @ as_column(allocation) <= bounds + 1e-9).all()
            unpaired = (utility > 0).sum(axis=0) == 1
            fair = lexicographic(rows, bounds, utility if name in PACKED else utility * unpaired, weight)
            assert (utility @ as_column(allocation) / fair).min() >= WORST_PART_OF_FAIR[name]

    def test_it_pickles_before_and_after_use(self, name):
        policy, case = pickle.loads(pickle.dumps(get_policy(name))), one_gpu_type([1, 3], 1)
        first = times(policy.get_allocation(*case))
        assert times(pickle.loads(pickle.dumps(policy)).get_allocation(*case)) == pytest.approx(first)
        assert first == pytest.approx([0.25, 0.75])


def test_exact_packing_agrees_with_a_variable_for_every_pair_of_jobs():
    for seed in range(60):
        case = random_pairs(seed)
        rows, bounds, utility, weight = pair_formulation(*case)
        got = utility @ as_column(get_policy("soroush_exact_packed").get_allocation(*case))
        np.testing.assert_allclose(got, lexicographic(rows, bounds, utility, weight), rtol=1e-6, err_msg=str(seed))


def test_lookalike_jobs_that_share_differently_are_told_apart():
    throughputs, *rest = one_gpu_type([1, 1, 1], 1)
    throughputs |= {JobKey(0, 1): {"h100": [3, 3]}, JobKey(0, 2): {"h100": [0, 0]}, JobKey(1, 2): {"h100": [1, 1]}}
    allocation = get_policy("soroush_exact_packed").get_allocation(throughputs, *rest)
    assert times(allocation) == pytest.approx([0, 0, 0.5, 0.5, 0, 0])


@pytest.mark.parametrize("name", PACKED)
def test_packing_does_better_than_not_packing(name):
    def mean_level(policy):
        cases = [random_pairs(seed, jobs=12) for seed in range(8)]
        return np.mean([np.log(pair_formulation(*case)[2] @ as_column(policy.get_allocation(*case))) for case in cases])

    assert mean_level(get_policy(name)) > mean_level(get_policy("soroush_exact")) + 0.15


def test_entities_share_by_weight_and_then_fairly_or_in_order():
    case = one_gpu_type([1, 3, 1, 1, 1], 2.5)
    keys = list(case[0])
    entities = {"entity_weights": {"x": 2, "y": 3}, "entity_to_job_mapping": {"x": keys[:2], "y": keys[2:]}}
    policy = get_policy("soroush_exact", priority_reweighting_policies={"x": "fairness", "y": "fifo"})
    assert times(policy.get_allocation(*case, **entities)) == pytest.approx([0.25, 0.75, 1, 0.5, 0])
    with pytest.raises(ValueError, match="use soroush_exact"):
        get_policy("soroush_aw").get_allocation(*case, **entities)
    with pytest.raises(ValueError, match="in no entity"):
        policy.get_allocation(*case, entity_to_job_mapping={"x": keys[:2]})


def test_what_an_entity_cannot_use_goes_to_the_others():
    case = one_gpu_type([1, 1, 1, 1], 3)
    keys = list(case[0])
    policy = get_policy("soroush_exact", priority_reweighting_policies=FAIR_ENTITIES)
    allocation = policy.get_allocation(*case, {"x": 9, "y": 1}, {"x": keys[:1], "y": keys[1:]})
    assert times(allocation) == pytest.approx([1, 2 / 3, 2 / 3, 2 / 3])


def test_entities_count_only_with_reweighting_policies():
    case = one_gpu_type([1, 1, 1, 1], 1)
    keys = list(case[0])
    allocation = get_policy("soroush_exact").get_allocation(*case, {"x": 1, "y": 1}, {"x": keys[:3], "y": keys[3:]})
    assert times(allocation) == pytest.approx([1 / 4] * 4)


@pytest.mark.parametrize(
    ("gpus", "weights", "expected"),
    [(1, (1, 0), [0.5, 0.5, 0, 0]), (3, (1, 0), [1, 1, 0.5, 0.5]), (1, (0, 0), [0.25] * 4)],
)
def test_an_entity_of_weight_0_gets_what_is_left(gpus, weights, expected):
    case = one_gpu_type([1, 1, 1, 1], gpus)
    keys = list(case[0])
    policy = get_policy("soroush_exact", priority_reweighting_policies=FAIR_ENTITIES)
    allocation = policy.get_allocation(*case, dict(zip("xy", weights, strict=True)), {"x": keys[:2], "y": keys[2:]})
    assert times(allocation) == pytest.approx(expected, abs=1e-9)


def test_entities_hold_equally_even_where_a_slice_would_give_one_more():
    keys = [JobKey(job) for job in range(51)]
    case = {key: {"a100": 1.0, "t4": 0.2} for key in keys}, *[dict.fromkeys(keys, 1)] * 2, {"a100": 32, "t4": 32}
    policy = get_policy("soroush_exact", priority_reweighting_policies=FAIR_ENTITIES)
    got, jobs = policy.get_allocation(*case, {"x": 1, "y": 1}, {"x": keys[:19], "y": keys[19:]}, False, True)
    assert jobs == keys and [got[:19].sum(), got[19:].sum()] == pytest.approx([17.9 / 0.6] * 2)


@pytest.mark.parametrize("name", get_available_policies())
def test_effective_throughputs_are_against_an_average_gpu(name):
    throughputs = {JobKey(1): {"x": 4.0, "y": 1.0}, JobKey(0): {"x": 0.0, "y": 2.0}}
    case = throughputs, {JobKey(1): 2, JobKey(0): 1}, dict.fromkeys(throughputs, 1), {"x": 2, "y": 4}
    got, jobs = get_policy(name).get_allocation(*case, return_effective_throughputs=True)
    assert jobs == [JobKey(0), JobKey(1)] and got == pytest.approx([1.5, 2], rel=0.02)


def test_it_agrees_with_share_gpus():
    allocation = get_policy("soroush_exact").get_allocation(
        {7: {"x": 4, "y": 1}, 3: {"x": 2, "y": 2}}, {3: 1, 7: 2}, {3: 1, 7: 1}, {"x": 1, "y": 1}
    )
    expected = ss.share_gpus([[4, 1], [2, 2]], [2, 1], [1, 1], [1, 1]).shares
    np.testing.assert_allclose([list(allocation[job].values()) for job in (7, 3)], expected, atol=1e-12)


def test_bad_input():
    with pytest.raises(ValueError, match="did you mean 'soroush_eb'"):
        get_policy("sorush_eb")
    with pytest.raises(ValueError, match="'h100' is missing"):
        get_policy("soroush_eb").get_allocation(*one_gpu_type([1], 1)[:3], {"v100": 1})


def test_it_neither_imports_nor_shadows_gavels_modules():
    check = (
        "import sys, importlib.util as u, soroush_sched.gavel;"
        "names = {'policies', 'utils', 'scheduler', 'job_id_pair'};"
        "print([name for name in names if name in sys.modules or u.find_spec(name)])"
    )
    assert subprocess.run([sys.executable, "-c", check], capture_output=True, text=True).stdout == "[]\n"


def test_pops_default_solver_need_not_be_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.warns(ss.InputWarning, match="MOSEK is not installed"):
        policy = get_policy("soroush_exact", solver="MOSEK", num_threads=16)
    assert times(policy.get_allocation(*one_gpu_type([1, 3], 1))) == pytest.approx([0.25, 0.75])
