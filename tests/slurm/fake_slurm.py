"""Slurm's commands in memory, as 22.05 answers them. At first there is a node of four A100s and one of four T4s."""

import os
import re
import signal
import subprocess
import time
from collections import Counter
from dataclasses import dataclass, field

from soroush_sched.slurm.commands import time_text

ASSOCIATIONS = """Cluster|Account|User|Share|ParentName
{0}|root||1|
{0}|science||1|root
{0}|vision||3|science
{0}|speech||1|science
{0}|language||1|root
"""


@dataclass
class Node:
    gres: str
    partitions: str = "gpu,other"


@dataclass
class Job:
    id: str
    account: str
    gpus: int = 1  # like the CPUs and memory, on each of its nodes
    cpus: int = 1
    gib: int = 1
    nodes: int = 1
    resource: str = "gpu"  # or shard, or mps
    gpu_type: str = ""
    name: str = "train"
    comment: str = "(null)"
    partition: str = "gpu"
    feature: str = "(null)"
    state: str = "PENDING"
    reason: str = "Priority"
    node: str = ""
    factor: int = 0
    prefer: str = ""
    fixed_priority: bool = False
    since: float = 100  # seconds ago
    ended: float = 0
    time_limit: str = "UNLIMITED"
    required: str = ""
    excluded: str = ""
    nice: int = 0
    shown: dict = field(default_factory=dict)  # cells that take the place of the usual ones

    @property
    def record(self):
        """A task of an array, or a part of a heterogeneous job, has a number of its own."""
        return re.sub("[_+]", "000", self.id)

    @property
    def is_held(self):
        return "Held" in self.reason or self.reason == "BadConstraints"

    def on_each_node(self):
        typed = {f"gres/gpu:{self.gpu_type}": self.gpus} if self.gpu_type else {}
        return Counter({"cpu": self.cpus, "mem": self.gib, "node": 1, f"gres/{self.resource}": self.gpus, **typed})

    def cells(self, now):
        asked = _tres({name: amount * self.nodes for name, amount in self.on_each_node().items()})
        return {
            "jobid": self.record,
            "jobarrayid": self.id,
            **dict.fromkeys(["user", "username"], f"{self.account}1"),
            **dict.fromkeys(["eligible", "eligibletime"], time_text(now - self.since)),
            **dict.fromkeys(["start", "starttime"], time_text(now - self.since) if self.node else "N/A"),
            **dict.fromkeys(["end", "endtime"], time_text(now - self.ended) if self.ended else "Unknown"),
            **dict.fromkeys(["tres-alloc", "alloctres", "reqtres"], asked),
            **dict.fromkeys(["name", "jobname"], self.name),
            **dict.fromkeys(["feature", "constraints"], (self.node and self.prefer) or self.feature),
            **{name: getattr(self, name) for name in ("account", "partition", "state", "reason", "comment")},
            "tres-per-node": f"gres:{self.resource}:{self.gpu_type}{':' * bool(self.gpu_type)}{self.gpus}",
            **dict.fromkeys(["tres-per-job", "tres-per-task", "tres-per-socket", "cpus-per-tres", "corespec"], "N/A"),
            **dict.fromkeys(["reservation", "licenses", "burstbuffer"], "(null)"),
            **dict.fromkeys(["contiguous", "reqswitch", "mintmpdisk"], "0"),
            "oversubscribe": "OK",
            **dict.fromkeys(["numtasks", "numnodes"], str(self.nodes)),
            "mintime": "0:00",
            "reqnodes": self.required,
            "timelimit": self.time_limit,
            "nodelist": self.node,
            "prioritylong": "0" if self.is_held else str(self.factor + 9 - self.nice),
            "prefer": (not self.node and self.prefer) or "(null)",
            **self.shown,
        }


def _tres(amounts):
    return ",".join(f"{name}={amount}{'G' * (name == 'mem')}" for name, amount in amounts.items())


class FakeSlurm:
    """Stands in for `subprocess.run`. `meddle` sees each command first, and may answer in its place."""

    def __init__(self):
        self.jobs, self.past, self.calls, self.now = {}, [], [], time.time()
        self.nodes = {name: Node(f"gpu:{name}:4") for name in ("a100", "t4")}
        self.meddle = lambda command: None
        self.qos = "Name|Priority\nnormal|0\n"
        self.partitions = "PartitionName=gpu\n\nPartitionName=other\n"
        self.reservations = ""
        self.admin_level = "None"
        self.config = {
            "ClusterName": f"fake{os.getpid()}",
            "SLURM_VERSION": "22.05.8",
            "SchedulerType": "sched/backfill",
            "PriorityType": "priority/multifactor",
            "PriorityWeightFairShare": "10000",
            "SlurmUser": "slurm(64030)",
        }

    def add(self, account, **fields):
        job = Job(fields.pop("id", str(len(self.jobs) + 1)), account, **fields)
        self.jobs[job.id] = job
        return job

    def fill(self, account):
        return [self.add(account, gpus=4, state="RUNNING", node=node) for node in ("a100", "t4")]

    def reserve(self, nodes, starts_in=-10, lasts=3600, tres=None, flags=""):
        start, end = time_text(self.now + starts_in), time_text(self.now + starts_in + lasts)
        tres = tres or f"cpu={32 * len(nodes.split(','))}"
        self.reservations += (
            f"ReservationName=r{len(self.reservations)} StartTime={start} EndTime={end}\n"
            f"   Nodes={nodes} Flags={flags}\n   TRES={tres}\n   Users=other State=ACTIVE\n\n"
        )

    def taken(self, node):
        there = [job for job in self.jobs.values() if job.state == "RUNNING" and node in job.node.split(",")]
        return sum((job.on_each_node() for job in there), Counter())

    @property
    def updates(self):
        return [call[2:] for call in self.calls if call[:2] == ["scontrol", "update"]]

    def order(self):
        steered = [job for job in self.jobs.values() if job.state == "PENDING" and job.factor]
        return sorted(steered, key=lambda job: -job.factor)

    def settings(self):
        return {job.id: (job.factor, job.prefer) for job in self.jobs.values() if job.factor or job.prefer}

    def __call__(self, command, **options):
        assert isinstance(command, list) and not options.get("shell") and options["timeout"]
        self.calls.append(command)
        answer = self.meddle(command) or getattr(self, f"_{command[0]}")(command[1:])
        code, output = answer if isinstance(answer, tuple) else (0, answer)
        streams = (b"", output.encode()) if code else (output.encode(), b"")
        return subprocess.CompletedProcess(command, code, *streams)

    def _table(self, jobs, fields, mark):
        rows = [job.cells(self.now) for job in jobs]
        lines = [["JOBID", *fields[1:]], *([row[name.lower()] for name in fields] for row in rows)]
        return "".join(mark.join(line) + mark + "\n" for line in lines)

    def _squeue(self, arguments):
        assert "--array" in arguments
        if found := re.fullmatch("--format=%i(.*)%x.*", arguments[-1]):
            rows = [("JOBID", "EXC_NODES"), *((job.id, job.excluded) for job in self.jobs.values())]
            return "".join(found[1].join([*row, "\n"]) for row in rows)
        fields = [each.split(":") for each in arguments[-1].removeprefix("--Format=").split(",")]
        return self._table(self.jobs.values(), [name for name, _ in fields], fields[0][1])

    def _sacct(self, arguments):
        flags = dict(argument.split("=") for argument in arguments if "=" in argument)
        return self._table([*self.past, *self.jobs.values()], flags["--format"].split(","), flags["--delimiter"])

    def _sprio(self, arguments):
        listed = [job for job in self.jobs.values() if job.state == "PENDING" and not job.is_held]
        return "".join(
            f"{job.record}|77|0|0|0|0 0 0 0 0 \n"
            if job.fixed_priority
            else f"{job.record}|9|{job.factor}|0|{job.nice}|0 9 0 0 0 \n"
            for job in listed
        )

    def _sacctmgr(self, arguments):
        if "user" in arguments:
            return f"{self.admin_level}\n"
        return ASSOCIATIONS.format(self.config["ClusterName"]) if "assoc" in arguments else self.qos

    def _scontrol(self, arguments):
        if arguments[0] == "update":
            return self._update(dict(argument.split("=") for argument in arguments[1:]))
        if arguments[-1] == "config":
            return "".join(f"{key} = {value}\n" for key, value in self.config.items())
        if arguments[-1] == "partitions":
            return self.partitions
        if arguments[-1] == "reservations":
            return self.reservations or "No reservations in the system\n"
        return "".join(
            f"NodeName={name} CPUTot=32\n   AvailableFeatures=ib,{node.gres.split(':')[1]}\n   Gres={node.gres}\n"
            f"   RealMemory=65536\n   State=MIXED\n   Partitions={node.partitions}\n"
            f"   AllocTRES={_tres(self.taken(name))}\n\n"
            for name, node in self.nodes.items()
        )

    def _update(self, fields):
        assert set(fields) <= {"JobId", "SiteFactor", "Prefer"} and re.fullmatch(r"\d+([_+]\d+)?", fields["JobId"])
        job = self.jobs.get(fields["JobId"])
        if job is None:
            return 1, f"Invalid job id specified for job {fields['JobId']}"
        if "Prefer" in fields and job.state != "PENDING":
            return 1, f"Job is no longer pending execution for job {job.id}"
        job.factor, job.prefer = int(fields.get("SiteFactor", job.factor)), fields.get("Prefer", job.prefer)
        if job.reason == "BadConstraints":
            job.reason = "None"
        return 0, ""


def in_cycles(fake, *actions):
    """Do one thing at the start of each cycle, and ask for a stop in the last."""
    left = list(actions)

    def meddle(command):
        if "--states=all" in command and left:
            answer = left.pop(0)()
            if not left:
                signal.raise_signal(signal.SIGTERM)
            return answer if isinstance(answer, tuple) else None

    fake.meddle = meddle
