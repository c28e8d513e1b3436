"""A cluster from `kubectl get nodes -o json`, and Kubernetes' way of writing amounts."""

import math
import re
from collections import Counter
from typing import Any

from soroush_sched.cluster.kubernetes_gpus import GpuNode, is_gpu_resource
from soroush_sched.cluster.machines import Machine, to_cluster
from soroush_sched.cluster.servers import Cluster
from soroush_sched.errors import InputError
from soroush_sched.files.notices import notice_count

_QUANTITY = re.compile(r"(\d+(?:\.\d+)?(?:[eE]\d{1,2})?) ?(m|[kKMGTP]i?)?B?")
_SCALES = {"": 1, "m": 1e-3} | {
    f"{prefix}{binary}": base**power
    for power, prefixes in enumerate(("kK", "M", "G", "T", "P"), start=1)
    for prefix in prefixes
    for binary, base in (("", 1000), ("i", 1024))
}


def parse_quantity(text: str) -> float:
    """`95500m` is 95.5, `1Ki` is 1,024 and `1G` is a billion."""
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise ValueError("is not an amount such as 64, 500m or 512Gi; correct it")
    return float(match[1]) * _SCALES[match[2] or ""]


def is_node_list(document: Any) -> bool:
    return isinstance(document, dict) and ("items" in document or document.get("kind") == "Node")


def read_nodes(document: dict[str, Any], source: str) -> Cluster:
    nodes = document.get("items", [document])
    nodes = nodes if isinstance(nodes, list) else [nodes]
    machines = []
    assumed: Counter[str] = Counter()
    for number, node in enumerate(nodes, start=1):
        place = f"{source}, node {number}"
        try:
            gpus, assumptions = _gpu_node(node).gpus()
            assumed.update(assumptions)
            if any(gpus.values()) or not _is_control_plane(node):
                machines.append(_machine(node, gpus, place))
            else:
                assumed["only run the control plane, and are left out"] += 1
        except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
            raise InputError(f"{place}: not a node as kubectl get nodes -o json prints it ({error!r})") from None
    for assumption, count in sorted(assumed.items()):
        notice_count(source, count, len(nodes), "nodes", assumption)
    return to_cluster(machines, source)


def _machine(node: dict[str, Any], gpus: dict[str, float], place: str) -> Machine:
    offered = _offered(node)
    conditions = {condition["type"]: condition["status"] for condition in node["status"].get("conditions", ())}
    return Machine(
        place,
        node["metadata"]["name"],
        gpus,
        parse_quantity(str(offered["cpu"])) if "cpu" in offered else math.inf,
        parse_quantity(str(offered["memory"])) / 2**30 if "memory" in offered else math.inf,
        out_of_service=bool(node.get("spec", {}).get("unschedulable")) or conditions.get("Ready", "True") != "True",
    )


def _offered(node: dict[str, Any]) -> dict[str, Any]:
    """What pods can have, which is the capacity less what the system keeps."""
    return dict(node["status"].get("allocatable") or node["status"]["capacity"])


def _gpu_node(node: dict[str, Any]) -> GpuNode:
    labels, annotations = (node["metadata"].get(part) or {} for part in ("labels", "annotations"))
    return GpuNode(labels, annotations, _of_gpus(_offered(node)), _of_gpus(node["status"].get("capacity", {})))


def _of_gpus(resources: dict[str, Any]) -> dict[str, float]:
    amounts = {name: parse_quantity(str(amount)) for name, amount in resources.items() if is_gpu_resource(name)}
    return {name: amount for name, amount in amounts.items() if amount}


def _is_control_plane(node: dict[str, Any]) -> bool:
    roles = ("node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master")
    return any(taint["key"] in roles for taint in node.get("spec", {}).get("taints", ()))
