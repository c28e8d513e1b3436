from itertools import islice

import networkx as nx
import numpy as np
import pytest

from soroush_sched.wan.path_cache import cached_paths
from soroush_sched.wan.paths import shortest_paths
from soroush_sched.wan.topology import Topology
from soroush_sched.wan.traffic import choose_pairs

NODES = 10


def random_network(directed):
    graph = nx.gnm_random_graph(NODES - 1, 18, seed=1, directed=directed).to_directed()
    graph.add_node(NODES - 1)
    tail, head = np.array(graph.edges).T
    topology = Topology.from_links(list(map(str, graph)), tail, head, np.ones(len(tail)))
    return graph, topology, choose_pairs(topology, None, np.random.default_rng(0))


def searches(topology, pairs, k):
    """How many searches the cache could not spare, after checking its answer."""
    steps = []
    paths = cached_paths(topology, pairs, k, lambda done, total: steps.append(done))
    assert all(map(np.array_equal, paths, shortest_paths(topology, pairs, k)))
    return len(steps)


@pytest.mark.parametrize("directed", [False, True])
def test_paths_are_distinct_loop_free_and_as_short_as_networkx_finds(directed):
    graph, topology, pairs = random_network(directed)
    paths, (tail, head) = shortest_paths(topology, pairs, 5), topology.ends(topology.link_pair)
    links = np.split(paths.link, paths.hop_start[1:-1])
    for position, (source, target) in enumerate(zip(*topology.ends(pairs), strict=True)):
        own = links[paths.start[position] : paths.start[position + 1]]
        walks = [(source, *head[path]) for path in own]
        assert [(*tail[path], target) for path in own] == walks
        assert all(len(set(walk)) == len(walk) for walk in walks) and len(set(walks)) == len(walks)
        expected = nx.shortest_simple_paths(graph, source, target) if nx.has_path(graph, source, target) else ()
        assert list(map(len, walks)) == list(map(len, islice(expected, 5)))


def test_the_cache_grows_and_is_kept_apart_by_links_and_k(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    _, topology, pairs = random_network(True)
    assert searches(topology, pairs[10:30], 3) == 20
    assert searches(topology, pairs[:40][::-1], 3) == 20
    assert searches(topology, pairs[:40], 3) == 0
    assert searches(topology, pairs[:5], 4) == 5
    assert searches(random_network(False)[1], pairs[:5], 3) == 5


@pytest.mark.parametrize("damage", ["empty", "cut", "text", "index"])
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    _, topology, pairs = random_network(True)
    paths = cached_paths(topology, pairs[:5], 3)
    (file,) = tmp_path.rglob("*.npz")
    if damage == "index":
        np.savez(file, *paths._replace(link=paths.link + 1000))
    else:
        file.write_bytes({"empty": b"", "cut": file.read_bytes()[:-50], "text": b"not an archive"}[damage])
    assert [searches(topology, pairs[:5], 3) for _ in range(2)] == [5, 0]


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    _, topology, pairs = random_network(True)
    assert [searches(topology, pairs[:5], 3) for _ in range(2)] == [5, 5]
