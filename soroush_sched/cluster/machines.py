"""From the machines that a file lists to servers, each of which has one type of GPU."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from soroush_sched.cluster.servers import MAX_SERVERS, NO_FEATURE, Cluster, Server
from soroush_sched.errors import InputError
from soroush_sched.files.notices import notice_count

UNTYPED = "gpu"
"""The type of GPUs whose model the file does not give."""


@dataclass(frozen=True)
class Machine:
    place: str  # in its file
    name: str
    gpus: dict[str, float]  # by type, which is blank where the file does not give it
    cpus: float = math.inf
    memory_gib: float = math.inf
    partitions: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    shards: float = 0.0
    out_of_service: bool = False
    installed: bool = True

    def servers(self, features: tuple[str, ...]) -> list[Server]:
        """A server for each GPU type, with its part of the CPUs and memory, and `features` if it has none."""
        gpus = {gpu_type.lower() or UNTYPED: count for gpu_type, count in self.gpus.items() if count}
        total = sum(gpus.values())
        try:
            return [
                Server(
                    f"{self.name}:{gpu_type}" if len(gpus) > 1 else self.name,
                    gpu_type,
                    count,  # type: ignore[arg-type]
                    self.cpus * (count / total if total else 1),
                    self.memory_gib * (count / total if total else 1),
                    self.partitions,
                    self.features or features,
                )
                for gpu_type, count in (gpus or {"": 0}).items()
            ]
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None


def to_cluster(machines: Sequence[Machine], source: str) -> Cluster:
    """Check the machines, and say what had to be assumed of them."""
    if not machines:
        raise InputError(f"{source} lists no servers; add at least one")
    if len(machines) > MAX_SERVERS:
        raise InputError(f"{source} has more than the limit of {MAX_SERVERS:,} servers; check the host ranges")
    seen = set()
    for machine in machines:
        if machine.name in seen:
            raise InputError(
                f"{machine.place}: an earlier server is also named {machine.name!r}; give each its own name"
            )
        seen.add(machine.name)
    assumed = {
        "have GPUs of several types, so each is a server for each type, with its part of the CPUs and memory": sum(
            sum(map(bool, machine.gpus.values())) > 1 for machine in machines
        ),
        f"do not name their GPU model, so their type is {UNTYPED!r}": sum(
            bool(machine.gpus.get("")) for machine in machines
        ),
        "are down or draining now, but count as up; --events can take them out": sum(
            machine.out_of_service for machine in machines
        ),
    }
    for assumption, count in assumed.items():
        notice_count(source, count, len(machines), "nodes", assumption)
    features = (NO_FEATURE,) if any(machine.features for machine in machines) else ()
    servers = tuple(server for machine in machines for server in machine.servers(features))
    sharded = [machine for machine in machines if machine.shards and any(machine.gpus.values())]
    return Cluster(servers, {machine.name: machine.shards / sum(machine.gpus.values()) for machine in sharded})
