import gzip
import warnings

import pandas as pd
import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files import sheet, table, text
from soroush_sched.traces.read import read_trace
from soroush_sched.traces.trace import as_trace
from soroush_sched.traces.write import trace_text
from tests.traces.conftest import DATA

pytestmark = pytest.mark.filterwarnings("error")
TIMES = "arrival=time_submit,start=time_start,end=time_end"
INSTANCES = "arrival=creation_time,start=scheduled_time,end=deletion_time,workers=gpu_request"


def values(trace, *names):
    return trace.jobs[list(names)].fillna(-1).to_numpy().tolist()


def test_a_time_of_zero_among_dates_is_not_set(sample, read):
    trace, _ = sample("tables/zero_times.csv", columns=TIMES)
    assert values(trace, "duration", "recorded_start") == [[3600, 1609459200]]
    assert trace.skipped == {"never started": 1, "still running": 1}
    day = "2021-01-01 10:00:00"
    rows = f"{day},1970-01-01 01:00:00,{day},1\n{day},{day},0,1\n{day},{day},2021-01-01 11:00:00,1\n"
    assert read("arrival,start,end,gpus\n" + rows).skipped == trace.skipped


def test_jobs_that_began_before_the_log_are_counted_or_clipped(sample, command):
    trace, _ = sample("tables/running_before.csv", columns=INSTANCES)
    assert (trace.skipped, trace.skipped_gpu_hours) == ({"began before the log": 2}, {"began before the log": 48})
    clipped, warned = sample("tables/running_before.csv", columns=INSTANCES, clip=True)
    assert values(clipped, "arrival", "duration") == [[0, 86400], [0, 86400], [100, 3600]]
    assert "2 of 3 jobs ran past an end of the log" in warned
    told = command(f"convert {DATA}/tables/running_before.csv --columns {INSTANCES}")[2]
    assert "2 began before the log (48 GPU-hours)" in told and "98.0% of the log's GPU-hours; --clip" in told


def test_a_foreign_priority_is_noticed_until_it_is_confirmed_or_left_out(sample):
    assert "'priority' was read as each job's weight" in sample("tables/slurm_priority.csv", columns=TIMES)[1]
    for mapping, weights in (("priority=", [1, 1]), ("priority=priority", [110000, 10003])):
        trace, warned = sample("tables/slurm_priority.csv", columns=f"{TIMES},{mapping}")
        assert (trace.jobs["priority"].tolist(), warned) == (weights, "")


def test_repeated_ids_are_numbered_in_a_foreign_log_but_refused_in_ours(sample, read):
    trace, warned = sample("tables/repeated_ids.csv", columns="arrival=submit_time,duration=run_time,workers=gpus_req")
    assert trace.jobs["job_id"].tolist() == ["77", "77#2"] and "1 of 2 jobs have the id" in warned
    with pytest.raises(InputError, match="line 3: job_id"):
        read("job_id,arrival,duration,workers\n7,0,1,1\n7,0,2,1\n")


def test_a_mapping_multiplies_and_converts(sample, read):
    mapping = "arrival=submit_time,workers=gpu_request*worker_num,cpus=cpu_request * worker_num"
    assert values(sample("tables/per_instance.csv", columns=mapping)[0], "workers", "cpus") == [[1, 20], [16, 240]]
    mapping = "arrival=at:ms,duration=run:min,workers=pct*n:percent,memory_gib=Mem/node*n:MiB,team='lab'"
    with pytest.raises(InputError, match="unknown column 'Mem'"):
        read("at,run,pct,n\n1500,2,10,30\n", columns=mapping)
    trace = read("at,run,pct,n,Mem\n1500,2,10,30,512\n", columns=mapping.replace("/node", "/2"))
    assert values(trace, "arrival", "duration", "workers", "memory_gib", "team") == [[1.5, 120, 3, 7.5, "lab"]]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [("duration=b:GiB", "unknown unit 'GiB'; choose from ns"), ("duration=b/a", "line 2: a '0' is a divisor of 0")],
)
def test_a_bad_formula_is_explained(read, mapping, message):
    with pytest.raises(InputError, match=message):
        read("a,b,gpus\n0,1,1\n", columns=f"arrival=a,{mapping}")


def test_nan_is_not_a_gpu_type(sample):
    assert sample("tables/alibaba_nan.csv")[0].jobs["gpu_types"].tolist() == ["", "v100m16"]


def test_swf(sample, read):
    trace, _ = sample("tables/small.swf")
    assert values(trace, "workers", "duration", "time_limit", "recorded_start") == [[8, 3600, 7200, 10]]
    assert trace.skipped == {"never started": 1}
    line = "1 0 0 {} 8 -1 -1 {} -1 -1 {} 3 -1 -1 -1 -1 -1 -1\n"
    parts = line.format(50, 6, 1) + line.format(20, 6, 2) + line.format(30, 6, 3)
    trace = read("; UnixStartTime: 86400\n" * 60 + parts)
    assert values(trace, "workers", "duration", "team") == [[6, 50, "3"]]
    assert (trace.skipped, trace.time_zero.day) == ({"parts of jobs": 2}, 2)
    with pytest.raises(InputError, match="line 4: a job in SWF has 18 numbers, not 2"):
        read(parts + "2 0\n")


def test_helios_and_acme_need_no_mapping(sample):
    names = ("workers", "gpus_per_node", "arrival", "recorded_start", "duration", "team")
    assert values(sample("tables/helios.csv")[0], *names) == [[16, 8, 0, 30, 3600, "vcA"], [0, -1, 60, 60, 5, "vcB"]]
    acme = sample("tables/acme.csv")[0]
    assert values(acme, *names) == [[32, 8, 0, 20, 100, "u1"], [1, 1, 60, 70, 50, "u2"]]
    assert acme.jobs["memory_gib"][0] == pytest.approx(4 * 500e9 / 2**30)


def test_a_trace_of_version_1_is_written_and_hashed_as_it_always_was(read):
    written = "job_id,arrival,workers,duration,team\na,0,2,60,lab\n"
    trace = read(written)
    assert (trace_text(trace), trace.fingerprint()[:16]) == (written, "029c82c55d0aac31")
    assert as_trace(trace.jobs.assign(user="x")).fingerprint() != as_trace(trace.jobs.assign(qos="x")).fingerprint()


@pytest.mark.parametrize(
    ("name", "value"), [("gpus_per_node", 3), ("time_limit", -1), ("recorded_start", 4), ("constraint", "a&(b|c)")]
)
def test_a_later_column_with_a_fault_is_left_out_unless_it_is_mapped(read, name, value):
    plain = pd.DataFrame({"arrival": [5], "duration": 1, "workers": 4})
    written = plain.assign(**{name: value}).to_csv(index=False)
    for load in (lambda: as_trace(plain.assign(**{name: value})), lambda: read(written)):
        with pytest.warns(InputWarning, match=f"the column {name} is not used: .*: {name} is"):
            assert load().fingerprint() == as_trace(plain).fingerprint()
    with pytest.raises(InputError, match=f"line 2: {name} is"):
        read(written, columns=f"{name}={name}")


def test_a_foreign_column_that_only_shares_a_later_name_does_not_stop_a_mapping(read):
    with pytest.warns(InputWarning, match="recorded_start is not used"):
        trace = read("sub,secs,gpus,recorded_start\n0,10,1,yes\n", columns="arrival=sub,duration=secs")
    assert values(trace, "duration", "recorded_start") == [[10, -1]]
    with pytest.raises(InputError, match=r"recorded_start is 1\.7"):
        read("sub,start,end,gpus\n1700000000000,1700000005000,1700000065000,1\n", columns="arrival=sub:ms")


def test_a_mapping_changes_no_unit_in_silence(read):
    log = "arrival,runtime_min,gpus\n0,10,1\n"
    assert values(read(log, columns="duration=runtime_min:min"), "duration") == [[600]]
    for theirs in ("runtime:min", "runtime"):
        with pytest.raises(InputError, match="unknown column 'runtime'; choose from"):
            read(log, columns=f"duration={theirs}")
    with pytest.warns(InputWarning, match="another unit.*duration=runtime_min:UNIT"):
        read(log, columns="duration=runtime_min")
    assert values(read("arrival,time (h:m:s),gpus\n0,0:01:00,1\n", columns="duration=time (h:m:s)"), "duration") == [
        [60]
    ]


def test_our_other_names_for_columns_are_not_taken_for_squeues(read):
    with pytest.warns(InputWarning, match="not used: st"):
        assert values(read("job_id,arrival_time,duration,num_gpus,st\n0,10,1,2,x\n"), "workers") == [[2]]


def test_a_tables_dates_share_one_clock():
    times = pd.to_datetime(["2024-01-01 10:00", "2024-01-01 10:01"])
    trace = as_trace(pd.DataFrame({"arrival": times[:1], "recorded_start": times[1:], "duration": 1}))
    assert (values(trace, "arrival", "recorded_start"), trace.time_zero.hour) == ([[0, 60]], 10)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_long_file_read_in_pieces_gives_the_same_jobs(tmp_path, monkeypatch, encoding, newline):
    warnings.filterwarnings("ignore", ".*Windows-1252")
    lines = (DATA / "recorded/sacct.txt").read_text().replace("vision", "visión").splitlines()
    path = tmp_path / "jobs.gz"
    path.write_bytes(gzip.compress(newline.join([*lines, *lines * 20, "x|"]).encode(encoding)))
    whole = read_trace(path)
    monkeypatch.setattr(sheet, "LONG_BYTES", 1000)
    monkeypatch.setattr(text, "PIECE_BYTES", 501)
    monkeypatch.setattr(table, "_BATCH_CELLS", 50)
    in_pieces = read_trace(path)
    pd.testing.assert_frame_equal(in_pieces.jobs, whole.jobs)
    assert in_pieces.skipped == whole.skipped == {"repeated rows": 160, "never started": 1}


def test_a_file_past_the_limits_is_refused_before_it_is_read(tmp_path, monkeypatch):
    path = tmp_path / "jobs"
    with path.open("wb") as file:
        file.truncate(text.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 8,192 MiB"):
        read_trace(path)
    monkeypatch.setattr(text, "_ALWAYS_UNPACKED", 0)
    path.write_bytes(gzip.compress(b"x" * 2 * text.PIECE_BYTES))
    with pytest.raises(InputError, match="limit of 300 times its size"):
        read_trace(path)


def test_starts_on_another_clock_are_not_kept(read):
    with pytest.warns(InputWarning, match="another clock"):
        trace = read("arrival,start,end,gpus\n0,2024-01-01 10:00,2024-01-01 11:00,1\n")
    assert values(trace, "duration", "recorded_start") == [[3600, -1]]


@pytest.mark.reference
def test_the_kth_log(shared):
    trace = read_trace(shared / "data/swf/KTH-SP2.swf")
    assert len(trace.jobs) + sum(trace.skipped.values()) == 28_481
    assert (trace.jobs["workers"].max(), trace.jobs["recorded_start"][0]) == (100, 964_980)
