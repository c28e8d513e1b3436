import pytest

from soroush_sched.cluster.events import read_events
from soroush_sched.cluster.servers import Cluster, Server, ServerEvent
from soroush_sched.errors import InputError

OLD = Server("node-1", "t4", 2)


@pytest.fixture
def read(tmp_path):
    def read(rows):
        (tmp_path / "events.csv").write_text("time,server,event,gpu_type,gpus,cpus\n" + rows)
        return read_events(tmp_path / "events.csv", Cluster((OLD,)))

    return read


def test_events_are_sorted_and_a_server_that_joined_can_fail(read):
    new = Server("new", "h100", 8, 96)
    assert read("90,new,fail\n50,node-1,Return\n10,node-1,fail\n20,new,join,H100,8,96\n") == (
        ServerEvent(10, "fail", OLD),
        ServerEvent(20, "join", new),
        ServerEvent(50, "return", OLD),
        ServerEvent(90, "fail", new),
    )


def test_a_file_may_have_no_events(read):
    assert read("") == ()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,node1,fail", "line 2.*did you mean 'node-1'"),
        ("1,node-1,failed", "did you mean 'fail'"),
        ("2,node-1,fail\n1,node-1,fail", "line 2.*while it is down"),
        ("1,node-1,return", "while it is up"),
        ("1,node-1,join,t4,2", "already in the cluster"),
        ("1,new,join", "gpus is missing"),
        ("-1,node-1,fail", "not a time"),
    ],
)
def test_an_inconsistent_sequence_is_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(rows)
