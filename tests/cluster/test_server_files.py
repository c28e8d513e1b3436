import json
import re
import warnings

import pytest

from soroush_sched.cluster.events import read_events
from soroush_sched.cluster.servers import Server
from soroush_sched.cluster.spec import read_cluster
from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files.names import unknown_column
from tests.conftest import ROOT

DATA = ROOT / "tests/data"
NODES = (DATA / "recorded/nodes.txt").read_text()


def sample(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read_cluster(f"{DATA}/{name}"), "\n".join(str(warning.message) for warning in caught)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "nodes").write_text(text)
        return read_cluster(tmp_path / "nodes")

    return read


def sizes(cluster):
    return [(each.name, each.gpu_type, each.gpus, each.cpus, round(each.memory_gib)) for each in cluster.servers]


def test_slurms_descriptions_of_one_cluster_agree(read):
    cluster, warned = sample("recorded/nodes.txt")
    assert (cluster.servers[0], warned) == (Server("a1", "a100", 4, 64, 512, ("a100", "gpu"), ("a100",)), "")
    assert sample("recorded/sinfo.txt") == (cluster, "")
    assert read(re.sub(r"\n +", " ", NODES)) == cluster
    grouped = "a[1-2]|64|524288|gpu:a100:4|a100|a100\nt[1-2]|32|131072|gpu:t4:4|t4|t4\n"
    in_both = grouped + grouped.replace("4|a100", "4|gpu*").replace("4|t4", "4|gpu*")
    assert read("NODELIST|CPUS|MEMORY|GRES|PARTITION|AVAIL_FEATURES\n" + in_both) == cluster
    node = {"name": "a1", "gres": "gpu:a100:4", "cpus": 64, "real_memory": 524288, "state": ["IDLE"]}
    node |= {"partitions": ["gpu", "a100"], "features": "a100"}
    assert read(json.dumps({"nodes": [node]})).servers == cluster.servers[:1]


@pytest.mark.parametrize(
    ("name", "servers", "warning"),
    [
        ("sinfo.txt", [("g01", "a100", 4, 64, 503), ("g02", "a100", 4, 64, 503)], ""),
        ("kubectl.txt", [("node-a", "nvidia-a100-sxm4-80gb", 8, 96, 1008), ("node-b", "cpu", 0, 16, 62)], ""),
        ("kubectl.json", [("a", "nvidia-h100", 8, 95.5, 512), ("b", "tesla-t4", 2, 8, 32)], "1 of 2 nodes are down"),
        ("two_types.csv", [("g01:a100", "a100", 2, 32, 256), ("g01:t4", "t4", 2, 32, 256)], "several types"),
        (
            "slurm.conf",
            [("g01", "a100", 4, 64, 512), ("g02", "a100", 4, 64, 512), ("c1", "cpu", 0, 8, 64)],
            "1 of 4 nodes are in no partition, or not installed",
        ),
    ],
)
def test_foreign_lists_of_nodes(name, servers, warning):
    cluster, warned = sample(f"clusters/{name}")
    assert sizes(cluster) == servers
    assert warning in warned if warning else not warned


def test_slurm_conf_gives_partitions_features_and_shards():
    cluster, _ = sample("clusters/slurm.conf")
    gpu, _, cpu = cluster.servers
    assert (gpu.partitions, gpu.features, cpu.partitions) == (("all", "gpu"), ("a100", "ib"), ("all",))
    assert cpu.admits("all", "") and not cpu.admits("all", "ib")
    assert cluster.shards_per_gpu == {"g01": 8, "g02": 8}


def test_slurm_conf_follows_its_includes(read, tmp_path):
    (tmp_path / "more.conf").write_text("NodeName=n[1-3] CPUs=4 Gres=gpu:t4:1\n")
    with pytest.warns(InputWarning, match="line 3: the included absent.conf is not here"):
        assert len(read("ClusterName=a\nInclude /etc/lab/more.conf\ninclude absent.conf\n").servers) == 3
    with pytest.raises(InputError, match="includes itself"):
        read("ClusterName=a\nInclude nodes\n")


def test_any_csv_loads_through_a_mapping():
    with pytest.raises(InputError, match=r"no 'gpus' column.*other_names\.csv:gpus=gpu_capacity_num,cpus=cpu_num'?$"):
        sample("clusters/other_names.csv")
    cluster, warned = sample("clusters/other_names.csv:gpus=gpu_capacity_num,cpus=cpu_num")
    assert ([(server.gpus, server.cpus) for server in cluster.servers], warned) == ([(1, 128), (8, 128)], "")
    cluster, warned = sample("clusters/other_names.csv:gpus=gpu_capacity_num,memory_gib=cpu_num*512:MiB")
    assert (cluster.servers[0].memory_gib, warned) == (64, "")
    warned = sample("clusters/other_names.csv:gpus=gpu_capacity_num")[1]
    assert "not used: cpu_num" in warned and "did you mean" not in warned


@pytest.mark.parametrize("name", ["cpu_num", "memory_kb", "memory_TiB", "memory", "duration_ms", "duration (min)"])
def test_no_hint_changes_a_unit(name):
    assert "did you mean" not in unknown_column("column", name, ["cpu_milli", "memory_gib", "memory_mib", "duration"])


def test_our_csv_takes_host_ranges_partitions_and_features(read):
    servers = read("name,gpu_type,gpus,partitions,features\ng[08-10],t4,1,b|a,ib\n").servers
    assert servers[2] == Server("g10", "t4", 1, partitions=("a", "b"), features=("ib",))


def test_a_machine_with_two_types_fails_as_one(tmp_path):
    (tmp_path / "events").write_text("time,server,event\n5,g01,fail\n")
    events = read_events(tmp_path / "events", sample("clusters/two_types.csv")[0])
    assert [event.server.name for event in events] == ["g01:a100", "g01:t4"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODES.replace("gpu:t4:4\n", "gpu:4\n"), "2 of 4 nodes do not name their GPU model"),
        (NODES.replace("State=IDLE", "State=IDLE+DRAIN", 1), "1 of 4 nodes are down or draining"),
        ("NODELIST CPUS MEMORY GRES\ng[1-2] 32+ 1000+ gpu:t4:1\n", "2 of 2 nodes share a row"),
        ("NAME  GPU  MODEL\na     1    <none>\n", "do not name their GPU model"),
    ],
    ids=range(4),
)
def test_an_assumption_is_counted(read, text, message):
    with pytest.warns(InputWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NODES[:100], "line 1: the node's record is cut short"),
        ("PARTITION AVAIL NODES STATE NODELIST\ngpu* up 2 idle g[1-2]\n", "run sinfo --Node"),
        ("NODELIST  GRES      CPUS\ng1        gpu:a100x 4\n", "may be cut short"),
        ("NODELIST|GRES\ng1|gpu:t4:1\ng1|gpu:t4:2\n", "line 3: an earlier row"),
        ("NodeName=g1 Name=gpu File=/dev/nvidia0\n", "gres.conf"),
        ("NodeName=g[1-9999999]\n", "limit"),
        ("NAME STATUS ROLES AGE VERSION\na Ready <none> 1d v1\n", "-o json"),
        ("name,gpu_type,gpus,memory\na,t4,1,512\n", "no unit"),
        ("name,gpu_type,gpus,cpus\na,t4,1,8\na,k80,1,4\n", "line 3: an earlier row gives 'a' other cpus"),
        ('{"items": [{"metadata": {}}]}', "node 1: not a node"),
        ("NODELIST|MEMORY|GRES\ng1|515.000|gpu:t4:1\n", "ambiguous"),
        ("NODELIST|CPUS|GRES\ng1||gpu:t4:1\n", "CPUS '' is missing"),
        ("NODELIST|GRES\ng1|**gpu:t4:1**\n", "not a list such as"),
    ],
    ids=range(13),
)
def test_a_bad_list_is_explained(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "mapping"),
    [("host,gpu_mem,cards,vcpu_milli", "gpus=cards"), ("host,gpu_a,gpu_b,threads", "gpus=YOUR_COLUMN,cpus=threads")],
)
def test_the_proposed_mapping_has_only_likely_counts_without_units(read, header, mapping):
    with pytest.raises(InputError, match=f"nodes:{mapping}'?$"):
        read(f"{header}\na,1,2,3\n")


def test_a_nodes_own_value_replaces_the_default_under_either_name(read):
    defaults = "NodeName=DEFAULT Features=old Sockets=1 CoresPerSocket=4 RealMemory=1024\n"
    first, second = read(defaults + "NodeName=a Feature=new SocketsPerBoard=2\nNodeName=b\n").servers
    assert (first.features, first.cpus, second.features, second.cpus) == (("new",), 8, ("old",), 4)
    assert read("NodeName=DEFAULT CPUs=8\nNodeName=a Procs=32\n").servers[0].cpus == 32


def test_what_slurm_keeps_for_the_system_is_left_out(read):
    layout = "Sockets=2 CoresPerSocket=4 ThreadsPerCore=2"
    kept = ("CoreSpecCount=2", "CPUs=8 CoreSpecCount=2", "CpuSpecList=0-1,8")
    conf = "".join(f"NodeName=n{number} {layout} {each}\n" for number, each in enumerate(kept))
    assert [server.cpus for server in read(conf).servers] == [12, 6, 13]
    node = {"name": "a", "gres": "gpu:t4:1", "cpus": 8, "real_memory": 10240, "specialized_memory": 1024}
    assert sizes(read(json.dumps({"nodes": [node]}))) == [("a", "t4", 1, 8, 9)]


def test_nodes_that_only_a_partition_names_are_counted(read):
    with pytest.warns(InputWarning, match="8 nodes of partitions, such as a2, have no NodeName"):
        assert len(read("NodeName=a1 CPUs=4\nPartitionName=q Nodes=a[1-9]\n").servers) == 1
