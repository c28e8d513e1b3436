"""The configuration of a private Slurm: two nodes of four A100s, two of four T4s, Fair Tree and backfill."""

import os
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path

CLUSTER = "private"
NODES = {"a1": "a100", "a2": "a100", "t1": "t4", "t2": "t4"}
NODE_WEIGHTS = {"a100": 1, "t4": 2}  # Slurm fills the lightest nodes first
GPUS_PER_NODE = 4
ACCOUNTS = {"vision": 1, "speech": 1, "language": 1}
GROUP_ID, USER_IDS = 61000, range(61001, 62000)
DATABASE_TUNING = ("--innodb-log-file-size=16M", "--innodb-flush-log-at-trx-commit=0", "--innodb-use-native-aio=0")

SCHEDULING = {
    "SelectType": "select/cons_tres",
    "SelectTypeParameters": "CR_Core_Memory",
    "DefMemPerCPU": "2048",
    "GresTypes": "gpu",
    "SchedulerType": "sched/backfill",
    "SchedulerParameters": "sched_interval=1,bf_interval=2,batch_sched_delay=0",  # the jobs take only seconds
    "PriorityType": "priority/multifactor",
    "PriorityCalcPeriod": "1",
    "PriorityDecayHalfLife": "1:00:00",
    "PriorityMaxAge": "10:00",
    "PriorityWeightFairshare": "10000",
    "PriorityWeightAge": "1000",
    "AccountingStorageEnforce": "associations,limits,qos",
    "AccountingStorageTRES": "gres/gpu,gres/gpu:a100,gres/gpu:t4",
}


def users_of(accounts: Iterable[str]) -> list[str]:
    return [f"{account}{number}" for account in accounts for number in (1, 2)]


def write_all(
    folder: Path, ports: Mapping[str, int], settings: Mapping[str, str], accounts: Iterable[str]
) -> dict[str, str]:
    """Returns the environment variables that lead Slurm's programs to these files."""
    for name in ("state", "jobs", *NODES):
        (folder / name).mkdir()
    (folder / "jobs").chmod(0o1777)
    for number in range(GPUS_PER_NODE):  # slurmd wants a device for each GPU, and takes a null device
        os.mknod(folder / f"gpu{number}", stat.S_IFCHR | 0o666, os.stat(os.devnull).st_rdev)

    users = {"root": (0, 0), "nobody": (65534, 65534)}
    users |= {user: (number, GROUP_ID) for user, number in zip(users_of(accounts), USER_IDS, strict=False)}
    devices = f"{folder}/gpu[0-{GPUS_PER_NODE - 1}]"
    contents = {
        "passwd": [f"{name}:x:{user}:{group}::{folder}/jobs:/bin/sh" for name, (user, group) in users.items()],
        "group": ["root:x:0:", "nogroup:x:65534:", f"users:x:{GROUP_ID}:"],
        "hosts": [f"127.0.0.1 localhost {' '.join(NODES)}"],
        "gres.conf": [f"NodeName={node} Name=gpu Type={gpu} File={devices}" for node, gpu in NODES.items()],
        "slurm.conf": [*_lines(_plumbing(folder, ports) | SCHEDULING | dict(settings)), *_hardware(ports)],
        "slurmdbd.conf": _lines(_accounting(folder, ports)),
    }
    for name, lines in contents.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))
        (folder / name).chmod(0o600 if name == "slurmdbd.conf" else 0o644)
    return {
        "SLURM_CONF": f"{folder}/slurm.conf",
        "MYSQL_UNIX_PORT": f"{folder}/database.socket",
        # The users exist only for the programs that load this library.
        "LD_PRELOAD": "libnss_wrapper.so",
        "NSS_WRAPPER_PASSWD": f"{folder}/passwd",
        "NSS_WRAPPER_GROUP": f"{folder}/group",
        # Slurm listens wherever the machine's name leads, so that is made to be 127.0.0.1.
        "NSS_WRAPPER_HOSTNAME": "localhost",
        "NSS_WRAPPER_HOSTS": f"{folder}/hosts",
    }


def _lines(settings: Mapping[str, object]) -> list[str]:
    return [f"{key}={value}" for key, value in settings.items() if value != ""]


def _plumbing(folder: Path, ports: Mapping[str, int]) -> dict[str, str]:
    return {
        "ClusterName": CLUSTER,
        "SlurmUser": "root",
        "SlurmctldHost": "localhost(127.0.0.1)",
        "SlurmctldPort": str(ports["slurmctld"]),
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "AuthInfo": f"socket={folder}/munge.socket",
        "AccountingStorageType": "accounting_storage/slurmdbd",
        "AccountingStorageHost": "127.0.0.1",
        "AccountingStoragePort": str(ports["slurmdbd"]),
        "AccountingStoragePass": f"{folder}/munge.socket",
        "StateSaveLocation": f"{folder}/state",
        "SlurmctldPidFile": f"{folder}/slurmctld.pid",
        "SlurmdSpoolDir": f"{folder}/%n",
        "SlurmdPidFile": f"{folder}/%n.pid",
        "SlurmdParameters": "config_overrides",  # believe the nodes' sizes
        "ProctrackType": "proctrack/linuxproc",
        "MailProg": "/bin/true",
        "ReturnToService": "2",
        "KillWait": "5",
    }


def _hardware(ports: Mapping[str, int]) -> list[str]:
    nodes = [
        f"NodeName={node} NodeAddr=127.0.0.1 Port={ports[node]} Sockets=1 CoresPerSocket=32 "
        f"ThreadsPerCore=1 RealMemory=262144 Gres=gpu:{gpu}:{GPUS_PER_NODE} Features={gpu} Weight={NODE_WEIGHTS[gpu]}"
        for node, gpu in NODES.items()
    ]
    by_type = [
        f"PartitionName={gpu} Nodes={','.join(node for node in NODES if NODES[node] == gpu)} MaxTime=1-0"
        for gpu in dict.fromkeys(NODES.values())
    ]
    return [*nodes, "PartitionName=gpu Nodes=ALL Default=YES MaxTime=1-0", *by_type]


def _accounting(folder: Path, ports: Mapping[str, int]) -> dict[str, object]:
    return {
        "SlurmUser": "root",
        "AuthInfo": f"socket={folder}/munge.socket",
        "DbdHost": "localhost",
        "DbdAddr": "127.0.0.1",
        "DbdPort": ports["slurmdbd"],
        "CommunicationParameters": "NoInAddrAny",
        "PidFile": f"{folder}/slurmdbd.pid",
        "StorageType": "accounting_storage/mysql",
        "StorageHost": "localhost",
        "StorageUser": "root",
    }
