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
_GKE_MIG_LABEL = "cloud.google.com/gke-gpu-partition-size"
_GKE_SLICES_LABEL = "cloud.google.com/gke-max-shared-clients-per-gpu"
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
    machines, sliced, hidden = [], 0, 0
    for number, node in enumerate(nodes if isinstance(nodes, list) else [nodes], start=1):
        place = f"{source}, node {number}"
        try:
            machine = _machine(node, place)
            if any(machine.gpus.values()) or not _is_control_plane(node):
                machines.append(machine)
            sliced += any(_replicas(node, resource) > 1 for resource in _gpus(_offered(node)))
            hidden += _has_other_gpus(node)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{place}: not a node as kubectl get nodes -o json prints it ({error!r})") from None
    notice_count(
        source, len(nodes) - len(machines), len(nodes), "nodes", "only run the control plane, and are left out"
    )
    notice_count(source, sliced, len(nodes), "nodes", "offer each GPU in time slices; the real GPUs are counted")
    notice_count(
        source,
        hidden,
        len(nodes),
        "nodes",
        "have GPUs that are not allocatable, or of an unknown kind, which are left out",
    )
    return to_cluster(machines, source)


def _machine(node: dict[str, Any], place: str) -> Machine:
    labels, status = node["metadata"].get("labels", {}), node["status"]
    offered = _offered(node)
    model = next((labels[label] for label in _MODEL_LABELS if label in labels), "").removesuffix("-SHARED")
    gpus: dict[str, float] = {}
    for resource, amount in _gpus(offered).items():
        # GKE offers slices as if they were whole GPUs, and names their size in a label.
        profile = resource.removeprefix(_MIG) if resource.startswith(_MIG) else labels.get(_GKE_MIG_LABEL, "")
        is_named = not profile or "-mig-" in model.lower()
        gpu_type = model if is_named else f"{model}-mig-{profile.removesuffix('.shared')}".lstrip("-")
        gpus[gpu_type] = gpus.get(gpu_type, 0) + amount / _replicas(node, resource)
    conditions = {condition["type"]: condition["status"] for condition in status.get("conditions", ())}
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


def _gpus(resources: dict[str, Any]) -> dict[str, float]:
    names = [name for name in resources if _WHOLE_GPUS.fullmatch(name) or name.startswith(_MIG)]
    return {name: parse_quantity(str(resources[name])) for name in names}


def _has_other_gpus(node: dict[str, Any]) -> bool:
    offered = _offered(node)
    counted = sum(_gpus(offered).values())
    unknown = not counted and any("gpu" in name and str(amount) != "0" for name, amount in offered.items())
    return unknown or counted < sum(_gpus(node["status"].get("capacity", {})).values())


def _replicas(node: dict[str, Any], resource: str) -> int:
    """How many times each device is offered, so that pods take turns on it."""
    labels = node["metadata"].get("labels", {})
    names = (_GKE_SLICES_LABEL, f"{resource.removesuffix('.shared')}.replicas")
    return max(1, *(int(labels.get(name, 1)) for name in names))


def _is_control_plane(node: dict[str, Any]) -> bool:
    roles = ("node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master")
    return any(taint["key"] in roles for taint in node.get("spec", {}).get("taints", ()))
