"""GPUs where Slurm does not count them among its TRES, so that only the request shows them."""

import json

import pytest

from soroush_sched.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error")

HEADER = (
    "JOBID|STATE|NODES|TASKS|NTASKS_PER_NODE|SOCKETS_PER_NODE|TRES_PER_JOB|TRES_PER_NODE|TRES_PER_SOCKET|TRES_PER_TASK"
)
REQUESTS = [
    ({"tres_per_job": "{}", "tasks": 8}, 2),
    ({"tres_per_node": "{}"}, 4),
    ({"tres_per_socket": "{}", "sockets_per_node": 2}, 8),
    ({"tres_per_task": "{}", "tasks": 6}, 12),
    ({"tres_per_task": "cpu=4,{}", "tasks_per_node": 3}, 12),
    ({"tres_per_node": "{}", "tres_per_task": "cpu=4", "tasks": 6}, 4),
]
SPELLINGS = ["gpu:t4:2", "gres:gpu:t4:2", "gres/gpu:t4:2", "gres/gpu:t4=2"]


def queue_json(wrap=False, **fields):
    job = {"job_id": 1, "job_state": "RUNNING", "node_count": 2, "tres_req_str": "cpu=8,mem=1G,node=2", **fields}
    if wrap:  # as from Slurm 23.02
        numbers = {name: value for name, value in job.items() if isinstance(value, int) and name != "job_id"}
        job |= {name: {"set": True, "infinite": False, "number": value} for name, value in numbers.items()}
    return json.dumps({"jobs": [job]})


def queue_text(**fields):
    row = {"tasks": 0, "tasks_per_node": 0, "sockets_per_node": "*"}
    row |= {f"tres_per_{part}": "N/A" for part in ("job", "node", "socket", "task")}
    return f"{HEADER}\n1|RUNNING|2|" + "|".join(map(str, (row | fields).values())) + "\n"


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(("request_", "gpus"), REQUESTS)
def test_every_way_to_ask_for_gpus(read, request_, gpus, spelling):
    fields = {name: value.format(spelling) if isinstance(value, str) else value for name, value in request_.items()}
    for export in (queue_json(**fields), queue_json(wrap=True, **fields), queue_text(**fields)):
        [job] = read(export, queue=True).jobs.itertuples()
        assert (job.workers, job.gpus_per_node, job.gpu_types) == (gpus, gpus / 2, "t4")


@pytest.mark.parametrize("held", ["gpu:a100:4(IDX:0-1,4-5)", "gpu:(null):4(IDX:0-3),nic(CNT:1)", "gpu(CNT:4)"])
def test_what_a_job_holds_comes_before_what_it_asked_for(read, held):
    [job] = read(queue_json(tres_per_socket="gres/gpu:1", gres_detail=[held, held]), queue=True).jobs.itertuples()
    assert (job.workers, job.gpu_types) == (8, "")


def test_tasks_that_share_gpus(read):
    assert read(queue_json(wrap=True, tasks=8, tasks_per_tres=4), queue=True).jobs["workers"].tolist() == [2]


def test_the_tasks_of_a_waiting_job_may_take_more_nodes(read):
    jobs = read(queue_json(job_state="PENDING", tres_per_task="gres/gpu=1", tasks=32), queue=True).jobs
    assert jobs["workers"].tolist() == [32] and jobs["gpus_per_node"].isna().all()


@pytest.mark.parametrize("part", ["task", "socket"])
def test_an_unknown_number_of_tasks_or_sockets_is_noticed(read, part):
    with pytest.warns(InputWarning, match="1 of 1 jobs asked for GPUs for each task or socket"):
        assert read(queue_text(**{f"tres_per_{part}": "gres/gpu:2"}), queue=True).jobs["workers"].tolist() == [4]


def test_a_queue_whose_tres_hide_its_gpus_is_noticed(read):
    with pytest.warns(InputWarning, match="no job has a GPU"):
        read("JOBID|TRES_ALLOC\n1|cpu=1,node=1\n", queue=True)


def test_json_below_a_prompt_is_not_read_as_a_table(read):
    with pytest.raises(InputError, match="line 1: not valid JSON"):
        read("$ squeue --json\n" + json.dumps(json.loads(queue_json(account="lab")), indent=1), queue=True)
