"""A topology and its traffic as a `Problem`. Utilities and usages are all 1 (table A.1)."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from soroush_sched.allocators.model.graph import Graph, Routes
from soroush_sched.allocators.model.problem import LARGEST, SMALLEST, Problem
from soroush_sched.arrays import Floats, Ints
from soroush_sched.checks import check_number, check_whole
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.wan.graphml import read_topology
from soroush_sched.wan.path_cache import cached_paths
from soroush_sched.wan.paths import OnProgress, Paths, shortest_paths
from soroush_sched.wan.topology import Topology
from soroush_sched.wan.traffic import MODELS, choose_pairs, generate_traffic, read_traffic

MOST_PATHS_PER_PAIR = 1000
MOST_PATHS = 5_000_000


def wan_problem(
    topology: str | Path | Topology,
    traffic: str | Path = "gravity",
    *,
    k: int = 16,
    scale: float = 1.0,
    capacity: float | None = None,
    pairs: int | None = None,
    seed: int = 0,
    cache: bool = True,
    on_progress: OnProgress | None = None,
) -> Problem:
    """Route `traffic`, a CSV file or the name of a model, over the `k` shortest paths of a GraphML topology.

    Every volume is multiplied by `scale`. `capacity` is for links that state none. A model gives traffic to
    all pairs of nodes, or to `pairs` random ones. `on_progress(done, total)` follows the search for paths.
    """
    check_whole("k", k, 1, MOST_PATHS_PER_PAIR)
    check_number("scale", scale, SMALLEST, LARGEST)
    check_whole("seed", seed, 0)
    _check_traffic(traffic, pairs)
    network = topology if isinstance(topology, Topology) else read_topology(topology, capacity)
    find_paths = cached_paths if cache else shortest_paths
    if traffic in MODELS:
        random = np.random.default_rng(seed)
        _check_size(min(pairs or np.inf, len(network.names) * (len(network.names) - 1)), k)
        paths = find_paths(network, choose_pairs(network, pairs, random), k, on_progress)
        volume, weight = generate_traffic(str(traffic), network, paths, random), np.ones(len(paths.pair))
    else:
        wanted, volume, weight = read_traffic(traffic, network)
        _check_size(len(wanted), k)
        paths = find_paths(network, wanted, k, on_progress)
    return _build(network, paths, volume * scale, weight)


def _check_traffic(traffic: str | Path, pairs: int | None) -> None:
    if pairs is not None:
        check_whole("pairs", pairs, 1)
    if traffic in MODELS:
        return
    if str(traffic).isalpha() and not os.path.exists(traffic):
        raise InputError(unknown_name("traffic model or file", str(traffic), MODELS))
    if pairs is not None:
        raise InputError(f"{traffic} names its own pairs; drop --pairs, or generate the traffic")


def _check_size(pairs: float, k: int) -> None:
    if pairs * k > MOST_PATHS:
        raise InputError(f"{pairs:,} pairs with {k} paths each pass the limit of {MOST_PATHS:,}; lower -k or --pairs")


def _build(topology: Topology, paths: Paths, volume: Floats, weight: Floats) -> Problem:
    count = len(paths.hop_start) - 1
    routes = Routes(paths.start, np.ones(count), paths.hop_start, paths.link, np.ones(len(paths.link)))
    graph = Graph(topology.capacity, weight, volume, np.ones(len(volume)), routes)
    tail, head = topology.ends(topology.link_pair)

    def name(nodes: Sequence[int]) -> str:
        return " > ".join(topology.names[node] for node in nodes)

    def pair_names(pairs: Ints) -> _Names:
        return _Names(len(pairs), lambda position: name(divmod(int(pairs[position]), len(topology.names))))

    def path_name(path: int) -> str:
        links = paths.link[paths.hop_start[path] : paths.hop_start[path + 1]]
        return name([tail[links[0]], *head[links].tolist()])

    names = pair_names(topology.link_pair), _Names(count, path_name), pair_names(paths.pair)
    return Problem._from_graph(graph, *names, np.arange(count))


class _Names(Sequence[str]):
    """Spelling out 600,000 paths would take longer than sharing them."""

    def __init__(self, count: int, spell: Callable[[int], str]) -> None:
        self._positions, self._spell = range(count), spell

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._positions[index]
        return [self._spell(position) for position in chosen] if isinstance(index, slice) else self._spell(chosen)
