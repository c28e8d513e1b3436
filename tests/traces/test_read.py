import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.traces.read import read_trace

PODS = """name,cpu_milli,memory_mib,num_gpu,gpu_milli,gpu_spec,creation_time,deletion_time,scheduled_time
part,1500,2048,1,250,T4|A10,10,100,40
many,8000,4096,4,1000,,20,50,20
cpu,500,512,0,0,,30,35,31
pending,1000,1024,1,1000,,40,90,
"""
FOREIGN = "Name,Submitted,Secs,Cards\nb,2024-05-01 10:01:00,0:02:00,2\na,2024-05-01 10:00:00,60,1\n"


def values(trace, *names):
    return trace.jobs[list(names)].to_numpy().tolist()


def test_our_csv_mixes_steps_and_durations(read):
    trace = read("job_id,arrival,job_type,workers,steps,duration\n007,9,A3C,2,50,\nNA,3,,0.5,,60\nx,4,,0,,0\n")
    assert values(trace, "job_id", "arrival", "workers") == [["NA", 3, 0.5], ["007", 9, 2]]
    assert (trace.jobs["duration"][0], trace.jobs["steps"][1]) == (60, 50)
    assert trace.skipped == {"no duration": 1}


@pytest.mark.parametrize(
    ("row", "priority", "slo"),
    [
        ("A3C\trun\t--steps\t1\t500\t7.5\t2", 1, 0),
        ('A3C\t"run" it\tdir\t--steps\t1\t500\t2\t5\t1.2\t7.5', 5, 1.2),
        ("A3C\trun\tdir\t-n\t0\t500\t2\tstatic\t3\t-1.000000\t99\t7.5", 3, 0),
    ],
    ids=["7", "10", "12"],
)
def test_gavels_layouts(read, row, priority, slo):
    trace = read(f"{row}\n\n")
    assert values(trace, "job_type", "steps", "workers", "arrival", "priority") == [["A3C", 500, 2, 7.5, priority]]
    assert trace.jobs["slo"].fillna(0).tolist() == [slo]
    assert read(f"My jobs\n{row}\n").skipped == {"titles": 1}
    with pytest.raises(InputError, match=r"line 1.*is blank"):
        read(row.rpartition("\t")[0] + "\n" + row)


def test_philly_starts_at_its_earliest_job(read):
    trace = read("timestamp,duration,num_gpus,cluster\n2017-01-02 00:00:00,5,8,b\n2017-01-01 00:00:00,9,1,a\n")
    assert values(trace, "arrival", "duration", "workers", "team") == [[0, 9, 1, "a"], [86400, 5, 8, "b"]]


def test_alibaba_pods(read):
    trace = read(PODS)
    assert values(trace, "arrival", "workers", "duration", "cpus", "memory_gib", "gpu_types") == [
        [10, 0.25, 60, 1.5, 2, "a10|t4"],
        [20, 4, 30, 8, 4, ""],
        [30, 0, 4, 0.5, 0.5, ""],
    ]
    assert trace.skipped == {"never started": 1}
    assert len(read(PODS, queue=True).jobs) == 4


@pytest.mark.parametrize(
    "columns",
    [
        "job_id=name,arrival=submitted,duration=secs,workers=cards",
        {"job_id": "Name", "arrival": "Submitted", "duration": "Secs", "gpus": "Cards"},
    ],
)
def test_any_csv_loads_through_a_mapping(read, columns):
    trace = read(FOREIGN, columns=columns)
    assert values(trace, "job_id", "arrival", "duration", "workers") == [["a", 0, 60, 1], ["b", 60, 120, 2]]


def test_a_duration_can_come_from_a_start_and_an_end(read):
    text = "in,from,to,gpus,priority\n0,5,25,1,0\n1,,,1,0\n2,3,,1,0\n"
    trace = read(text, columns="arrival=in,start=from,end=to,priority=")
    assert values(trace, "duration", "priority") == [[20, 1]]
    assert trace.skipped == {"never started": 1, "still running": 1}


def test_a_csv_without_a_header_takes_a_list_of_columns(read):
    assert values(read("4,60,2\n", columns="arrival,duration,workers"), "arrival", "workers") == [[4, 2]]


def test_a_queue_needs_no_times_and_keeps_typed_jobs_typed(read):
    jobs = read("job_type,workers\nA3C,1\n,2\nA3C,0\n", queue=True).jobs
    assert jobs["steps"].notna().tolist() == [True, False, False]
    assert jobs["duration"].notna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arrival,duration\n0,5\n", "every job takes one GPU"),
        ("arrival,duration,workers,priorty\n0,5,1,2\n", "did you mean 'priority'"),
        ("arrival,duration,workers\n45293.4,5,1\n", "spreadsheet"),
    ],
)
def test_an_assumption_comes_with_a_warning(read, text, message):
    with pytest.warns(InputWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "arrival,duration,workers\n9,0,1\n5,5,1\n1,5,1.5\n",
            {},
            r"jobs, line 4: workers is 1\.5; give whole",
        ),
        ("arrival,duration,workers\n0,-5,1\n", {}, "line 2: duration is -5"),
        ("arrival,duration,workers\n0,0,1\n", {}, r"no jobs to run \(1 no duration\)"),
        ("arrival,workers\n0,1\n", {}, "no 'steps' or 'duration'"),
        ("timestamp,duration,num_gpus\n43007.3,5,1\n", {}, "spreadsheet"),
        ('{"jobs": []}', {}, "JSON"),
        (FOREIGN, {}, "--columns arrival="),
        (FOREIGN, {"columns": "arrival=submited"}, "did you mean 'Submitted'"),
        (FOREIGN, {"columns": "arival=submitted"}, "did you mean 'arrival'"),
        (FOREIGN, {"format": "phily"}, "did you mean 'philly'"),
        (FOREIGN, {"format": "gavel"}, "not a job in Gavel's"),
        (PODS, {"format": "philly"}, "no 'timestamp' column"),
    ],
    ids=range(12),
)
def test_a_bad_trace_is_explained(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.reference
def test_every_row_of_the_public_gavel_and_shockwave_traces_is_a_job(shared):
    paths = sorted((shared / "data").rglob("*.trace"))
    assert len(paths) >= 7
    for path in paths:
        assert len(read_trace(path).jobs) == len(path.read_text().splitlines())


@pytest.mark.reference
def test_the_public_philly_trace(shared):
    jobs = read_trace(shared / "data/philly/philly.csv").jobs
    assert (len(jobs), jobs["workers"].max(), jobs["arrival"][0]) == (82_247, 128, 0)
    assert jobs["arrival"].is_monotonic_increasing


@pytest.mark.reference
def test_the_public_alibaba_pods(shared):
    path = shared / "data/alibaba/openb_pod_list_gpuspec33.csv"
    assert read_trace(path).skipped == {"never started": 897}
    jobs = read_trace(path, queue=True).jobs
    assert len(jobs) == 8152
    assert (jobs["workers"] == 0).sum() == 1088
    assert jobs["workers"].between(0, 1, inclusive="neither").sum() == 3078
    assert (jobs["gpu_types"] != "").sum() == 2388
