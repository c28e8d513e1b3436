import pytest

import soroush_sched as ss
from soroush_sched.wan.traffic import MODELS
from tests.topologies import RING, write_graphml


@pytest.fixture
def ring(tmp_path):
    return write_graphml(tmp_path / "ring.graphml", RING, {"island": None})


def rates(topology, text, **options):
    (file := topology.with_name("traffic.csv")).write_text(text)
    problem = ss.wan_problem(topology, file, cache=False, **options)
    return dict(zip(problem.demand_names, ss.solve(problem).utility, strict=True))


def test_a_second_path_adds_its_capacity(ring):
    text = "source,target,volume\na,d,100\nb,d,3\na,island,5\nd,d,9\nc,a,0\n"
    assert rates(ring, text, k=1) == pytest.approx({"a > d": 7, "b > d": 3, "a > island": 0, "c > a": 0})
    assert rates(ring, text, k=2)["a > d"] == pytest.approx(11)
    assert rates(ring, text, k=2, scale=2)["a > d"] == pytest.approx(8)


def test_weights_and_unlimited_volumes(ring):
    text = "From;To;Demand;Weight\na;d;inf;1,5\nb;d;inf;\n"
    assert rates(ring, text, k=1) == pytest.approx({"a > d": 6, "b > d": 4})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,islnd,1,1", "line 2: target 'islnd' is not in the topology.*did you mean 'island'"),
        ("a,b,-1,1", "line 2: volume '-1' is no rate"),
        ("a,b,,1", "line 2: volume '' is no rate"),
        ("a,b,1,0", "line 2: weight '0' is no weight"),
        ("a,b,1,1\na,b,2,1", "line 3: target 'b' has an earlier row"),
        ("a,a,1,1", "no traffic between two nodes"),
    ],
)
def test_bad_traffic_is_refused_at_its_line(ring, rows, message):
    with pytest.raises(ss.InputError, match=message):
        rates(ring, f"source,target,volume,weight\n{rows}\n")


@pytest.mark.parametrize("model", MODELS)
def test_generated_traffic_is_seeded_and_loads_the_busiest_link_to_a_tenth_per_unit_of_scale(ring, model):
    first, again, other = (
        ss.solve(ss.wan_problem(ring, model, k=1, scale=4, seed=seed, cache=False)) for seed in (1, 1, 2)
    )
    assert len(first.utility) == 30
    assert first.load.max() == pytest.approx(0.4)
    assert first.utility.tolist() == again.utility.tolist() != other.utility.tolist()


def test_a_sample_of_pairs_has_no_repeats(ring):
    names = ss.wan_problem(ring, pairs=12, cache=False).demand_names
    assert len(set(names)) == 12
    assert names[-2:] == list(names)[-2:]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"traffic": "gravty"}, "did you mean 'gravity'"),
        ({"traffic": "traffic.csv", "pairs": 3}, "names its own pairs"),
        ({"k": 0}, "k is 0"),
        ({"scale": -1}, "scale is -1"),
        ({"capacity": 0}, "capacity is 0"),
    ],
)
def test_bad_options(ring, options, message):
    with pytest.raises(ss.InputError, match=message):
        ss.wan_problem(ring, cache=False, **options)
