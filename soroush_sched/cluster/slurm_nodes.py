"""A cluster from what `scontrol show nodes` or `sinfo` prints."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, TypeVar

from soroush_sched.cluster.machines import Machine, to_cluster
from soroush_sched.cluster.servers import Cluster
from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice_count
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import split_table

# Under the keys of scontrol.
SINFO_COLUMNS = {
    "nodename": ("NODELIST", "HOSTNAMES"),
    "cpus": ("CPUS(A/I/O/T)",),
    "realmemory": ("MEMORY",),
    "gres": (),
    "partitions": ("PARTITION",),
    "features": ("AVAIL_FEATURES", "ACTIVE_FEATURES"),
    "state": (),
    "nodes": (),
}
SINFO_HEADINGS = (*SINFO_COLUMNS, *chain(*SINFO_COLUMNS.values()))
_JSON_KEYS = {
    "name": "nodename",
    "effective_cpus": "cpuefctv",
    "real_memory": "realmemory",
    "specialized_memory": "memspeclimit",
}
_OUT_OF_SERVICE = re.compile(r"(?<![a-z_])(down|drain|drng|fail|inval|maint)", re.IGNORECASE)
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Record:
    """One of Slurm's lists of `Key=Value`, with its keys in lower case."""

    place: str
    fields: Mapping[str, str]

    @classmethod
    def of(cls, place: str, pairs: Mapping[str, str]) -> "Record":
        return cls(place, {key.lower(): value for key, value in pairs.items()})

    def value(self, parse: Callable[[str], _Value], *keys: str) -> _Value:
        """The value of the first of the keys that is there."""
        key = next((key for key in keys if key in self.fields), keys[0])
        try:
            return parse(self.fields.get(key, ""))
        except ValueError as error:
            raise InputError(f"{self.place}: {key} {self.fields[key][:80]!r} {error}") from None

    def machines(self) -> list[Machine]:
        gres = self.value(slurm_text.parse_gres, "gres")
        state = self.fields.get("state", "")
        each = Machine(
            self.place,
            "",
            slurm_text.by_type(gres) | {"": gres.get("gres/gpu", 0.0)},
            self._cpus(),
            self._memory_gib(),
            self.value(lambda text: slurm_text.split_list(text.replace("*", "")), "partitions"),
            self.value(slurm_text.split_list, "availablefeatures", "features"),
            slurm_text.gres_total(gres, "shard"),
            out_of_service=bool(_OUT_OF_SERVICE.search(state)),
            installed=not state.upper().startswith("FUT"),
        )
        return [replace(each, name=name) for name in self.value(slurm_text.expand_hosts, "nodename")]

    def _cpus(self) -> float:
        cpus = self.value(slurm_text.parse_amount, "cpuefctv", "cputot", "cpus")
        layout = ("sockets",) if "sockets" in self.fields else ("boards", "socketsperboard")
        parts = [self.value(slurm_text.parse_amount, key) for key in (*layout, "corespersocket", "threadspercore")]
        given = [part for part in parts if not math.isnan(part)]
        cpus = cpus if not math.isnan(cpus) else math.prod(given) if given else math.inf
        if "cpuefctv" in self.fields:
            return cpus
        # Slurm keeps these for the system. A CPU is a thread, unless the node counts only its cores.
        if listed := self.fields.get("cpuspeclist"):
            return cpus - self.value(lambda _: len(slurm_text.expand_hosts(f"[{listed}]")), "cpuspeclist")
        cores, threads = self.value(slurm_text.parse_amount, "corespeccount"), parts[-1]
        return cpus - (cores if cores > 0 else 0) * (threads if threads > 1 and cpus >= math.prod(given) else 1)

    def _memory_gib(self) -> float:
        reserved = self.value(slurm_text.parse_gibibytes, "memspeclimit")
        memory_gib = self.value(slurm_text.parse_gibibytes, "realmemory") - (reserved if reserved > 0 else 0)
        # A node whose memory was never configured has 1 MiB, and Slurm then does not schedule by memory.
        return memory_gib if memory_gib > slurm_text.parse_gibibytes("1") else math.inf


def read_scontrol(text: str, source: str) -> Cluster:
    records = [Record.of(f"{source}, line {line}", pairs) for line, pairs in slurm_text.records(text, "NodeName")]
    for record in records:
        if "realmemory" not in record.fields or "state" not in record.fields:
            raise InputError(f"{record.place}: the node's record is cut short; run scontrol show nodes again")
    return schedulable_cluster([machine for record in records for machine in record.machines()], source)


def read_scontrol_json(nodes: Any, source: str) -> Cluster:
    if not isinstance(nodes, list) or not all(isinstance(node, dict) and "gres" in node for node in nodes):
        raise InputError(f"{source}: these are not Slurm's nodes; for a list of your own, name it 'servers'")
    machines = []
    for number, node in enumerate(nodes, start=1):
        pairs = {_JSON_KEYS.get(key, key): _json_text(value) for key, value in node.items() if value is not None}
        machines += Record.of(f"{source}, node {number}", pairs).machines()
    return schedulable_cluster(machines, source)


def _json_text(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def read_sinfo(sheet: Sheet, header: Header) -> Cluster:
    table = split_table(sheet, header)
    table = replace(table, header=header.without_repeats()).named(SINFO_COLUMNS)
    table.require("nodename", "gres", remedy="run sinfo --Node --format '%N|%c|%m|%G|%P|%f|%T'")
    table.refuse_cut_cells(("nodename", "gres", "partitions", "features"))
    table.refuse(table.text("gres") == "", "gres", "is blank; write (null) for a node without GPUs")
    for name in filter(table.__contains__, ("cpus", "realmemory")):
        table.refuse(table.labels(name) == "", name, "is missing; run sinfo again")
    cells = {name: table.text(name) for name in table.positions}
    machines: dict[str, Machine] = {}
    unalike: set[str] = set()
    for row in range(len(table)):
        fields = {name: column[row] for name, column in cells.items()}
        # For nodes that differ, sinfo shows the least with a plus sign. Of A/I/O/T, the last is the total.
        amounts = {name: fields.get(name, "").rpartition("/")[2] for name in ("cpus", "realmemory")}
        record = Record(table.where(row), fields | {name: text.rstrip("+") for name, text in amounts.items()})
        listed = record.machines()
        if "nodes" in table and record.value(slurm_text.parse_amount, "nodes") > len(listed):
            raise InputError(f"{record.place}: the list has fewer nodes than NODES says; run sinfo with --Node")
        if any(text.endswith("+") for text in amounts.values()):
            unalike.update(machine.name for machine in listed)
        for machine in listed:
            machines[machine.name] = _merged(machines.get(machine.name, machine), machine, machine.name in unalike)
    assumption = "share a row with others and take the least CPUs and memory among them; run sinfo with --Node"
    notice_count(sheet.source, len(unalike), len(machines), "nodes", assumption)
    return schedulable_cluster(list(machines.values()), sheet.source)


def _merged(earlier: Machine, again: Machine, least_shown: bool) -> Machine:
    """sinfo repeats a node for each of its partitions."""
    sizes = [(machine.cpus, machine.memory_gib) for machine in (earlier, again)]
    if earlier.gpus != again.gpus or (sizes[0] != sizes[1] and not least_shown):
        raise InputError(f"{again.place}: an earlier row gives {again.name!r} other resources; keep one")
    return replace(
        earlier,
        cpus=max(earlier.cpus, again.cpus),
        memory_gib=max(earlier.memory_gib, again.memory_gib),
        partitions=earlier.partitions + again.partitions,
    )


def schedulable_cluster(machines: list[Machine], source: str) -> Cluster:
    partitioned = any(machine.partitions for machine in machines)
    usable = [machine for machine in machines if machine.installed and (machine.partitions or not partitioned)]
    assumption = "are in no partition, or not installed yet, so they run no jobs and are left out"
    notice_count(source, len(machines) - len(usable), len(machines), "nodes", assumption)
    return to_cluster(usable, source)
