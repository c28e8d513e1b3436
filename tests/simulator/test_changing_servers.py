"""Servers that join or fail, as constraints and metrics see them."""

import json

import numpy as np
import pytest

import soroush_sched as ss
from soroush_sched.cluster.servers import Cluster, Server, ServerEvent
from soroush_sched.errors import InputWarning
from tests.scenarios import jobs, stays

pytestmark = pytest.mark.filterwarnings("ignore:the jobs have no time limit")

POLICIES = ["soroush_exact", "soroush_exact@leases", "soroush_exact@batch", "easy"]
PLAIN, LINKED = Server("plain", "a", 1), Server("linked", "a", 1, features=("nvlink",))


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("present", "joining", "start"), [(LINKED, PLAIN, 0), (PLAIN, LINKED, 100)])
def test_a_server_without_features_takes_no_job_with_a_constraint(policy, present, joining, start):
    two = jobs((0, 360), (0, 360), constraint="nvlink")
    result = ss.simulate(two, Cluster((present,)), policy, events=[ServerEvent(100, "join", joining)])
    assert [stay[1:] for stay in stays(result)] == [
        ("linked", start, start + 360),
        ("linked", start + 360, start + 720),
    ]


def test_a_server_that_joins_without_partitions_is_warned_of_as_in_a_file():
    cluster = Cluster((Server("s", "a", 1, partitions=("gpu",)),))
    with pytest.warns(InputWarning, match="1 of 2 servers name no partitions"):
        ss.simulate(jobs((0, 9), partition="gpu"), cluster, events=[ServerEvent(1, "join", PLAIN)])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("failing", ["b", "ab"])
def test_usage_is_a_part_of_what_is_up(policy, failing):
    servers = {name: Server(f"{name}-0", name, 1, 8, 64) for name in "ab"}
    events = [
        ServerEvent(time, kind, servers[name]) for name in failing for time, kind in [(1000, "fail"), (5000, "return")]
    ]
    two = jobs((0, 8000), (0, 8000), cpus=8, memory_gib=64)
    result = ss.simulate(two, Cluster(tuple(servers.values())), policy, events=events)
    usage = result.usage
    parts = usage[["gpu", "cpu", "memory", "gpu:a", "gpu:b"]].to_numpy()
    assert ((parts >= 0) & (parts <= 1)).all() and json.dumps(result.summary, allow_nan=False)

    down = (np.minimum(usage["end"], 5000) - np.maximum(usage["start"], 1000)).clip(lower=0)
    held = result.timeline.query("gpu_type == 'b'").eval("end - start").sum()
    assert usage["gpu:b"] @ (usage["end"] - usage["start"] - down) == pytest.approx(held)
