"""A cluster from Slurm's own descriptions of its nodes."""

import math
import re
from collections.abc import Callable, Mapping
from typing import TypeVar

from soroush_sched.cluster.machines import UNTYPED, Machine, to_cluster
from soroush_sched.cluster.servers import Cluster
from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice_count
from soroush_sched.files.sheet import Sheet

_OUT_OF_SERVICE = re.compile(r"(?<![a-z_])(down|drain|drng|fail|inval|maint)", re.IGNORECASE)
_Value = TypeVar("_Value")


def read_scontrol(sheet: Sheet) -> Cluster:
    """The output of `scontrol show nodes`."""
    machines = []
    for line, record in slurm_text.records(sheet.text, "NodeName"):
        fields = {key.lower(): value for key, value in record.items()}
        machines += _machines(f"{sheet.source}, line {line}", fields)
    return _cluster(machines, sheet.source)


def _machines(place: str, fields: Mapping[str, str]) -> list[Machine]:
    """The nodes that one record describes, given its keys in lower case."""

    def value(parse: Callable[[str], _Value], *keys: str) -> _Value:
        key = next((key for key in keys if key in fields), keys[0])
        try:
            return parse(fields.get(key, ""))
        except ValueError as error:
            raise InputError(f"{place}: {key} {fields[key][:80]!r} {error}") from None

    gres = value(slurm_text.parse_gres, "gres")
    gpus = slurm_text.by_type(gres) | {UNTYPED: gres.get("gres/gpu", 0.0)}
    cpus = value(slurm_text.parse_amount, "cpuefctv", "cputot", "cpus")
    reserved = value(slurm_text.parse_gibibytes, "memspeclimit")
    memory_gib = value(slurm_text.parse_gibibytes, "realmemory") - (reserved if reserved > 0 else 0)
    # A node whose memory was never configured has 1 MiB, and Slurm then does not schedule by memory.
    has_memory = memory_gib > slurm_text.parse_gibibytes("1")
    state = fields.get("state", "")
    return [
        Machine(
            place,
            name,
            gpus,
            math.inf if math.isnan(cpus) else cpus,
            memory_gib if has_memory else math.inf,
            () if state.upper().startswith("FUT") else value(slurm_text.split_list, "partitions"),
            value(slurm_text.split_list, "availablefeatures", "features", "feature"),
            slurm_text.gres_total(gres, "shard"),
            bool(_OUT_OF_SERVICE.search(state)),
        )
        for name in value(slurm_text.expand_hosts, "nodename")
    ]


def _cluster(machines: list[Machine], source: str) -> Cluster:
    usable = [machine for machine in machines if machine.partitions] or machines
    assumption = "are in no partition, or not installed yet, so they run no jobs and are left out"
    notice_count(source, len(machines) - len(usable), len(machines), "nodes", assumption)
    return to_cluster(usable, source)
