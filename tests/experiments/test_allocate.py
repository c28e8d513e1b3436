import numpy as np
import pandas as pd
import pytest

import soroush_sched as ss
from tests.scenarios import TABLE, servers


def queue(**columns):
    return pd.DataFrame(columns)


def test_each_job_is_limited_by_its_ceiling_or_a_named_resource():
    jobs = queue(workers=[1, 1, 1, 1, 1, 9], cpus=[8, 8, 1, 1, 1, 1], memory_gib=1, gpu_types=[*"xxyyz", ""])
    shares = ss.allocate(jobs, servers(("x", 4, 8, 64), ("y", 1, 8, 64), ("z", 1, 8, 64)))
    assert shares.jobs["limited_by"].tolist()[:5] == ["x/cpu", "x/cpu", "y/gpu", "y/gpu", "ceiling"]
    assert "larger than" in shares.jobs["limited_by"].iloc[5]
    np.testing.assert_allclose(shares.jobs["share"], [0.5, 0.5, 0.5, 0.5, 1, 0])
    resources = shares.resources.set_index("resource")
    assert resources.loc["x/cpu"].tolist() == [8, 8, 1, 2] and resources.loc["x/gpu"].tolist() == [4, 1, 0.25, 0]


def test_a_job_that_runs_all_the_time_on_a_slow_gpu_is_limited_by_the_fast_one():
    jobs = ss.allocate(queue(job_type=["quick"] * 2), "new=1,old=8", throughputs=TABLE).jobs
    assert jobs[["share", "throughput", "ceiling", "limited_by"]].iloc[0].tolist() == [
        1,
        pytest.approx(2.5),
        4,
        "new/gpu",
    ]


def test_identical_servers_pool():
    cluster = servers(("x", 2, 8, 64), ("x", 4, 8, 64), ("x", 2, 8, 64))
    shares = ss.allocate(queue(workers=[1], cpus=1, memory_gib=1), cluster)
    assert shares.jobs.columns[-2:].tolist() == ["share:x-4gpu-8cpu-64gib", "share:x-2gpu-8cpu-64gib"]
    assert shares.resources["capacity"].tolist() == [4, 8, 64, 4, 16, 128]


def test_an_option_of_another_method_is_refused():
    with pytest.raises(ValueError, match="exact has no option 'alpha'"):
        ss.allocate(queue(workers=[1]), "x=1", alpha=2)


@pytest.mark.reference
def test_all_of_alibabas_pods_at_once(shared):
    files = shared / "data/alibaba/openb_pod_list_gpuspec33.csv", shared / "data/alibaba/openb_node_list_gpu_node.csv"
    shares = ss.allocate(*files)
    assert len(shares.jobs) == 8152 and (shares.resources["load"] <= 1 + 1e-9).all()
    np.testing.assert_allclose(
        shares.jobs["throughput"], ss.allocate(*files, solver="HIGHS").jobs["throughput"], rtol=1e-6
    )


def test_servers_that_report_slightly_different_memory_pool():
    cluster = servers(*[("x", 1, 8, memory) for memory in (500, 503.5, 502, 256)])
    resources = ss.allocate(queue(workers=[1], cpus=1, memory_gib=1), cluster).resources
    assert resources["capacity"].tolist() == [3, 24, 1505.5, 1, 8, 256]
