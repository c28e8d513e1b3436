"""Identical servers form a pool, which the allocators treat as one large server."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from soroush_sched.allocators.model.grouping import group_rows
from soroush_sched.arrays import Flags, Floats, owners, starts, sum_by
from soroush_sched.cluster.servers import Server

ALIKE = 0.99  # machines of one model report slightly different memory
FIT_TOLERANCE = 1e-9  # three thirds of a server must fit in it


class Pools:
    """Servers in order of GPU type and then of pool, so that each type and each pool is a range of them.

    Where only GPUs are limited, a gang can be split any way, so such servers pool whatever their sizes.
    """

    def __init__(self, servers: Iterable[Server], gpu_types: Sequence[str]) -> None:
        def shape(server: Server) -> tuple[int, float, float, tuple[str, ...], tuple[str, ...]]:
            gpus = np.inf if server.cpus == server.memory_gib == np.inf else server.gpus
            return gpu_types.index(server.gpu_type), -gpus, -server.cpus, server.partitions, server.features

        self.gpu_types = tuple(gpu_types)
        self.servers = tuple(sorted(servers, key=lambda server: (shape(server), -server.memory_gib, -server.gpus)))
        self.size = np.array([(server.gpus, server.cpus, server.memory_gib) for server in self.servers], float)
        pools: list[list[Server]] = []
        for server in self.servers:
            if not pools or shape(server) != shape(pools[-1][0]) or server.memory_gib < ALIKE * pools[-1][0].memory_gib:
                pools.append([])
            pools[-1].append(server)
        self.start = starts(np.array([len(pool) for pool in pools]))
        self.pool_type = np.array([gpu_types.index(pool[0].gpu_type) for pool in pools])
        self.first_pool = starts(np.bincount(self.pool_type))
        shared_type = (np.diff(self.first_pool) > 1)[self.pool_type]
        names = [_name(pool[0], detailed) for pool, detailed in zip(pools, shared_type, strict=True)]
        # Pools that differ only in their partitions or features go by their first server.
        repeats = Counter(names)
        self.names = tuple(
            name if repeats[name] == 1 else f"{name}-{pool[0].name}" for name, pool in zip(names, pools, strict=True)
        )
        self.server_pool = owners(self.start)

    def capacity(self, up: Flags | None = None) -> Floats:
        """(pools, resources), of the servers that are `up`."""
        return np.add.reduceat(self.size if up is None else np.where(up[:, None], self.size, 0.0), self.start[:-1])

    def admitting(self, partition: str, constraint: str) -> Flags:
        return np.array([self.servers[first].admits(partition, constraint) for first in self.start[:-1]], np.bool_)

    def room(self, part_need: Floats, apart: Flags, up: Flags | None = None) -> tuple[Floats, Floats]:
        """(jobs, pools): how many of a job's equal parts the pool holds, and how many its largest server does.

        The parts of a job that is `apart` each take a server of their own.
        """
        shape, first = group_rows(self.server_pool, self.size)
        servers = sum_by(shape, np.ones(len(shape)) if up is None else up.astype(np.float64), len(first))
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = self.size[first] / part_need[:, None, :]
        parts = np.where(part_need[:, None, :] > 0, parts, np.inf).min(axis=2)
        parts = np.floor(np.minimum(parts, np.where(apart, 1.0, 1e12)[:, None]) + FIT_TOLERANCE)
        first_shape = shape[self.start[:-1]]
        return np.add.reduceat(parts * servers, first_shape, axis=1), parts[:, first_shape]

    def per_type(self, by_pool: Floats, axis: int = -1) -> Floats:
        return np.add.reduceat(by_pool, self.first_pool[:-1], axis=axis)


def _name(server: Server, detailed: bool) -> str:
    if not detailed or server.cpus == server.memory_gib == np.inf:
        return server.gpu_type
    sizes = ((server.gpus or np.inf, "gpu"), (server.cpus, "cpu"), (server.memory_gib, "gib"))
    return "-".join([server.gpu_type, *(f"{size:.10g}{unit}" for size, unit in sizes if size < np.inf)])
