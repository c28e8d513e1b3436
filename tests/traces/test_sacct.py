import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.traces.read import read_trace

HEADER = "JobID|User|Account|Submit|Start|End|Elapsed|ReqTRES|AllocTRES\n"
DAY = "2024-03-01T"
RAN = f"{DAY}10:00:00|{DAY}11:00:00|{DAY}12:00:00"
ROWS = f"""\
1|ann|ml|{RAN}|01:00:00|cpu=1,gres/gpu=2|cpu=8,gres/gpu:v100=2,gres/gpu=2,gres/gpumem=9G,mem=32G,node=2
1.batch||ml|{RAN}|01:00:00||cpu=8,mem=32G,node=1
2_7|bob||{RAN}|1-00:00:01|gres/gpu:A100=1|cpu=4,gres/gpu:a100=1,mem=512M,node=1
3|bob|bio|{RAN}|05:00||cpu=256,mem=1T,node=2
3|bob|bio|{RAN}|00:00:09||cpu=1,mem=1G,node=1
4|bob|bio|{DAY}10:30:00|None|{DAY}10:31:00|00:00:00|cpu=2,gres/gpu=4,mem=1G,node=1|
5|bob|bio|{DAY}10:40:00|{DAY}11:00:00|Unknown|00:10:00||cpu=1,mem=1G,node=1
6|bob|bio|{RAN}|00:00:00||cpu=1,mem=1G,node=1
"""


def test_jobs_take_what_they_held_and_only_a_requested_type_restricts(read):
    trace = read(HEADER + ROWS)
    names = ["job_id", "team", "duration", "workers", "gpu_types", "cpus", "memory_gib", "nodes"]
    assert trace.jobs[names].to_numpy().tolist() == [
        ["1", "ml", 3600, 2, "", 8, 32, 1],
        ["2_7", "bob", 86401, 1, "a100", 4, 0.5, 1],
        ["3", "bio", 300, 0, "", 256, 1024, 2],
        ["3#2", "bio", 9, 0, "", 1, 1, 1],
    ]
    assert trace.skipped == {"job steps": 1, "never started": 1, "still running": 1, "no duration": 1}


def test_a_queue_keeps_all_but_steps(read):
    trace = read(HEADER + ROWS, queue=True)
    assert trace.skipped == {"job steps": 1}
    assert trace.jobs.set_index("job_id").loc["4", "workers"] == 4


@pytest.mark.parametrize("delimiter", ["|", ";", "\t", "☃", "@@"])
@pytest.mark.parametrize("trailing", [False, True])
def test_any_delimiter_works_with_a_header_or_a_list_of_columns(read, delimiter, trailing):
    expected = read(HEADER + ROWS).fingerprint()
    header, rows = (text.replace("\n", "|" * trailing + "\n").replace("|", delimiter) for text in (HEADER, ROWS))
    columns = HEADER.replace("|", ",").replace("User", "User%20")
    assert read(header + rows).fingerprint() == expected
    assert read(rows, columns=columns).fingerprint() == expected
    assert read(header + rows, columns=columns).fingerprint() == expected


def test_without_tres_the_older_fields_are_used(read):
    text = "JobID|Submit|ElapsedRaw|NCPUS|NNodes|ReqMem\n1|1700000000|5|8|2|2Gc\n2|1700000060|5|8|2|3Gn\n"
    with pytest.warns(InputWarning, match="no job has GPUs"):
        jobs = read(text).jobs
    assert jobs[["arrival", "memory_gib", "nodes"]].to_numpy().tolist() == [[0, 16, 2], [60, 6, 2]]


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (ROWS, None, "--columns JobID"),
        (ROWS, "JobID,Submit,Elapsed", "list every column"),
        ("JobID|Submit|AllocTRES\n1|0|cpu=1\n", None, "add Elapsed"),
        ("JobID      State\n---------- -----\n1          FAILED\n", None, "--parsable2"),
        (HEADER + ROWS.replace("mem=1T", "mem=lots"), None, "line 5: AllocTRES"),
    ],
    ids=range(5),
)
def test_a_bad_export_is_explained(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns=columns)


@pytest.mark.reference
def test_every_row_of_the_public_export_is_accounted_for(shared):
    folder = shared / "data/slurm"
    trace = read_trace(folder / "sacct_hb_jobinfo.txt", columns=str(folder / "columns.txt"))
    assert len(trace.jobs) == 87
    assert trace.skipped == {"job steps": 142, "never started": 10, "still running": 3}
    assert trace.jobs["workers"].sum() == 12


@pytest.mark.parametrize("field", ["JobID", "Submit", "End", "AllocTRES"])
def test_a_field_may_be_exported_twice(read, field):
    at = HEADER.strip().split("|").index(field)
    twice = [f"{line}|{line.split('|')[at]}\n" for line in (HEADER + ROWS).splitlines()]
    expected = read(HEADER + ROWS).fingerprint()
    assert read("".join(twice)).fingerprint() == expected
    assert read("".join(twice[1:]), columns=twice[0].replace("|", ",")).fingerprint() == expected
