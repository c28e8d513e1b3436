"""A cluster from `kubectl get nodes -o json`, and Kubernetes' way of writing amounts."""

import math
import re
from typing import Any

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
_WHOLE_GPUS = re.compile(r"[\w.-]+/gpu(?:\.shared)?|gpu\.intel\.com/(?:i915|xe)|habana\.ai/gaudi")
_MIG = "nvidia.com/mig-"
_MODEL_LABELS = (
    "nvidia.com/gpu.product",
    "amd.com/gpu.product-name",
    "cloud.google.com/gke-accelerator",
    "karpenter.k8s.aws/instance-gpu-name",
    "k8s.amazonaws.com/accelerator",
    "accelerator",
)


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
    machines, sliced = [], 0
    for number, node in enumerate(nodes if isinstance(nodes, list) else [nodes], start=1):
        place = f"{source}, node {number}"
        try:
            machine = _machine(node, place)
            if any(machine.gpus.values()) or not _is_control_plane(node):
                machines.append(machine)
            sliced += _replicas(node) > 1
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{place}: not a node as kubectl get nodes -o json prints it ({error!r})") from None
    notice_count(
        source, len(nodes) - len(machines), len(nodes), "nodes", "only run the control plane, and are left out"
    )
    notice_count(source, sliced, len(nodes), "nodes", "offer each GPU in time slices; the real GPUs are counted")
    return to_cluster(machines, source)


def _machine(node: dict[str, Any], place: str) -> Machine:
    labels, status = node["metadata"].get("labels", {}), node["status"]
    # What pods can have, which is the capacity less what the system keeps.
    offered = status.get("allocatable") or status["capacity"]
    model = next((labels[label] for label in _MODEL_LABELS if label in labels), "").removesuffix("-SHARED")
    gpus: dict[str, float] = {}
    for resource, amount in offered.items():
        if _WHOLE_GPUS.fullmatch(resource) or resource.startswith(_MIG):
            gpu_type = f"{model}-mig-{resource.removeprefix(_MIG)}".lstrip("-") if resource.startswith(_MIG) else model
            gpus[gpu_type] = gpus.get(gpu_type, 0) + parse_quantity(str(amount)) / _replicas(node)
    conditions = {condition["type"]: condition["status"] for condition in status.get("conditions", ())}
    return Machine(
        place,
        node["metadata"]["name"],
        gpus,
        parse_quantity(str(offered["cpu"])) if "cpu" in offered else math.inf,
        parse_quantity(str(offered["memory"])) / 2**30 if "memory" in offered else math.inf,
        out_of_service=bool(node.get("spec", {}).get("unschedulable")) or conditions.get("Ready", "True") != "True",
    )


def _replicas(node: dict[str, Any]) -> int:
    return max(int(node["metadata"].get("labels", {}).get("nvidia.com/gpu.replicas", 1)), 1)


def _is_control_plane(node: dict[str, Any]) -> bool:
    roles = ("node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master")
    return any(taint["key"] in roles for taint in node.get("spec", {}).get("taints", ()))
