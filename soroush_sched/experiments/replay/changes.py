"""What a replay may suppose to be otherwise."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import count, islice
from typing import Any

from soroush_sched.checks import check_whole
from soroush_sched.cluster.servers import MAX_SERVERS, Cluster, Server
from soroush_sched.errors import InputError, unknown_name


@dataclass(frozen=True)
class Changes:
    shares: Mapping[str, float] = field(default_factory=dict)  # by account or team
    settings: Mapping[str, Any] = field(default_factory=dict)  # by slurm.conf's names
    nodes: Mapping[str, int] = field(default_factory=dict)  # more or fewer, by GPU type or like a named node

    def __str__(self) -> str:
        return "; ".join(
            [
                *(f"{name} has {amount:g} shares" for name, amount in self.shares.items()),
                *(f"{name}={value}" for name, value in self.settings.items()),
                *(f"{change:+} {name} node{'s' * (abs(change) != 1)}" for name, change in self.nodes.items()),
            ]
        )


def with_nodes(cluster: Cluster, changes: Mapping[str, int]) -> Cluster:
    """For a GPU type, new nodes are like its commonest, and the last are the first to go."""
    servers = list(cluster.servers)
    for name, change in changes.items():
        check_whole(f"the change in {name} nodes", change, -MAX_SERVERS, MAX_SERVERS)
        alike = _alike(servers, name)
        if change < -len(alike):
            raise InputError(f"there are only {len(alike):,} nodes like {name}, so {-change:,} cannot go")
        if change < 0:
            gone = set(alike[change:])
            servers = [server for server in servers if server not in gone]
        else:
            shape, taken = Counter(map(_shape, alike)).most_common(1)[0][0], {server.name for server in servers}
            names = (f"new-{shape.gpu_type}-{number}" for number in count(1))
            servers += [replace(shape, name=new) for new in islice((new for new in names if new not in taken), change)]
    return replace(cluster, servers=tuple(servers))


def node_weights(weights: Mapping[str, str], before: Cluster, after: Cluster) -> dict[str, str]:
    """A new node has the Slurm weight of those that it is like."""
    by_shape = {_shape(server): weights[server.host] for server in before.servers if server.host in weights}
    return {server.host: by_shape[_shape(server)] for server in after.servers if _shape(server) in by_shape} | {
        **weights
    }


def _alike(servers: list[Server], name: str) -> list[Server]:
    if named := next((server for server in servers if server.name == name), None):
        return [*(server for server in servers if _shape(server) == _shape(named) and server != named), named]
    if of_type := [server for server in servers if server.gpu_type == name.lower()]:
        return of_type
    known = dict.fromkeys([*(server.gpu_type for server in servers), *(server.name for server in servers)])
    raise InputError(unknown_name("GPU type or node", name, known))


def _shape(server: Server) -> Server:
    return replace(server, name="any")
