"""A cluster as its owner describes it: servers, and the times at which they come and go."""

import math
import sys
from collections import Counter
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

from soroush_sched.errors import InputError, unknown_name

MAX_SERVERS = 1_000_000
MAX_GPUS_PER_SERVER = 1_000_000
EVENT_KINDS = ("fail", "return", "join")

NO_GPU = "cpu"
"""The GPU type of a server that has no GPUs."""
NO_FEATURE = "(null)"
"""The one feature of a server that is known to have none, so that it admits no job with a constraint."""


@dataclass(frozen=True)
class Server:
    """One machine. GPU types are lower case everywhere, so that files from different sources agree."""

    name: str
    gpu_type: str
    gpus: int
    cpus: float = math.inf
    memory_gib: float = math.inf
    partitions: tuple[str, ...] = ()
    features: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a server's name is {self.name!r}; give it a name, as text")
        if not _within(self.gpus, 0, MAX_GPUS_PER_SERVER) or self.gpus % 1:
            raise self._bad("gpus", f"a whole number from 0 to {MAX_GPUS_PER_SERVER:,}")
        for name in ("cpus", "memory_gib"):
            limit = getattr(self, name)
            if limit != math.inf and not _within(limit, sys.float_info.min, sys.float_info.max):
                raise self._bad(name, "a number above 0, or leave it out for no limit")
            object.__setattr__(self, name, float(limit))
        gpu_type = self.gpu_type.strip().lower() if isinstance(self.gpu_type, str) else ""
        if self.gpus and (gpu_type in ("", NO_GPU) or "|" in gpu_type):
            raise self._bad("gpu_type", "the model of its GPUs, such as a100")
        object.__setattr__(self, "gpus", int(self.gpus))
        object.__setattr__(self, "gpu_type", gpu_type if self.gpus else NO_GPU)
        for name in ("partitions", "features"):
            names = getattr(self, name)
            if not isinstance(names, tuple | list) or not all(isinstance(each, str) and each for each in names):
                raise self._bad(name, "a list of names")
            object.__setattr__(self, name, tuple(sorted(set(names))))

    @property
    def host(self) -> str:
        """The machine's name. One with GPUs of several types is a server for each, named like `g01:a100`."""
        return self.name.removesuffix(f":{self.gpu_type}")

    def admits(self, partition: str, constraint: str) -> bool:
        """Whether a job may run here, given those two columns of a trace. A server that names none admits all."""
        if partition and self.partitions and not set(partition.split("|")) & set(self.partitions):
            return False
        if not constraint or not self.features:
            return True
        return any(set(choice.split("&")) <= set(self.features) for choice in constraint.split("|"))

    def _bad(self, name: str, wanted: str) -> InputError:
        return InputError(f"server {self.name!r} has {name} {getattr(self, name)!r}; give {wanted}")


@dataclass(frozen=True)
class Cluster:
    servers: tuple[Server, ...]
    shards_per_gpu: dict[str, float] = field(default_factory=dict, compare=False)  # by host, where Slurm has shards

    def __post_init__(self) -> None:
        object.__setattr__(self, "servers", tuple(self.servers))
        if not self.servers:
            raise InputError("the cluster has no servers; give it at least one")
        if not all(isinstance(server, Server) for server in self.servers):
            raise InputError("a cluster is made of Server objects; use read_cluster for counts or a file")
        name, count = Counter(server.name for server in self.servers).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} servers are named {name!r}; give each its own name")


@dataclass(frozen=True)
class ServerEvent:
    """At `time` seconds, a server fails, returns after a failure, or joins for the first time."""

    time: float
    kind: Literal["fail", "return", "join"]
    server: Server

    def __post_init__(self) -> None:
        if not _within(self.time, 0, sys.float_info.max):
            raise InputError(f"an event's time is {self.time!r}; give seconds, 0 or more")
        if self.kind not in EVENT_KINDS:
            raise InputError(unknown_name("event", self.kind, EVENT_KINDS))


def _within(value: object, low: float, high: float) -> bool:
    """False for NaN, and for what is not a number."""
    return isinstance(value, Real) and not isinstance(value, bool) and low <= value <= high  # type: ignore[operator]
