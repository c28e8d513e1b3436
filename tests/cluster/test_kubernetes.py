import json
import warnings

import pytest

from soroush_sched.cluster.spec import read_cluster
from soroush_sched.errors import InputError

GPU, MIG, GKE = "nvidia.com/gpu", "nvidia.com/mig-1g.5gb", "cloud.google.com/gke-"
SHARED, UNCOUNTED, LEFT_OUT = "the real GPUs are counted", "without saying how many", "not allocatable"
HAMI = "hami.io/node-nvidia-register"


@pytest.fixture
def read(tmp_path):
    def read(labels, offered, annotations=None, capacity=None):
        metadata = {"name": "n", "labels": labels, "annotations": annotations}
        status = {"allocatable": offered, "capacity": capacity or offered}
        (tmp_path / "nodes").write_text(json.dumps({"items": [{"metadata": metadata, "status": status}]}))
        with warnings.catch_warnings(record=True, action="always") as caught:
            servers = read_cluster(tmp_path / "nodes").servers
        told = [each for each in (SHARED, UNCOUNTED, LEFT_OUT) if any(each in str(one.message) for one in caught)]
        return {server.gpu_type: server.gpus for server in servers if server.gpus}, told

    return read


def nvidia(**labels):
    return {f"{GPU}.{name.replace('_', '-')}": str(value) for name, value in {"product": "A100", **labels}.items()}


@pytest.mark.parametrize(
    ("labels", "offered", "gpus", "told"),
    [
        (nvidia(count=2, replicas=1), {GPU: 2}, 2, []),
        (nvidia(count=2, replicas=4, product="A100-SHARED"), {GPU: 8}, 2, [SHARED]),
        (nvidia(replicas=4, sharing_strategy="mps"), {GPU: 0, f"{GPU}.shared": 8}, 2, [SHARED]),
        (nvidia(count=2, replicas=1), {f"{GPU}.shared": 40}, 2, [SHARED]),
        (nvidia(count=2), {GPU: 20}, 2, [SHARED]),
        (nvidia(count=4, replicas=4), {GPU: 2, f"{GPU}.shared": 8}, 4, [SHARED]),
        (nvidia(count=4, replicas=4), {GPU: 10}, 4, [SHARED]),
        (nvidia(count=4, replicas=4), {GPU: 4}, 4, []),
        (nvidia(count=2), {GPU: 3}, 3, []),
        (nvidia(count=2), {"nvidia.com/a100-slice": 12}, 2, [SHARED]),
        (nvidia() | {f"{GKE}max-shared-clients-per-gpu": "4"}, {GPU: 8}, 2, [SHARED]),
        (nvidia() | {"karpenter.k8s.aws/instance-gpu-count": "1"}, {GPU: 10}, 1, [SHARED]),
        (nvidia(), {"aliyun.com/gpu-count": 2, "aliyun.com/gpu-mem": 80}, 2, [SHARED]),
        (nvidia(), {GPU: 4, "koordinator.sh/gpu": 400, "koordinator.sh/gpu.shared": 400}, 4, []),
        (nvidia(), {GPU: 20, "nvidia.com/gpucores": 200}, 2, [SHARED]),
        (nvidia(), {f"{GPU}.shared": 40}, 40, [UNCOUNTED]),
        (nvidia(), {GPU: 40}, 40, [UNCOUNTED]),
        (nvidia(sharing_strategy="time-slicing"), {GPU: 8}, 8, [UNCOUNTED]),
        (nvidia(), {"example.com/gpu-memory": 80}, 0, [LEFT_OUT]),
        (nvidia(count=8), {"cpu": 4}, 0, [LEFT_OUT]),
    ],
)
def test_shares_of_a_gpu_are_not_gpus(read, labels, offered, gpus, told):
    assert read(labels, offered) == ({"a100": gpus} if gpus else {}, told)


@pytest.mark.parametrize(
    ("labels", "offered", "gpus", "told"),
    [
        (nvidia(count=1) | {f"{GKE}gpu-partition-size": "1g.5gb"}, {GPU: 7}, {"a100-mig-1g.5gb": 7}, []),
        (nvidia(count=14, product="A100-MIG-1g.5gb"), {GPU: 14}, {"a100-mig-1g.5gb": 14}, []),
        (nvidia() | {f"{MIG}.replicas": "2"}, {MIG: 14}, {"a100-mig-1g.5gb": 7}, [SHARED]),
        (nvidia(count=1) | {f"{MIG}.count": "7"}, {f"{MIG}.shared": 28}, {"a100-mig-1g.5gb": 7}, [SHARED]),
        (nvidia(count=8, replicas=4), {GPU: 8, MIG: 3}, {"a100": 2, "a100-mig-1g.5gb": 3}, [SHARED]),
    ],
)
def test_a_mig_slice_is_a_gpu_of_its_own_type(read, labels, offered, gpus, told):
    assert read(labels, offered) == (gpus, told)


@pytest.mark.parametrize(
    ("name", "devices"),
    [
        (HAMI, "GPU-1,10,15360,100,NVIDIA-Tesla T4,0,true:GPU-2,10,15360,100,NVIDIA-Tesla T4,0,true,1,hami-core:"),
        (HAMI, json.dumps([{"id": f"GPU-{n}", "count": 10, "type": "NVIDIA-Tesla T4", "health": True} for n in "12"])),
        ("volcano.sh/node-vgpu-register", "GPU-1,10,15360,NVIDIA-Tesla T4,true,hami-core:" * 2),
    ],
)
def test_hami_lists_the_real_gpus(read, name, devices):
    for resource in (GPU, "volcano.sh/vgpu-number"):
        assert read({}, {resource: 20}, {name: devices}) == ({"tesla-t4": 2}, [SHARED])
    assert read(nvidia(product="T4", count=2, replicas=1), {GPU: 20}, {name: devices}) == ({"t4": 2}, [SHARED])


def test_gpus_that_have_failed_are_left_out(read):
    assert read(nvidia(), {GPU: 1}, capacity={GPU: 2}) == ({"a100": 1}, [LEFT_OUT])
    assert read(nvidia(count=4), {GPU: 30}, capacity={GPU: 40}) == ({"a100": 3}, [SHARED, LEFT_OUT])
    devices = "GPU-1,10,1,100,NVIDIA-A10,0,true:GPU-2,10,1,100,NVIDIA-L4,0,true:GPU-3,10,1,100,NVIDIA-L4,0,false:"
    assert read({}, {GPU: 20}, {HAMI: devices}) == ({"a10": 1, "l4": 1}, [SHARED, LEFT_OUT])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("apiVersion: v1\r\nitems:\r\n- kind: Node\r\n", "is YAML; save it as JSON, as kubectl get nodes -o json"),
        ("servers:\n  - gpus: 4\n", "is YAML"),
        ("- name: a\n  gpus: 4\n", "is a list in YAML"),
        ("Name:    n1\nRoles:   <none>\n", "is from kubectl describe"),
        ("n1\n     Mom = n1\n     ntype = PBS\n", "is from pbsnodes"),
    ],
)
def test_other_listings_are_refused_by_name(tmp_path, text, message):
    (tmp_path / "nodes").write_text(text)
    with pytest.raises(InputError, match=message):
        read_cluster(tmp_path / "nodes")
