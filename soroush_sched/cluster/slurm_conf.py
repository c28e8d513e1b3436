"""A cluster from the nodes and partitions that `slurm.conf` declares."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from soroush_sched.cluster.machines import Machine
from soroush_sched.cluster.servers import MAX_SERVERS, Cluster
from soroush_sched.cluster.slurm_nodes import Record, schedulable_cluster
from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice
from soroush_sched.files.text import read_text

_SYNONYMS = {"feature": "features", "procs": "cpus"}


def read_slurm_conf(text: str, source: str) -> Cluster:
    declared: dict[str, list[Record]] = defaultdict(list)
    defaults: dict[str, dict[str, str]] = defaultdict(dict)
    for record in _records(text, Path(source), including=()):
        kind, name = next(iter(record.fields.items()))
        fields = {_SYNONYMS.get(key, key): value for key, value in record.fields.items()}
        if "socketsperboard" in fields and "sockets" not in fields:
            inherited = {key: value for key, value in defaults[kind].items() if key != "sockets"}
        else:
            inherited = defaults[kind]
        if name.upper() == "DEFAULT":
            defaults[kind] = inherited | fields
        else:
            declared[kind].append(Record(record.place, inherited | fields))
    machines: list[Machine] = []
    for record in declared["nodename"]:
        if "name" in record.fields or "autodetect" in record.fields:
            raise InputError(f"{record.place}: this is gres.conf, which lacks CPUs and memory; give slurm.conf")
        machines += record.machines()
        if len(machines) > MAX_SERVERS:
            break  # the refusal follows
    partitions = _partitions_by_host(declared, machines)
    if missing := sorted(partitions.keys() - {machine.name for machine in machines}):
        notice(source, f"{len(missing):,} nodes of partitions, such as {missing[0]}, have no NodeName and are left out")
    down = {host for record in declared["downnodes"] for host in record.value(slurm_text.expand_hosts, "downnodes")}
    placed = [
        replace(each, partitions=tuple(partitions[each.name]), out_of_service=each.out_of_service or each.name in down)
        for each in machines
    ]
    return schedulable_cluster(placed, source)


def _partitions_by_host(declared: dict[str, list[Record]], machines: list[Machine]) -> dict[str, list[str]]:
    node_sets = {"ALL": [machine.name for machine in machines]}
    for record in declared["nodeset"]:
        featured = [machine.name for machine in machines if record.fields.get("features") in machine.features]
        node_sets[record.fields["nodeset"]] = record.value(slurm_text.expand_hosts, "nodes") + featured
    partitions = defaultdict(list)
    for record in declared["partitionname"]:
        for name in record.value(slurm_text.expand_hosts, "nodes"):
            for host in node_sets.get("ALL" if name.upper() == "ALL" else name, [name]):
                partitions[host].append(record.fields["partitionname"])
    return partitions


def _records(text: str, path: Path, including: tuple[Path, ...]) -> Iterator[Record]:
    for number, line in _statements(text):
        place = f"{path}, line {number}"
        if include := re.fullmatch(r"include\s+(.+)", line, re.IGNORECASE):
            for other in _included(include[1], path, place):
                if other.resolve() in (chain := (*including, path.resolve())):
                    raise InputError(f"{place}: {other} includes itself; remove the line")
                yield from _records(read_text(other), other, chain)
        elif pairs := slurm_text.key_values(line):
            yield Record.of(place, pairs)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Lines without their comments, joined where one ends in a backslash."""
    start, statement = 0, ""
    for number, line in enumerate([*text.splitlines(), ""], start=1):
        line = re.split(r"(?<!\\)#", line)[0].strip()
        start = start if statement else number
        statement += line.removesuffix("\\")
        if line.endswith("\\"):
            statement += "" if statement.endswith(",") else " "
        else:
            yield start, statement.strip()
            statement = ""


def _included(name: str, path: Path, place: str) -> list[Path]:
    """A copy beside the file comes first, since an absolute path may be that of another cluster."""
    beside = [Path(name).name, name] if Path(name).is_absolute() else [name]
    for pattern in beside:
        if found := sorted(glob.glob(pattern, root_dir=path.parent)):
            return [path.parent / each for each in found]
    notice(place, f"the included {name} is not here, so any nodes in it are missing; put a copy beside this file")
    return []
