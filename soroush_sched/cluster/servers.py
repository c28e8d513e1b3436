"""A cluster as its owner describes it: servers, and the times at which they come and go."""

import math
from dataclasses import dataclass
from typing import Literal

NO_GPU = "cpu"
"""The GPU type of a server that has no GPUs."""


@dataclass(frozen=True)
class Server:
    """One machine. GPU types are lower case everywhere, so that files from different sources agree."""

    name: str
    gpu_type: str
    gpus: int
    cpus: float = math.inf
    memory_gib: float = math.inf


@dataclass(frozen=True)
class Cluster:
    servers: tuple[Server, ...]


@dataclass(frozen=True)
class ServerEvent:
    """At `time` seconds, a server fails, returns after a failure, or joins for the first time."""

    time: float
    kind: Literal["fail", "return", "join"]
    server: Server
