"""The nodes that can take jobs now, and what is in use on each."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from soroush_sched.cluster.machines import to_cluster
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


def read_nodes(text: str) -> Nodes:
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
        cluster = to_cluster(machines, SOURCE)
    by_server = {server.name: _taken(server, taken[server.host]) for server in cluster.servers}
    return Nodes(cluster, by_server, _features_of_types(cluster.servers))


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
