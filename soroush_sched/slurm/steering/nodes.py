"""The nodes that can take jobs now, what is in use on each, and when each is reserved."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from soroush_sched.cluster.machines import Machine, to_cluster
from soroush_sched.cluster.servers import NO_GPU, Cluster, Server
from soroush_sched.cluster.slurm_nodes import Record
from soroush_sched.files import slurm_text
from soroush_sched.slurm.steering.jobs import reading

SOURCE = "scontrol show nodes"


@dataclass(frozen=True)
class Nodes:
    cluster: Cluster
    taken: Mapping[str, tuple[float, float, float]]
    """By the server's name: its whole GPUs that are in use, and the CPUs and GiB in use on its host."""
    feature_of_type: Mapping[str, str]
    """For the GPU types that have one, a feature that all their nodes have and no others."""
    reserved_from: Mapping[str, float]
    """For the hosts that have a reservation, when the first one starts."""
    has_magnetic_reservation: bool
    """Such a reservation takes in jobs that do not name it, so any job may be waiting for reserved nodes."""
    overlapping_partitions: frozenset[tuple[str, ...]]
    """The partitions of each node, reserved or not."""


def read_nodes(text: str, reservations: str, now: float) -> Nodes:
    """Nodes that are reserved `now` are left out, unless all are."""
    with reading(SOURCE):
        machines, taken = [], {}
        for line, pairs in slurm_text.records(text, "NodeName"):
            record = Record.of(f"line {line}", pairs)
            if "alloctres" not in record.fields:
                raise ValueError(f"the record at line {line} is cut short")
            for machine in record.machines():
                if machine.installed and machine.partitions and not machine.out_of_service:
                    machines.append(replace(machine, place=SOURCE))
                    taken[machine.name] = record.value(slurm_text.parse_tres, "alloctres")
        if not machines:
            raise ValueError("it lists no node that is in service")
    with reading("scontrol show reservations"):
        reserved_from = _reserved_from(reservations, machines, now)
    with reading(SOURCE):
        cluster = to_cluster(machines, SOURCE)
    # A feature that a reserved node of another type has does not tell the types apart.
    feature_of_type = _features_of_types(cluster.servers)
    overlapping = frozenset(server.partitions for server in cluster.servers)
    if unreserved := [server for server in cluster.servers if reserved_from.get(server.host, math.inf) > now]:
        cluster = replace(cluster, servers=tuple(unreserved))
    by_server = {server.name: _taken(server, taken[server.host]) for server in cluster.servers}
    is_magnetic = bool(re.search(r"\bFlags=\S*\bMAGNETIC\b", reservations))
    return Nodes(cluster, by_server, feature_of_type, reserved_from, is_magnetic, overlapping)


def _reserved_from(text: str, machines: Sequence[Machine], now: float) -> dict[str, float]:
    """A reservation of only some cores leaves its nodes open to other jobs."""
    records = [Record.of(f"line {line}", pairs) for line, pairs in slurm_text.records(text, "ReservationName")]
    if not records and text.strip() and not text.startswith("No reservations"):
        raise ValueError("it lists no ReservationName")
    cpus_of = {machine.name: machine.cpus for machine in machines}
    starts: dict[str, float] = {}
    for record in records:
        if "state" not in record.fields:
            raise ValueError(f"the record at {record.place} is cut short")
        hosts = [host for host in record.value(slurm_text.expand_hosts, "nodes") if host in cpus_of]
        tres = record.value(slurm_text.parse_tres, "tres")
        some_cores = tres.get("cpu", math.inf) < sum(cpus_of[host] for host in hosts) and not slurm_text.tres_total(
            tres
        )
        if some_cores or record.value(slurm_text.parse_time, "endtime") <= now:
            continue
        start = record.value(slurm_text.parse_time, "starttime")
        for host in hosts:
            starts[host] = min(start, starts.get(host, math.inf))
    return starts


def _taken(server: Server, taken: dict[str, float]) -> tuple[float, float, float]:
    by_type = slurm_text.by_type(taken)
    gpus = by_type.get(server.gpu_type, slurm_text.tres_total(taken) - sum(by_type.values()))
    return gpus, taken.get("cpu", 0.0), taken.get("mem", 0.0)


def _features_of_types(servers: Sequence[Server]) -> dict[str, str]:
    with_gpus = [server for server in servers if server.gpu_type != NO_GPU]
    of_type = Counter(server.gpu_type for server in with_gpus)
    with_feature: dict[str, Counter[str]] = defaultdict(Counter)
    for server in with_gpus:
        for feature in server.features:
            with_feature[feature][server.gpu_type] += 1
    found = {}
    for gpu_type, count in of_type.items():
        telling = [feature for feature, types in with_feature.items() if types == {gpu_type: count}]
        if telling := [feature for feature in telling if not slurm_text.is_unset(feature)]:
            found[gpu_type] = min(telling, key=lambda feature: (gpu_type not in feature.lower(), feature))
    return found
