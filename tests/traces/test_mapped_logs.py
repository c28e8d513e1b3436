import pandas as pd
import pytest

from soroush_sched.cluster.spec import read_cluster
from soroush_sched.errors import InputError, InputWarning
from soroush_sched.traces.trace import as_trace

pytestmark = pytest.mark.filterwarnings("error")

# The cells `user`, 3 and 4 are also a column's name and the mapping's numbers.
TASKS = "a,user,3,100,400,100\nb,user,4,200,800,25\n"
BY_POSITION = "job_id=#1,arrival=#4,start=#4,end=#5,workers=#6 * #3:percent"


def values(trace, *names):
    return trace.jobs[list(names)].to_numpy().tolist()


@pytest.mark.parametrize(
    "above", ["", "Tasks of 2024-01-31,,,,,\n\n", "name,role,copies,from,until,share\n", "0,1,2,3,4,5\n"]
)
@pytest.mark.parametrize("delimiter", ",;\t|")
def test_columns_are_named_by_position(read, above, delimiter):
    trace = read((above + TASKS).replace(",", delimiter), columns=BY_POSITION)
    assert values(trace, "job_id", "arrival", "duration", "workers") == [["a", 100, 300, 3], ["b", 200, 600, 1]]


def test_a_short_first_job_is_not_taken_for_a_numbering(read):
    trace = read("0,1,2\n5,6,7\n", columns="arrival=#1,duration=#2,workers=#3*2")
    assert values(trace, "duration", "workers") == [[1, 4], [6, 14]]


def test_headers_that_are_numbers_are_names(read):
    assert values(read("0,1,2\n5,6,7\n", columns="arrival=0,duration=1,workers=2"), "duration", "workers") == [[6, 7]]


@pytest.mark.parametrize(
    ("header", "mapping", "message"),
    [
        ("", "arrival=4,start=4,end=5,workers=6*3:percent", r"write arrival=#4,start=#4,end=#5,workers=#6\*#3:percent"),
        ("", "arrival=0,duration=5,workers=6/100", "write duration=#5,workers=#6/100"),
        ("id,role,n,at,secs,gpus\n", "arrival=4,duration=secs", "write arrival=#4"),
        ("", "arrival=#4,duration=#5,team=2", "write #2"),
        ("", "arrival=#0,duration=#5", "its columns are #1 to #6"),
        ("", "arrival=#4,duration=#7", "has no column #7"),
        ("", "arrival=#4,duration=#2,workers=#3", "line 1: #2 'user' is not a number"),
    ],
)
def test_numbers_do_not_pass_for_positions(read, header, mapping, message):
    with pytest.raises(InputError, match=message):
        read(header + TASKS, columns=mapping)


def test_a_constant_that_could_be_a_position_is_noticed_unless_it_is_quoted(read):
    log = "at,secs,n\n0,10,8\n"
    with pytest.warns(InputWarning, match="workers=3 gives every row the same number"):
        assert values(read(log, columns="arrival=at,duration=secs,workers=3"), "workers") == [[3]]
    for constant, workers in (("'3'", 3), ("4", 4), ("0.5", 0.5), ("n*2", 16)):
        assert values(read(log, columns=f"arrival=0,duration=secs,workers={constant}"), "workers") == [[workers]]


@pytest.mark.parametrize("blank", ["", "NULL", "nan"])
def test_blank_gpus_in_a_foreign_log_are_none(read, blank):
    log = f"arrival,duration,n,share\n0,10,2,100\n0,10,1,{blank}\n0,10,1,50\n"
    with pytest.warns(InputWarning, match="1 of 3 jobs have a blank in share"):
        assert values(read(log, columns="workers=share*n:percent"), "workers") == [[2], [0], [0.5]]


def test_a_gang_of_fractions_is_rounded_up(read):
    log = "arrival,duration,n,each\n0,10,6,0.25\n0,10,2,0.25\n0,10,30,0.1\n"
    with pytest.warns(InputWarning, match="1 of 3 jobs use parts of several GPUs"):
        assert values(read(log, columns="workers=each*n"), "workers") == [[2], [0.5], [3]]


def test_a_list_of_servers_takes_positions_and_blank_gpus(tmp_path):
    (tmp_path / "nodes").write_text("g1,gpu,a100,4\nc1,cpu,,\n")
    with pytest.warns(InputWarning, match="1 of 2 rows have a blank for gpus"):
        cluster = read_cluster(f"{tmp_path}/nodes:name=#1,gpu_type=#3,gpus=#4")
    assert [(server.name, server.gpus) for server in cluster.servers] == [("g1", 4), ("c1", 0)]


def test_a_frames_unused_columns_are_named():
    frame = pd.DataFrame({"arrival": [0], "duration": 1, "workers": 2})
    with pytest.warns(InputWarning, match="columns not used: max_workers, 7"):
        assert as_trace(frame.assign(max_workers=8).join(pd.DataFrame({7: [1]}))).jobs.equals(as_trace(frame).jobs)


def test_shockwaves_changes_of_batch_size_are_counted(read):
    rows = [f"net\trun\tdir\t--steps\t1\t100\t1\t{mode}\t1\t-1\t60\t0\n" for mode in ("gns", "static", "accordion")]
    with pytest.warns(InputWarning, match="2 of 3 jobs change their batch size"):
        assert len(read("".join(rows)).jobs) == 3
    assert len(read(rows[1]).jobs) == 1
