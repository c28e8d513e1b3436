"""How long one cycle of steering takes to plan, beside the time to read Slurm's output."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from soroush_sched.bench.inputs import Inputs
from soroush_sched.bench.rows import Row, warm_seconds
from soroush_sched.errors import InputWarning
from soroush_sched.job_types.modelled import modelled_table
from soroush_sched.slurm.accounts import Accounts
from soroush_sched.slurm.commands import time_text
from soroush_sched.slurm.site import Association
from soroush_sched.slurm.steering.changes import Reach, steering_changes
from soroush_sched.slurm.steering.job_names import JobNames
from soroush_sched.slurm.steering.jobs import QUEUE_FIELDS, Answer, Jobs, QueueAnswers, read_queue
from soroush_sched.slurm.steering.ledger import Ledger
from soroush_sched.slurm.steering.nodes import Nodes, read_nodes
from soroush_sched.slurm.steering.plan import Memory, make_plan
from soroush_sched.slurm.steering.shares import Terms

NOW = 1_800_000_000.0
NODE_KINDS = {"h100": (8, 96, 1024), "a100": (4, 64, 512), "v100": (4, 32, 256), "t4": (4, 32, 128)}
"""GPUs, CPUs and GiB."""
DEPARTMENTS, GROUPS_EACH, USERS_EACH, HABITS_EACH = 10, 10, 5, 4
"""A habit is a request that one user makes again and again."""


class SavedOutput(NamedTuple):
    queue: QueueAnswers
    nodes: str


def planning(inputs: Inputs) -> Iterator[Row]:
    pending, node_count = inputs.size(50_000, 300), inputs.size(1_000, 12)
    terms = Terms(table := modelled_table(("h100", "a100", "t4")))
    random = np.random.default_rng(inputs.seed)
    associations = _associations(random)
    saved = _saved_output(random, pending, node_count, associations, table.job_types)
    names, accounts = JobNames(table.job_types), Accounts(associations)

    def read() -> tuple[Jobs, Nodes]:
        return read_queue(saved.queue, names), read_nodes(saved.nodes, "", NOW)

    def plan() -> None:
        steering_changes(make_plan(jobs, nodes, accounts, terms, ledger, NOW, Memory()), {}, Reach(), step=11_002)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        jobs, nodes = read()
        ledger = make_plan(jobs, nodes, accounts, terms, Ledger(terms.half_life, NOW - 60), NOW - 30, Memory()).ledger
        reading, planning = warm_seconds(read, repeats=3), warm_seconds(plan, repeats=3)
    work = f"steer: plan a cycle for {pending:,} pending jobs on {node_count:,} nodes"
    measured = f"{planning / reading:.2f}× the {reading:.2g} s to read Slurm's output"
    yield Row(work, measured, "at most 2×", planning <= 2 * reading, planning)


def _associations(random: np.random.Generator) -> list[Association]:
    departments = [Association(f"dept{number}", shares=float(random.integers(1, 6))) for number in range(DEPARTMENTS)]
    return departments + [
        Association(f"{parent.account}g{number}", parent=parent.account, shares=float(random.integers(1, 6)))
        for parent in departments
        for number in range(GROUPS_EACH)
    ]


def _habit(random: np.random.Generator, account: str, user: int, job_types: tuple[str, ...]) -> dict[str, str]:
    gpus = int(random.choice([0, 1, 2, 4], p=[0.1, 0.6, 0.15, 0.15]))
    cpus, memory = max(gpus, 1) * random.choice([2, 4, 8]), max(gpus, 1) * random.choice([8, 16, 32, 64])
    named_type = f"{random.choice(list(NODE_KINDS))}:" if gpus and random.random() < 0.2 else ""
    return {
        "User": f"{account}u{user}",
        "Account": account,
        "Partition": "all",
        "Timelimit": f"{random.choice([1, 4, 12, 23])}:00:00",
        "AllocTRES": f"cpu={cpus},mem={memory}G,node=1" + f",gres/gpu={gpus}" * bool(gpus),
        "TresPerNode": f"gres:gpu:{named_type}{gpus}" if gpus else "N/A",
        "JobName": str(random.choice(job_types)) if random.random() < 0.7 else "train",
    }


def _saved_output(
    random: np.random.Generator, pending: int, nodes: int, associations: list[Association], job_types: tuple[str, ...]
) -> SavedOutput:
    """A few users have most of the jobs. Running jobs hold all the GPUs but one on every hundredth node."""
    habits = [
        _habit(random, group.account, user, job_types)
        for group in associations[DEPARTMENTS:]
        for user in range(USERS_EACH)
        for _ in range(HABITS_EACH)
    ]
    popularity = random.lognormal(0, 1.5, len(habits))
    waiting = {"State": "PENDING", "Reason": "Priority", "Start": "N/A", "End": "N/A", "NodeList": ""}
    jobs = [habits[number] | waiting for number in random.choice(len(habits), pending, p=popularity / popularity.sum())]
    single = [habit for habit in habits if habit["TresPerNode"] == "gres:gpu:1"]
    node_records = []
    for number in range(nodes):
        gpu_type = list(NODE_KINDS)[number % len(NODE_KINDS)]
        gpus, cpus, memory = NODE_KINDS[gpu_type]
        held = gpus - (number % 100 == 0)
        running = {"State": "RUNNING", "Reason": "None", "Start": time_text(NOW - 600), "NodeList": f"n{number}"}
        jobs += [single[each] | running | {"End": "N/A"} for each in random.integers(len(single), size=held)]
        node_records.append(
            f"NodeName=n{number} CPUTot={cpus}\n   AvailableFeatures={gpu_type}\n   Gres=gpu:{gpu_type}:{gpus}\n"
            f"   RealMemory={memory * 1024} State=MIXED\n   Partitions=all\n"
            f"   AllocTRES=cpu={4 * held},mem={16 * held}G,gres/gpu={held}\n\n"
        )

    mark, lines = "<mark>", [list(QUEUE_FIELDS)]
    for number, (job, waited) in enumerate(zip(jobs, random.uniform(600, 86_400, len(jobs)), strict=True), start=1):
        own = {"JobID": str(number), "Record": str(number), "Eligible": time_text(NOW - waited), "TresPerJob": "N/A"}
        cells = job | own | {"JobName": f"{job['JobName']}-{number % 50}"}
        lines.append([cells.get(column, "(null)") for column in QUEUE_FIELDS])
    exclusions = [["JOBID", "EXC_NODES"], *([str(number), ""] for number in range(1, pending + 1))]
    tables = (Answer("".join(mark.join(line) + mark + "\n" for line in each), mark) for each in (lines, exclusions))
    priorities = "".join(f"{number}|5000|0|500|0|0 4500 0 0 0 \n" for number in range(1, pending + 1))
    return SavedOutput(QueueAnswers(next(tables), next(tables), priorities), "".join(node_records))
