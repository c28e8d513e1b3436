"""Identical servers form a pool, which the allocators treat as one large server."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from soroush_sched.allocators.graph import Flags, Floats, owners, starts, sum_by
from soroush_sched.cluster.servers import Server

FIT_TOLERANCE = 1e-9  # three thirds of a server must fit in it


class Pools:
    """Servers in order of GPU type and then of pool, so that each type and each pool is a range of them."""

    def __init__(self, servers: Iterable[Server], gpu_types: Sequence[str]) -> None:
        def shape(server: Server) -> tuple[int, int, float, float]:
            return gpu_types.index(server.gpu_type), -server.gpus, -server.cpus, -server.memory_gib

        self.gpu_types = tuple(gpu_types)
        self.servers = tuple(sorted(servers, key=shape))
        pools = [list(members) for _, members in groupby(self.servers, shape)]
        self.start = starts(np.array([len(pool) for pool in pools]))
        self.pool_type = np.array([gpu_types.index(pool[0].gpu_type) for pool in pools])
        self.first_pool = starts(np.bincount(self.pool_type))
        self.server_size = np.array(
            [(pool[0].gpus, pool[0].cpus, pool[0].memory_gib) for pool in pools], float
        )
        self.server_pool = owners(self.start)
        shared_type = (np.diff(self.first_pool) > 1)[self.pool_type]
        self.names = tuple(
            _name(pool[0], detailed) for pool, detailed in zip(pools, shared_type, strict=True)
        )

    def servers_up(self, up: Flags | None = None) -> Floats:
        """How many servers of each pool are up."""
        return sum_by(
            self.server_pool, np.ones(len(self.servers)) if up is None else up * 1.0, len(self.names)
        )

    def capacity(self, up: Flags | None = None) -> Floats:
        servers = self.servers_up(up)[:, None]
        return np.where(servers > 0, self.server_size, 0.0) * servers

    def parts_per_server(self, part_need: Floats) -> Floats:
        """(jobs, pools): how many of a job's equal parts one empty server holds."""
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = self.server_size / part_need[:, None, :]
        parts = np.where(part_need[:, None, :] > 0, parts, np.inf).min(axis=2)
        return np.asarray(np.floor(np.minimum(parts, 1e12) + FIT_TOLERANCE))

    def per_type(self, by_pool: Floats, axis: int = -1) -> Floats:
        return np.add.reduceat(by_pool, self.first_pool[:-1], axis=axis)


def _name(server: Server, detailed: bool) -> str:
    if not detailed:
        return server.gpu_type
    sizes = ((server.gpus or np.inf, "gpu"), (server.cpus, "cpu"), (server.memory_gib, "gib"))
    return "-".join([server.gpu_type, *(f"{size:.10g}{unit}" for size, unit in sizes if size < np.inf)])
