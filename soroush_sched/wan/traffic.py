"""Traffic matrices: the paper's four random models (§4.2), and CSV files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from soroush_sched.allocators.model.problem import LARGEST, SMALLEST
from soroush_sched.arrays import Floats, Ints, owners, sum_by, take_ranges
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.files.table import read_table
from soroush_sched.wan.paths import Paths
from soroush_sched.wan.topology import Topology

BASE_LOAD = 0.1  # of the busiest link at scale 1, if every demand took its shortest path
POISSON_MEAN, POISSON_DECAY = 1000.0, 0.5  # the mean halves with each hop
LARGE_DEMANDS = 0.2
COLUMNS = {
    "source": ("src", "from", "origin"),
    "target": ("dst", "to", "destination", "dest"),
    "volume": ("demand", "traffic", "rate"),
    "weight": ("priority",),
}


def _uniform(topology: Topology, paths: Paths, random: np.random.Generator) -> Floats:
    return random.random(len(paths.pair))


def _bimodal(topology: Topology, paths: Paths, random: np.random.Generator) -> Floats:
    size = random.random(len(paths.pair))
    return np.where(random.random(len(size)) < LARGE_DEMANDS, 4 + 4 * size, size)


def _poisson(topology: Topology, paths: Paths, random: np.random.Generator) -> Floats:
    """Mostly between near nodes."""
    hops = np.append(np.diff(paths.hop_start), 0)[paths.start[:-1]]
    hops = np.where(np.diff(paths.start) > 0, hops, hops.max())
    return random.poisson(POISSON_MEAN * POISSON_DECAY ** (hops - hops.min())).astype(np.float64)


def _gravity(topology: Topology, paths: Paths, random: np.random.Generator) -> Floats:
    """In proportion to the capacity out of the source and into the target, give or take a quarter."""
    leaving, entering = (
        sum_by(nodes, topology.capacity / topology.capacity.max(), len(topology.names))
        for nodes in topology.ends(topology.link_pair)
    )
    source, target = topology.ends(paths.pair)
    return leaving[source] * entering[target] * np.maximum(random.normal(1.0, 0.25, len(source)), 0.0)


MODELS: dict[str, Callable[[Topology, Paths, np.random.Generator], Floats]] = {
    "poisson": _poisson,
    "uniform": _uniform,
    "bimodal": _bimodal,
    "gravity": _gravity,
}


def choose_pairs(topology: Topology, count: int | None, random: np.random.Generator) -> Ints:
    """`count` ordered pairs of different nodes at random, or all of them."""
    nodes = len(topology.names)
    every = nodes * (nodes - 1)
    chosen = np.arange(every) if count is None or count >= every else np.sort(random.choice(every, count, False))
    source, other = np.divmod(chosen, nodes - 1)
    return np.asarray(source * nodes + other + (other >= source))


def generate_traffic(model: str, topology: Topology, paths: Paths, random: np.random.Generator) -> Floats:
    """A volume for each pair in `paths`, at scale 1."""
    volume = MODELS[model](topology, paths, random)
    connected = np.diff(paths.start) > 0
    hop_start, hops = take_ranges(paths.hop_start, paths.start[:-1][connected])
    carried = sum_by(paths.link[hops], volume[connected][owners(hop_start)], len(topology.capacity))
    return np.asarray(volume * BASE_LOAD / ((carried / topology.capacity).max() or 1.0))


def read_traffic(path: str | Path, topology: Topology) -> tuple[Ints, Floats, Floats]:
    """The pairs, volumes and weights in a CSV file with a row for each pair."""
    table = read_table(path, COLUMNS, required=("source", "target", "volume"))
    table.warn_of_other_columns(COLUMNS)

    def find_node(cell: str) -> int:
        name = cell if cell in topology.node_of else " ".join(cell.split())
        if name not in topology.node_of:
            raise ValueError(f"is not in the topology: {unknown_name('node', name, topology.names)}")
        return topology.node_of[name]

    source, target = (np.array(table.parsed(end, find_node), np.int64) for end in ("source", "target"))
    volume, weight = table.numbers("volume"), table.numbers("weight")
    weight[np.isnan(weight)] = 1.0
    table.refuse(~(_in_range(volume) | (volume == 0) | (volume == np.inf)), "volume", "is no rate; give 0 or more")
    table.refuse(~_in_range(weight), "weight", "is no weight; give a positive number")
    pairs = source * len(topology.names) + target
    repeated = np.ones(len(pairs), np.bool_)
    repeated[np.unique(pairs, return_index=True)[1]] = False
    table.refuse(repeated, "target", "has an earlier row from the same source; add the two up")
    crossing = source != target  # a full matrix has a diagonal, which uses no link
    if not crossing.any():
        raise InputError(f"{path} has no traffic between two nodes; add a row for each pair")
    return pairs[crossing], volume[crossing], weight[crossing]


def _in_range(values: Floats) -> np.ndarray:
    return (values >= SMALLEST) & (values <= LARGEST)
