"""The real GPUs of a Kubernetes node, which may advertise each of them many times so that pods can share it."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

SHARED = "offer each GPU several times, as time slices or other shares; the real GPUs are counted"
UNCOUNTED = (
    "seem to share their GPUs without saying how many there are, so each share counts as a whole GPU; "
    "label them with nvidia.com/gpu.count, or list the servers in a CSV"
)
LEFT_OUT = "have GPUs that are not allocatable, or of an unknown kind, which are left out"

_TOO_MANY_FOR_A_NODE = 20
_MIG = "nvidia.com/mig-"
_DEVICES = re.compile(
    rf"((?!koordinator)[\w.-]+/gpu|gpu\.intel\.com/(?:i915|xe)|habana\.ai/gaudi|{_MIG}.+?)([.-]shared)?"
)
_GKE_MIG_LABEL = "cloud.google.com/gke-gpu-partition-size"
_GKE_SLICES_LABEL = "cloud.google.com/gke-max-shared-clients-per-gpu"
_MODEL_LABELS = (
    "nvidia.com/gpu.product",
    "amd.com/gpu.product-name",
    "cloud.google.com/gke-accelerator",
    "karpenter.k8s.aws/instance-gpu-name",
    "k8s.amazonaws.com/accelerator",
    "aliyun.accelerator/nvidia_name",
    "accelerator",
)
_COUNT_LABELS = ("nvidia.com/gpu.count", "karpenter.k8s.aws/instance-gpu-count", "aliyun.accelerator/nvidia_count")
# Resources of which a node has so much for each real GPU.
_AMOUNTS_PER_GPU = {
    "aliyun.com/gpu-count": 1,
    "koordinator.sh/gpu-core": 100,
    "koordinator.sh/gpu": 100,
    "nvidia.com/gpucores": 100,
    "volcano.sh/vgpu-cores": 100,
    "tencent.com/vcuda-core": 100,
}
# HAMi, and Volcano's plugin that comes from it, list a node's devices in an annotation.
_REGISTER = re.compile(r"[\w.]+/node-(?:nvidia|vgpu)-register")
_OF_A_GPU = re.compile(r"gpu|vcuda|gaudi|^(?:nvidia|amd)\.com/(?!hostdev|rdma|mlnx|nic|sriov)")


def is_gpu_resource(name: str) -> bool:
    return bool(_OF_A_GPU.search(name))


@dataclass(frozen=True)
class GpuNode:
    labels: Mapping[str, str]
    annotations: Mapping[str, str]
    offered: Mapping[str, float]  # the resources of GPUs that pods can have, where above 0
    capacity: Mapping[str, float]  # the same, with those of devices that have failed

    def gpus(self) -> tuple[dict[str, float], set[str]]:
        """The real GPUs by type, and what had to be assumed."""
        resources = {match[1] for match in map(_DEVICES.fullmatch, self.offered) if match}
        advertised = sum(amount for name, amount in self.offered.items() if _DEVICES.fullmatch(name))
        gpus: dict[str, float] = {}
        assumed = set()
        registered = self._registered()
        if self.offered and registered:
            gpus = self._healthy_by_type(registered)
        elif resources:
            for resource in sorted(resources):
                gpus[self._type(resource)] = gpus.get(self._type(resource), 0) + self._real(resource)
            if sum(gpus.values()) == advertised and not self._count() and self._seems_to_share():
                assumed.add(UNCOUNTED)
        elif self.offered:  # under a name that the site chose, or by their memory
            gpus = {self._model(): self._count()}
        real = sum(gpus.values())
        if real and (real < advertised or not advertised):
            assumed.add(SHARED)
        has_failed = advertised < sum(amount for name, amount in self.capacity.items() if _DEVICES.fullmatch(name))
        # A GPU that is divided by MIG is in the count too.
        is_short = real < (len(registered) or self._count()) and not any("mig-" in name for name in gpus)
        if has_failed or is_short or (not real and (self.capacity or self.offered)):
            assumed.add(LEFT_OUT)
        return gpus, assumed

    def _real(self, resource: str) -> float:
        """The devices behind a resource and its `.shared` form."""
        names = (resource, f"{resource}.shared", f"{resource}-shared")
        plain = self.offered.get(resource, 0)
        renamed = sum(self.offered.get(name, 0) for name in names[1:])
        capacity = max(plain + renamed, sum(self.capacity.get(name, 0) for name in names))
        replicas = max(1, *(int(self.labels.get(name, 1)) for name in (_GKE_SLICES_LABEL, f"{resource}.replicas")))
        # Where shared devices have a name of their own, the others are whole.
        real = plain + renamed / replicas if renamed else plain / replicas
        count = int(self.labels.get(f"{resource}.count", 0)) if resource.startswith(_MIG) else self._count()
        if _GKE_MIG_LABEL in self.labels:  # the count may be of the GPUs that were divided
            count = 0
        if not count:
            return math.ceil(real)
        # The label for replicas may be absent or stale, and the count is then the better guide. But on a node
        # of several models it counts only one of them, so whole GPUs that are no multiple of it are believed.
        is_too_many = real > count and (renamed or replicas > 1 or capacity % count == 0)
        is_too_few = capacity == count and not any(name.startswith(_MIG) for name in self.offered)
        if real % 1 or is_too_many or is_too_few:
            real = count * (plain + renamed) / capacity
        return math.ceil(real)

    def _count(self) -> int:
        """How many GPUs the node says that it has, or 0."""
        labelled = (int(self.labels[label]) for label in _COUNT_LABELS if label in self.labels)
        measured = (int(self.offered[name] // each) for name, each in _AMOUNTS_PER_GPU.items() if name in self.offered)
        return next(labelled, 0) or next(measured, 0)

    def _seems_to_share(self) -> bool:
        return (
            any(name.endswith("shared") for name in self.offered)
            or self.labels.get("nvidia.com/gpu.product", "").endswith("-SHARED")
            or self.labels.get("nvidia.com/gpu.sharing-strategy", "none") != "none"
            or "cloud.google.com/gke-gpu-sharing-strategy" in self.labels
            or any(name.startswith("hami.io/") for name in self.annotations)
            or (self.offered.get("nvidia.com/gpu", 0) >= _TOO_MANY_FOR_A_NODE and "-mig-" not in self._type("").lower())
        )

    def _model(self) -> str:
        return next((self.labels[label] for label in _MODEL_LABELS if label in self.labels), "").removesuffix("-SHARED")

    def _type(self, resource: str) -> str:
        # GKE offers slices as if they were whole GPUs, and names their size in a label.
        profile = resource.removeprefix(_MIG) if resource.startswith(_MIG) else self.labels.get(_GKE_MIG_LABEL, "")
        is_named = not profile or "-mig-" in self._model().lower()
        return self._model() if is_named else f"{self._model()}-mig-{profile}".lstrip("-")

    def _registered(self) -> list[tuple[str, bool]]:
        """Each device's model and health, from JSON or from the older `id,shares,memory,model,health:` and so on."""
        text = next((text for name, text in self.annotations.items() if _REGISTER.fullmatch(name)), "").strip()
        if text.startswith("["):
            return [(device.get("type", ""), bool(device.get("health"))) for device in json.loads(text)]
        devices = [device.split(",")[1:] for device in text.split(":") if "," in device]
        return [(next((cell for cell in cells if not cell.isdecimal()), ""), "false" not in cells) for cells in devices]

    def _healthy_by_type(self, devices: list[tuple[str, bool]]) -> dict[str, float]:
        if self._model() and len({model for model, _ in devices}) == 1:
            return {self._model(): sum(healthy for _, healthy in devices)}
        # The vendor comes before the model, which is spelt here as in NVIDIA's label.
        return dict(Counter(model.removeprefix("NVIDIA-").replace(" ", "-") for model, healthy in devices if healthy))
