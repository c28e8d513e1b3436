import pytest

import soroush_sched as ss
from soroush_sched.wan.graphml import read_topology
from tests.topologies import write_graphml


def capacities(topology):
    links = zip(*topology.ends(topology.link_pair), topology.capacity, strict=True)
    return {topology.names[tail] + topology.names[head]: capacity for tail, head, capacity in links}


def test_parallel_links_add_up_and_useless_ones_go(tmp_path):
    file = write_graphml(tmp_path / "t", [("a", "b", 1), ("b", "a", 2), ("a", "a", 5), ("b", "c", 0)])
    assert capacities(read_topology(file)) == {"ab": 3, "ba": 3}


def test_directed_links_go_one_way(tmp_path):
    file = write_graphml(tmp_path / "t", [("a", "b", 1), ("b", "a", 2), ("b", "c", 3)], direction="directed")
    assert capacities(read_topology(file)) == {"ab": 1, "ba": 2, "bc": 3}


def test_a_missing_capacity_takes_a_stated_default(tmp_path):
    file = write_graphml(tmp_path / "t", [("a", "b", 1e10), ("b", "c")], direction="directed", attribute="LinkSpeedRaw")
    with pytest.warns(ss.InputWarning, match="1 of 2 links state no capacity, so each has 1000"):
        assert capacities(read_topology(file)) == {"ab": 10_000, "bc": 1000}
    assert capacities(read_topology(file, 40))["bc"] == 40
    file.write_text(file.read_text().replace('Raw"/>', 'Raw"><default>7e6</default></key>'))
    assert capacities(read_topology(file, 40)) == {"ab": 10_000, "bc": 7}


def test_repeated_labels_are_told_apart_by_id(tmp_path):
    topology = read_topology(write_graphml(tmp_path / "t", [(0, 1, 1)], {0: "Paris", 1: "Paris", 2: "Zürich"}))
    assert topology.names == ["Paris#0", "Paris#1", "Zürich"]
    assert topology.node_of["2"] == topology.node_of["Zürich"] == 2


@pytest.mark.parametrize("encoding", ["ISO-8859-2", "UTF-16"])
def test_the_declared_encoding_is_used(tmp_path, encoding):
    file = write_graphml(tmp_path / "t", [(0, 1, 1)], {0: "Łódź", 1: "Nowy\xa0Sącz"})
    file.write_text(f'<?xml version="1.0" encoding="{encoding}"?>' + file.read_text("utf-8"), encoding)
    assert read_topology(file).names == ["Łódź", "Nowy Sącz"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<graphml ", '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml ', "line 1: .* XML entity"),
        ('target="b"', 'target="z"', "line 6: unknown node id 'z'"),
        (' target="b"', "", "line 6: the element has no 'target'"),
        (">5<", ">-5<", "line 6: the link's capacity is '-5'"),
        (">5<", ">5 Gbit<", "line 6: the link's capacity is '5 Gbit'"),
        (">5<", ">0<", "no link that can carry traffic"),
        ('id="b"', 'id="a"', "line 5: two nodes have the id 'a'"),
        ("</graphml>", "", "line 7: not valid XML"),
        ("graphml", "svg", "line 1: the document is <svg>"),
        ("</graph>", "<hyperedge/></graph>", "line 7: a hyperedge"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(tmp_path, old, new, message):
    file = write_graphml(tmp_path / "t", [("a", "b", 5)])
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(ss.InputError, match=message):
        read_topology(file)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("name", "size"),
    [("Cogentco", (197, 486)), ("UsCarrier", (158, 378)), ("GtsCe", (149, 386)), ("TataNld", (145, 372))],
)
def test_the_zoo_has_the_sizes_of_table_4(shared, name, size):
    topology = read_topology(shared / "data" / "topology_zoo" / f"{name}.graphml", 1000)
    assert (len(set(topology.names)), len(topology.capacity)) == size
