import json
import random
from datetime import UTC, datetime

import pandas as pd
import pytest

from soroush_sched.cluster.servers import Cluster, Server
from soroush_sched.cluster.spec import read_cluster
from soroush_sched.errors import InputError, InputWarning
from soroush_sched.traces.on_cluster import warn_of_unenforced
from soroush_sched.traces.read import read_trace
from soroush_sched.traces.write import trace_text
from tests.traces.conftest import DATA

pytestmark = pytest.mark.filterwarnings("error")
WHEN = "2024-03-01T10:00:00"


def values(trace, *names):
    return trace.jobs[list(names)].fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize(
    ("name", "column", "expected", "warning"),
    [
        ("eligible", "arrival", [0, 3600, 7200, 10800], ""),
        ("alloc_gres", "workers", [4, 2], ""),
        ("shard_mps", "workers", [1, 0.5, 1], "1 of 3 jobs use GPU shards"),
        ("gpus_untracked", "workers", [0], "no job has a GPU"),
        ("line_break", "workers", [4, 4], ""),
        ("bar_in_constraint", "constraint", ["", "a100|h100"], ""),
        ("bar_in_last_field", "workers", [1, 1], ""),
        ("suspended", "duration", [3600], ""),
        ("joined_exports", "job_id", ["1", "2"], ""),
        ("heterogeneous", "job_id", ["7+0", "7+1"], "2 of 2 jobs are parts of heterogeneous"),
        ("two_types", "gpu_types", ["a100|t4"], "1 of 1 jobs asked for GPUs of several types"),
    ],
)
def test_awkward_exports(sample, name, column, expected, warning):
    trace, warned = sample(f"slurm/{name}.txt")
    assert trace.jobs[column].tolist() == expected
    assert warning in warned if warning else not warned
    assert trace.skipped == ({"repeated rows": 1} if name == "joined_exports" else {})


def test_a_real_export_keeps_what_a_replay_needs(sample, read):
    trace, warned = sample("recorded/sacct.txt")
    jobs = trace.jobs.set_index("job_id")
    names = ["workers", "gpus_per_node", "time_limit", "user", "team", "partition", "qos", "recorded_nodes"]
    assert jobs.loc["2", names].tolist() == [4, 2, 240, "u1", "vision", "a100", "normal", "a[1-2]"]
    assert jobs.loc["6", "constraint"] == "a100"
    assert jobs.loc["39", ["arrival", "recorded_start"]].tolist() == [232, 233]
    assert (trace.time_zero, warned) == (datetime(2026, 12, 20, 4, 38, 58, tzinfo=UTC), "")
    pd.testing.assert_frame_equal(read(trace_text(trace)).jobs, trace.jobs)


def test_each_run_of_a_requeued_job_waits_from_when_it_was_eligible(sample):
    trace, _ = sample("recorded/sacct-requeue.txt")
    assert values(trace, "job_id", "arrival", "recorded_start", "duration")[::2] == [
        ["1", 0, 2, 13],
        ["1#2", 136, 208, 31],
    ]
    assert trace.skipped == {"never started": 1}


def test_json_and_commas_give_the_same_jobs_as_bars(sample):
    for one, other in (("sacct.json", "sacct-requeue.txt"), ("sacct-comma.txt", "sacct-jobname.txt")):
        (mine, warned), (theirs, also_warned) = sample(f"recorded/{one}"), sample(f"recorded/{other}")
        pd.testing.assert_frame_equal(mine.jobs, theirs.jobs)
        assert (mine.skipped, warned, also_warned) == ({"never started": 1}, "", "")


def test_newer_json_wraps_its_numbers_and_lists_its_states(read):
    unset = {"set": False, "infinite": False, "number": 0}
    tres = [{"type": "gres", "name": "gpu", "count": 2}, {"type": "energy", "name": "", "count": -2}]
    job = {
        "job_id": 9,
        "array": {"job_id": 9, "task_id": unset, "task": "0x0A"},
        "state": {"current": ["PENDING"]},
        "time": {"submission": 1700000000, "start": 0, "end": 0, "limit": {"set": True, "number": 5}},
        "tres": {"allocated": [], "requested": tres},
    }
    trace = read(json.dumps({"jobs": [job]}), queue=True)
    assert values(trace, "job_id", "workers", "time_limit") == [["9_1", 2, 300], ["9_3", 2, 300]]


def test_fixed_width_output_loads_unless_it_is_cut(read, sample):
    rows = [
        ("JobID", "JobName", "Submit", "Elapsed", "State", "Constraints", "AllocTRES"),
        ("-" * 20,) * 7,
        ("1", "my long na+", WHEN, "01:00:00", "CANCELLED by 7", "", "cpu=1,gres/gpu=2"),
        ("2", "", WHEN, "00:00:05", "CANCELLED+", "a|b", "cpu=1"),
    ]
    text = "".join(f"{row[0]:20} " + "".join(f"{cell:>20} " for cell in row[1:]) + "\n" for row in rows)
    assert values(read(text), "duration", "workers", "constraint") == [[3600, 2, ""], [5, 0, "a|b"]]
    with pytest.raises(InputError, match=r"line 3: AllocTRES 'billing=1\+' is cut short.*--parsable2"):
        sample("recorded/sacct-cut.txt")


@pytest.mark.parametrize("delimiter", ["|", "\t", "@@"])
@pytest.mark.parametrize("ending", ["", "delimiter"])
def test_text_may_hold_anything_wherever_its_column_is(read, delimiter, ending):
    rng = random.Random(1)
    pieces = ["a", "b c", delimiter, "\n", "\n\n", '"', "#", "fit.py", "cpu=1"]
    for place in range(7):
        names = ["JobID", "User", "Submit", "Elapsed", "State", "AllocTRES"]
        rows = [[str(job), f"u{job % 2}", WHEN, "10:00", "FAILED", f"cpu=1,gres/gpu={job}"] for job in range(1, 30)]
        names.insert(place, "JobName")
        for row in rows:
            row.insert(place, "n" + "".join(rng.choices(pieces, k=rng.randrange(5))))
        text = "".join(delimiter.join(row) + delimiter * bool(ending) + "\n" for row in (names, *rows))
        trace = read(text)
        assert values(trace, "workers", "user") == [[job, f"u{job % 2}"] for job in range(1, 30)]
        assert not trace.skipped


def test_several_texts_may_each_hold_bars_and_line_breaks(read):
    header = "JobID|JobName|User|Constraints|Submit|Elapsed|SubmitLine|ReqTRES|AllocTRES\n"
    line = 'sbatch -J a|b\nc -C a100|t4 --wrap sleep 2\necho "x|y"'
    rest = "|gres/gpu=2|gres/gpu=2\n"
    trace = read(f"{header}1|a|b\nc|u1|a100|t4|{WHEN}|10:00|{line}{rest}2|d|u1||{WHEN}|10:00|srun{rest}")
    assert values(trace, "job_id", "user", "constraint", "workers") == [["1", "u1", "a100|t4", 2], ["2", "u1", "", 2]]
    header = "Account|Comment|JobID|JobName|Submit|SubmitLine|Elapsed|AllocTRES\n"
    assert read(f"{header}lab||1|a\nb|{WHEN}|c\nd|10:00|gres/gpu=2\n").jobs["workers"].tolist() == [2]


def test_a_line_that_was_cut_off_does_not_swallow_the_next(read):
    trace = read(f"JobID|JobName|Submit|Elapsed|AllocTRES\n1|tra\n2|b|{WHEN}|10:00|gres/gpu=2\n")
    assert (values(trace, "job_id", "workers"), trace.skipped) == ([["2", 2]], {"no duration": 1})


def test_identical_rows_of_a_queue_are_tasks_of_an_array(read):
    assert read("JOBID|TRES_ALLOC\n" + "4|gres/gpu=1\n" * 3, queue=True).jobs["job_id"].tolist() == ["4", "4#2", "4#3"]


def test_other_rows_settle_which_cell_holds_the_bar(read):
    header, rest = "JobID|JobName|User|Constraints|Submit|Elapsed|AllocTRES\n", f"|{WHEN}|10:00|cpu=1,gres/gpu=1\n"
    trace = read(f"{header}1|a|b|ann|t4{rest}2|a|ann|t4|k80{rest}3|a|ann|{rest}")
    assert values(trace, "user", "constraint") == [["ann", "t4"], ["ann", "k80|t4"], ["ann", ""]]
    with pytest.warns(InputWarning, match="1 rows, from line 2.*--delimiter"):
        read(f"{header}1|a|b|ann|t4{rest}")


def test_a_bad_row_is_not_taken_for_the_text_of_the_one_before(read):
    text = f"JobID|Submit|Elapsed|AllocTRES|JobName\n1|{WHEN}|10:00|cpu=1|a\n2|soon|10:00|cpu=1|b\n"
    with pytest.raises(InputError, match="line 3: Submit 'soon'"):
        read(text)


@pytest.mark.parametrize("time", ["2 Jan 09:15", "Ystday 09:15", "09:15:00", "30 Dec 2023", "01/02-09:15"])
def test_a_time_without_its_date_is_refused(read, sample, time):
    with pytest.raises(InputError, match="SLURM_TIME_FORMAT"):
        read(f"JobID|Submit|Elapsed|AllocTRES\n1|{time}|10:00|cpu=1\n")
    with pytest.raises(InputError, match=r"line 3.*SLURM_TIME_FORMAT"):
        sample("slurm/no_year.txt")


def test_a_run_seen_before_it_ended_counts_once_and_running_jobs_can_be_clipped(read):
    row = "{}|" + WHEN + "|{}|{}|cpu=1,gres/gpu=4\n"
    rows = [(1, "30:00", "RUNNING"), (1, "50:00", "COMPLETED"), (2, "30:00", "RUNNING")]
    text = "JobID|Submit|Elapsed|State|AllocTRES\n" + "".join(row.format(*cells) for cells in rows)
    trace = read(text)
    assert (trace.skipped, trace.skipped_gpu_hours) == ({"repeated rows": 1, "still running": 1}, {"still running": 2})
    with pytest.warns(InputWarning, match="1 of 2 jobs ran past an end of the log"):
        assert read(text, clip=True).jobs["duration"].tolist() == [3000, 1800]


def test_what_cannot_be_expressed_is_counted(read):
    text = f"JobID|Submit|Elapsed|Constraints|AllocTRES\n1|{WHEN}|10:00|[r1|r2]|gres/gpu=3,node=2\n"
    with pytest.warns(InputWarning) as caught:
        assert values(read(text), "gpus_per_node", "constraint") == [[-1, "r1|r2"]]
    assert "do not divide evenly" in str(caught[0].message) and "as a group" in str(caught[1].message)


def test_shards_go_by_the_nodes_counts(sample):
    trace, warned = sample("slurm/shard_mps.txt", cluster=Cluster((Server("g", "a100", 2),), {"g": 8}))
    assert (trace.jobs["workers"].tolist(), warned) == ([0.25, 0.5, 1], "")


def test_restrictions_that_a_cluster_cannot_enforce_are_counted(sample):
    trace, _ = sample("recorded/sacct.txt")
    warn_of_unenforced(trace, read_cluster(DATA / "recorded/nodes.txt"))
    with pytest.warns(InputWarning) as caught:
        warn_of_unenforced(trace, read_cluster("a100=8"))
    assert "8 of 8 jobs have a partition" in str(caught[0].message)
    assert "1 of 8 jobs have a constraint" in str(caught[1].message)


def test_a_queue_has_each_task_of_an_array_and_may_leave_out_finished_jobs(sample):
    trace, warned = sample("slurm/queue_with_finished.txt", queue=True)
    assert len(trace.jobs) == 52 and "1 of 52 jobs have finished" in warned
    trace, warned = sample("slurm/queue_with_finished.txt", queue=True, skip_finished=True)
    assert trace.jobs["job_id"].tolist() == ["2", *(f"3_{task}" for task in range(1, 51))]
    assert (trace.skipped, trace.skipped_gpu_hours, warned) == ({"finished": 1}, {"finished": 16}, "")


@pytest.mark.parametrize(
    ("name", "jobs"),
    [
        ("slurm/squeue_tres.txt", [["11", 8, 4, ""], ["12", 2, 2, ""]]),
        ("slurm/squeue_per_node.txt", [["11", 8, 4, ""], ["12", 2, 2, "a100"], ["13", 0, -1, ""]]),
        (
            "recorded/squeue-aligned.txt",
            [["32", 8, -1, ""], ["41", 4, 4, ""], ["49", 1, 1, "t4"], ["51", 2, 2, ""], ["59", 2, 2, ""]],
        ),
    ],
)
def test_squeue(sample, name, jobs):
    assert values(sample(name, queue=True)[0], "job_id", "workers", "gpus_per_node", "gpu_types") == jobs
    with pytest.raises(InputError, match="give it to allocate"):
        sample(name)


def test_squeues_json_and_text_agree(sample):
    from_json = sample("recorded/squeue.json", queue=True, skip_finished=True)[0]
    from_text = sample("recorded/squeue.txt", queue=True)[0].jobs.set_index("job_id")
    names = ["workers", "cpus", "memory_gib", "time_limit", "team", "partition", "constraint"]
    assert values(from_json, *names) == from_text.loc[["76", "115"], names].to_numpy().tolist()
    assert from_json.skipped == {"finished": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("  JOBID PARTITION  USER ST  NODES NODELIST(REASON)\n      3       all   ann  R      1 g1\n", "tres-alloc"),
        ("JOBID|TRES_PER_NODE\n1|gres:gpu:2\n", "NumNodes"),
        (f"{'JOBID':20}{'TRES_ALLOC':20}\n{'1':20}cpu=16,mem=6G,node=2\n", "may be cut short"),
        ("JOBID|TRES_ALLOC\n1_[1-999999999999]|cpu=1\n", "limit"),
        ("JOBID|TRES_ALLOC\n1|cpu=1\nend of queue\n", "line 3: JOBID 'end of queue' is not a job's id"),
        ("JOBID|TRES_ALLOC|SUBMIT_TIME\n1|cpu=1|1700000000000\n", "not seconds since 1970"),
    ],
    ids=range(6),
)
def test_a_queue_that_cannot_be_trusted_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, queue=True)


@pytest.mark.parametrize("name", ["sacct-wide.txt", "sacct.txt", "sacct.json"])
def test_output_copied_from_a_page_or_a_terminal_reads_the_same(read, sample, name):
    text = (DATA / "recorded" / name).read_text()
    if name.endswith(".txt"):
        text = text.replace("u1", "\x1b[32mu1\x1b[0m").replace("  ", "\u00a0 ")
    assert read(f"```text\n{text}```\n").fingerprint() == sample(f"recorded/{name}")[0].fingerprint()


def test_allocate_reads_squeue_and_scontrol(command):
    code, out, _ = command(f"allocate {DATA}/recorded/squeue.txt -c {DATA}/recorded/nodes.txt --json")
    job = next(job for job in json.loads(out)["jobs"] if job["job_id"] == "98")
    assert code == 0 and job["share:a100"] > 0 == job["share:t4"]


@pytest.mark.reference
def test_the_recorded_run_has_its_waits(shared):
    jobs = read_trace(shared / "data/slurm_runs/run/sacct.txt").jobs
    assert (len(jobs), round((jobs["recorded_start"] - jobs["arrival"]).mean(), 1)) == (167, 43.4)
    exports = shared / "data/slurm_runs/other_exports"
    both = (read_trace(exports / name).jobs.set_index("job_id").sort_index() for name in ("sacct.json", "sacct.txt"))
    pd.testing.assert_frame_equal(*both)


@pytest.mark.filterwarnings("default")
def test_commands_read_jobs_against_their_cluster(command):
    told = command(f"allocate {DATA}/recorded/squeue.txt -c a100=8,t4=8")[2]
    assert "19 of 19 jobs have a partition" in told and "The jobs have teams" in told
    told = command(f"simulate -t {DATA}/slurm/shard_mps.txt -c {DATA}/clusters/slurm.conf --ideal")
    assert told[0] == 0 and "shards" not in told[2]


def test_gres_as_older_accounting_records_write_it(read):
    cells = ("PER_NODE:gpu:2", "PER_JOB:gpu:v100:2", "7696487:3,1234567:9", "PER_TASK:gpu:1")
    rows = "".join(f"{job}|2024-01-01T00:00:00|01:00:00|2|{cell}\n" for job, cell in enumerate(cells))
    with pytest.warns(InputWarning, match="1 of 4 jobs asked for GPUs for each task"):
        jobs = read("JobID|Submit|Elapsed|NNodes|ReqGRES\n" + rows).jobs
    assert (jobs["workers"].tolist(), jobs["gpu_types"].tolist()) == ([4, 2, 6, 2], ["", "v100", "", ""])


def test_stray_quotes_in_two_cells_swallow_nothing(read):
    log = 'JobID|JobName|Submit|Elapsed|AllocTRES|Comment\n1|"a|2024-01-01T00:00:00|01:00:00|gres/gpu=2,node=1|b"\n'
    assert read(log).jobs["workers"].tolist() == [2]


def test_a_request_that_fills_a_column_lined_up_on_the_right_is_refused(read):
    header = "   JOBID ST  NODES   TRES_PER_NODE\n"
    assert read(header + "      11  R      1      gres/gpu:4\n", queue=True).jobs["workers"].tolist() == [4]
    with pytest.raises(InputError, match="may be cut short"):
        read(header + "      12  R      1 gres/gpu:a100_8\n", queue=True)


def test_a_queue_that_cannot_show_gpus_for_each_task_says_so(read):
    with pytest.warns(InputWarning, match="1 of 1 jobs show no GPUs"):
        read("JOBID|ST|NODES|TRES_PER_NODE|TRES_PER_JOB\n1|R|1|N/A|N/A\n", queue=True)
