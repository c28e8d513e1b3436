import math

import pytest

from soroush_sched.cluster.servers import NO_GPU, Cluster, Server
from soroush_sched.cluster.spec import per_type_numbers, read_cluster
from soroush_sched.errors import InputError, InputWarning


def sizes(cluster):
    return [(server.gpu_type, server.gpus) for server in cluster.servers]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "cluster").write_text(text)
        return read_cluster(str(tmp_path / "cluster"))

    return read


@pytest.mark.parametrize("spec", ["10:0:2", "V100=10, k80=2", {"v100": 10, "p100": 0, "K80": 2}])
def test_counts_fill_servers_of_eight(spec):
    cluster = read_cluster(spec)
    assert sizes(cluster) == [("v100", 8), ("v100", 2), ("k80", 2)]
    assert cluster.servers[1] == Server("v100-1", "v100", 2, math.inf, math.inf)


@pytest.mark.parametrize(("size", "gpus"), [(4, [4, 2, 2]), ("4:4:1", [4, 2, 1, 1]), ("k80=1", [6, 1, 1])])
def test_gpus_per_server(size, gpus):
    assert [server.gpus for server in read_cluster("v100=6,k80=2", size).servers] == gpus


@pytest.mark.parametrize(
    ("spec", "size", "message"),
    [
        ("4:4", None, "V100:P100:K80"),
        ("0:0:0", None, "no GPUs"),
        ("t4=1.5", None, "whole number"),
        ("t4=-1", None, "0 or more"),
        ("t4=1,T4=2", None, "repeated"),
        ("t4=1e12", None, "limit"),
        ("missing.csv", None, "no such file"),
        ("a100=8", 0, "1 or more"),
        ("a100=8", "a10=4", "did you mean 'a100'"),
        ("servers.csv", 4, "only to a cluster given as counts"),
    ],
)
def test_a_bad_spec_is_explained(spec, size, message):
    with pytest.raises(InputError, match=message):
        read_cluster(spec, size)


def test_per_type_numbers_may_be_fractions():
    assert per_type_numbers("A=1.5,b=2", "--prices") == {"a": 1.5, "b": 2}
    with pytest.raises(InputError, match="--prices has 'nan' for p100"):
        per_type_numbers("1:nan:3", "--prices")


@pytest.mark.parametrize(
    "text",
    [
        "name,gpu_type,gpus,cpus,memory_gib,count\nbig,A100,8,96,512,2\n,,0,64,,\n",
        "sn,cpu_milli,memory_mib,gpu,model\nbig-0,96000,524288,8,A100\nbig-1,96000,524288,8,A100\ncpu-0,64000,,0,\n",
        '[[servers]]\nname="big"\ngpu_type="A100"\ngpus=8\ncpus=96\nmemory_gib=512\ncount=2\n[[servers]]\ngpus=0\ncpus=64',
        '[{"name":"big","model":"A100","gpus":8,"cpus":96,"memory_gib":512,"count":2},{"gpus":0,"cpus":64}]',
    ],
    ids=["csv", "alibaba", "toml", "json"],
)
def test_file_formats_agree(read, text):
    big = [Server(f"big-{index}", "a100", 8, 96, 512) for index in range(2)]
    assert read(text).servers == (*big, Server("cpu-0", NO_GPU, 0, 64))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,gpu_type,gpus\na,t4,1\na,t4,1\n", "line 3: an earlier server"),
        ("name,gpu_type,gpus\na,,1\n", "line 2.*gpu_type"),
        ("gpu_type,gpus,count\nt4,1,1e9\n", "line 2: count"),
        ("gpu_type,gpus\n", "no servers"),
        ('[{"gpus": 0, "memory_gb": 1}]', "server 1.*did you mean 'memory_gib'"),
        ('{"v100": 8}', "no list of servers"),
        ("[[servers]]\ngpus = \n", "line 2"),
    ],
)
def test_a_bad_file_is_explained(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_misspelt_limit_is_not_lost_in_silence(read):
    with pytest.warns(InputWarning, match="did you mean 'memory_gib'"):
        read("gpu_type,gpus,memory_gb\nt4,1,64\n")


@pytest.mark.parametrize(
    "fields",
    [
        ("", "t4", 1),
        ("a", "t4", -1),
        ("a", "t4", 1.5),
        ("a", "t4", "1"),
        ("a", "t4", 1, math.nan),
        ("a", "t4", 1, 4, 0),
    ],
)
def test_a_server_refuses_bad_values(fields):
    with pytest.raises(InputError):
        Server(*fields)


@pytest.mark.parametrize("servers", [(), (Server("a", "t4", 1),) * 2, ("a",)])
def test_a_cluster_refuses_bad_servers(servers):
    with pytest.raises(InputError):
        Cluster(servers)


@pytest.mark.reference
def test_alibabas_node_list_loads_as_it_is(shared):
    servers = read_cluster(shared / "data/alibaba/openb_node_list_gpu_node.csv").servers
    assert len(servers) == 1213
    assert sum(server.gpus for server in servers) == 6212
    assert len({server.gpu_type for server in servers}) == 7
