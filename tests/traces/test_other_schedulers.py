import json
from datetime import UTC, datetime

import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.traces.read import read_trace

pytestmark = pytest.mark.filterwarnings("error")

SWF = "1 0 5 100 4 -1 -1 4 200 -1 1 1 1 -1 1 1 -1 -1\n2 60 0 50 2 -1 -1 2 200 -1 1 2 1 -1 1 1 -1 -1\n"
SWF_HEADER = "Job Submit Wait Run Procs CPU Mem RProcs RTime RMem Status User Group App Queue Part After Think\n"
EPOCH = 1_700_000_000


def values(trace, *names):
    return trace.jobs[list(names)].fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize("delimiter", " \t,")
def test_swf_may_have_a_row_of_headings(read, delimiter):
    text = "; Version: 2\n" + (SWF_HEADER + SWF).replace(" ", delimiter)
    assert read(text).fingerprint() == read(SWF).fingerprint()
    assert read("a b c\n" + SWF, format="swf").fingerprint() == read(SWF).fingerprint()


def test_a_file_named_swf_may_have_any_headings(tmp_path, read):
    (tmp_path / "log.swf").write_text("id t w r p c m rp rt rm s u g e q pa pj tt\n" + SWF)
    assert read_trace(tmp_path / "log.swf").fingerprint() == read(SWF).fingerprint()


def test_a_wide_csv_of_numbers_is_not_swf(read):
    header = "job_id,arrival,wait,runtime,workers,duration," + ",".join(f"metric_{name}" for name in "abcdefghijkl")
    with pytest.warns(InputWarning, match="not used"):
        assert values(read(header + "\n1,0,5,7,2,100" + ",1" * 12), "workers", "duration") == [[2, 100]]


def test_swf_may_have_more_fields(read):
    with pytest.warns(InputWarning, match="1 of 2 jobs have more than SWF's 18 fields"):
        assert read(SWF.replace("\n", " {1,2} long\n", 1)).fingerprint() == read(SWF).fingerprint()


def philly_job(name, *attempts):
    def date(minute):
        return "None" if minute is None else f"2017-10-01 00:{minute:02}:00"

    listed = [
        {"start_time": date(start), "end_time": date(end), "detail": [{"ip": "m", "gpus": ["gpu0"]}] * gpus}
        for start, end, gpus in attempts
    ]
    return {"jobid": name, "vc": "lab", "user": "ann", "submitted_time": date(0), "attempts": listed}


def test_phillys_job_log(read):
    jobs = [philly_job("once", (10, 30, 2)), philly_job("never"), philly_job("running", (1, 2, 1), (50, None, 1))]
    trace = read(json.dumps(jobs))
    assert values(trace, "job_id", "workers", "duration", "recorded_start", "team") == [["once", 2, 1200, 600, "lab"]]
    assert trace.skipped == {"never started": 1, "still running": 1}
    assert trace.time_zero == datetime(2017, 10, 1, tzinfo=UTC)


def test_phillys_attempts_keep_their_gpu_hours(read):
    job = philly_job("retried", (1, 3, 2), (4, None, 4), (20, 30, 4))
    with pytest.warns(InputWarning, match="1 of 1 jobs (had several attempts|have an attempt whose times)") as told:
        assert values(read(json.dumps([job])), "workers", "duration", "recorded_start") == [[4, 660, 60]]
    assert len(told) == 2
    with pytest.raises(InputError, match="job 2: the fields are not as Philly writes them"):
        read(json.dumps([job, job | {"submitted_time": "soon"}]))


def pbs_record(kind, job, resources="", **times):
    stamps = " ".join(f"{name}={EPOCH + seconds}" for name, seconds in {"ctime": 0, **times}.items())
    asked = " ".join(f"Resource_List.{each}" for each in resources.split())
    return f'11/14/2023 22:13:20;{kind};{job}.head;user=ann account="big lab" queue=gpu {stamps} {asked}\n'


@pytest.mark.parametrize(
    "resources",
    ["ngpus=6 ncpus=12", "select=2:ncpus=4:ngpus=2+ncpus=4:ngpus=2", "nodes=3:ppn=4:gpus=2:shared"],
)
def test_a_pbs_log(read, resources):
    resources += " mem=2048mb walltime=01:00:00"
    log = [
        pbs_record("Q", 1, resources),
        pbs_record("S", 1, resources, start=30),
        pbs_record("E", 1, resources, etime=10, start=30, end=130),
        pbs_record("E", "2[]", resources, start=0, end=500),
        pbs_record("Q", 3, resources),
        pbs_record("S", 4, resources, start=40),
        "11/14/2023 22:13:20;L;license;floating license hour:0\n",
    ]
    trace = read("".join(log))
    names = ("job_id", "workers", "cpus", "memory_gib", "duration", "recorded_start", "time_limit", "team")
    assert values(trace, *names) == [["1.head", 6, 12, 2, 100, 20, 3600, "big lab"]]
    assert trace.skipped == {"never started": 1, "still running": 1}


def test_a_pbs_job_keeps_its_hosts_but_not_its_time_suspended(read):
    record = pbs_record("E", 1, "ngpus=4", start=0, end=900).rstrip()
    log = f"{record} exec_host=a/0*2+a/1*2+b/0*4 resources_used.walltime=00:10:00\n"
    assert values(read(log), "duration", "gpus_per_node") == [[600, 2]]
    with pytest.raises(InputError, match="line 2: not a record of PBS"):
        read(log + log[30:])
    with pytest.warns(InputWarning, match="no job has a GPU"):
        read(log.replace("ngpus", "naccelerators"))


def batsim(profile, **job):
    profiles = {"nap": {"type": "delay", "delay": 10}, "p": profile}
    return json.dumps({"jobs": [{"id": 1, "subtime": 5, "res": 2, "profile": "p", **job}], "profiles": profiles})


def test_a_batsim_workload(read):
    naps = {"type": "composed", "seq": ["nap", "nap"], "repeat": 3}
    assert values(read(batsim(naps, walltime=-1)), "arrival", "workers", "duration", "time_limit") == [[5, 2, 60, -1]]
    with pytest.warns(InputWarning, match="1 of 1 jobs outlast their walltime"):
        assert values(read(batsim(naps, walltime=45)), "duration") == [[45]]
    with pytest.raises(InputError, match="Batsim profile 'p' takes a time that depends on the platform"):
        read(batsim({"type": "parallel_homogeneous", "cpu": 1e9, "com": 0}))
    with pytest.raises(InputError, match="not as Batsim writes them"):
        read(batsim({"seq": ["p"]}))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("JobId=7 JobName=a\n   UserId=ann(1)\n", "scontrol show jobs"),
        ("Job Id: 7.head\n    Job_Name = a\n", "qstat -f"),
        ('"JOB_FINISH" "10.1" 1700000000 7\n', "LSF"),
        ("jobs:\n- job_id: 7\n", "YAML"),
    ],
)
def test_formats_without_a_reader_are_refused_by_name(read, text, name):
    with pytest.raises(InputError, match=f"jobs is .*{name}"):
        read(text)


def test_a_cell_that_quotes_another_format_is_only_text(tmp_path):
    (tmp_path / "jobs.csv").write_text('job_id,arrival,duration,workers,user\na,0,60,1,"see\nJobId=5 JobName=x"\n')
    assert read_trace(tmp_path / "jobs.csv").jobs["duration"].tolist() == [60]
