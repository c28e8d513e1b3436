"""A file of servers, recognised from its content: our CSV, TOML or JSON, Slurm's, or Kubernetes'."""

import re
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from soroush_sched.cluster import kubernetes, slurm_nodes
from soroush_sched.cluster.machines import Machine, to_cluster
from soroush_sched.cluster.server_fields import FIELDS, UNITS, Entry, make_machine, table_entries
from soroush_sched.cluster.servers import MAX_SERVERS, NO_GPU, Cluster
from soroush_sched.cluster.slurm_conf import read_slurm_conf
from soroush_sched.errors import InputError
from soroush_sched.files import slurm_text
from soroush_sched.files.mapping import ColumnsLike, mapped_table, parse_columns
from soroush_sched.files.names import fold, named_unit, unescape, unknown_column
from soroush_sched.files.notices import notice_count
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Table, split_table
from soroush_sched.files.text import parse_json, parse_toml
from soroush_sched.files.unread import refuse_unread_format

_OWN_HEADINGS = (*FIELDS, *chain(*FIELDS.values()))
_KUBECTL_HEADINGS = ("ROLES", "AGE")
_BY_ALIAS = {fold(alias): name for name, others in FIELDS.items() for alias in (name, *others)}
_LIKELY_HEADINGS = {"gpus": "gpu|card|accel", "cpus": "cpu|core|thread"}
_NOT_A_COUNT = "mem|ram|type|model|name|product|used|free"


def read_servers(path: str | Path, columns: ColumnsLike | None = None) -> Cluster:
    sheet = Sheet.open(path).uncoloured()
    refuse_unread_format(sheet)
    if columns is not None:
        mapping = parse_columns(columns, FIELDS, "the cluster's mapping")
        if not isinstance(mapping, dict):
            raise InputError(f"the mapping for {path} is not a list of ours=theirs, such as gpus=cards")
        return _from_table(_with_blank_gpus_as_none(mapped_table(sheet, mapping, FIELDS, UNITS)))
    source, text = sheet.source, sheet.whole_text()
    suffix = Path(source.lower().removesuffix(".gz")).suffix
    if suffix == ".toml" or re.search(r"^\s*(\[\[\s*servers\s*\]\]|servers\s*=)", text[:4096], re.MULTILINE):
        return _from_document(parse_toml(text, source), source)
    if suffix == ".json" or re.match(r"\s*(\{|\[\s*[{\]])", text):
        return _from_document(parse_json(text, source), source)
    if re.search(r"(?:^|[\r\n])[ \t]*(NodeName|PartitionName|ClusterName)[ \t]*=", text, re.IGNORECASE):
        return slurm_nodes.read_scontrol(text, source) if "CPUTot=" in text else read_slurm_conf(text, source)
    header = sheet.find_header([*_OWN_HEADINGS, *slurm_nodes.SINFO_HEADINGS, *_KUBECTL_HEADINGS])
    if header is None:
        remedy = _how_to_map(source, sheet.first_row())
        raise InputError(f"{source}, line 1: found no header that names a 'gpus' column; {remedy}")
    if any(map(header.has, ("GRES", "NODELIST"))) and not any(map(header.has, ("gpus", *FIELDS["gpus"]))):
        return slurm_nodes.read_sinfo(sheet, header)
    if header.has(*_KUBECTL_HEADINGS) and not any(map(header.has, ("gpus", *FIELDS["gpus"]))):
        raise InputError(f"{source} does not show the nodes' GPUs; run kubectl get nodes -o json")
    return _from_table(split_table(sheet, header).named(FIELDS))


def _from_table(table: Table) -> Cluster:
    table.require("gpus", remedy=_how_to_map(table.sheet.source, table.header))
    table.warn_of_other_columns(name for name in FIELDS if name != "memory")
    return _from_entries(table_entries(table), table.sheet.source)


def _with_blank_gpus_as_none(table: Table) -> Table:
    """Other inventories leave the GPUs of a CPU-only machine blank."""
    if "gpus" not in table:
        return table
    gpus = table.numbers("gpus")
    blank = np.isnan(gpus)
    notice_count(table.sheet.source, int(blank.sum()), len(table), "rows", "have a blank for gpus, which is read as 0")
    return replace(table, computed={**table.computed, "gpus": np.where(blank, 0, gpus)})


def _how_to_map(source: str, header: Header) -> str:
    """What to type. A column is proposed only if it is the one likely count, and has no unit."""
    headings = [unescape(name) for name in header.names]
    counts = [name for name in headings if not named_unit(name) and not re.search(_NOT_A_COUNT, name.casefold())]
    mapping = {"gpus": "YOUR_COLUMN"}
    for ours, pattern in _LIKELY_HEADINGS.items():
        likely = [name for name in counts if re.search(pattern, name.casefold())]
        if len(likely) == 1 and fold(likely[0]) not in _BY_ALIAS:
            mapping[ours] = likely[0]
    typed = source + ":" + ",".join(f"{ours}={theirs}" for ours, theirs in mapping.items())
    return f"rename one, or map columns after the file's name, as in -c {shlex.quote(typed)}"


def _from_document(document: Any, source: str) -> Cluster:
    if isinstance(document, dict) and "servers" not in document:
        if kubernetes.is_node_list(document):
            return kubernetes.read_nodes(document, source)
        if "nodes" in document:
            return slurm_nodes.read_scontrol_json(document["nodes"], source)
    return _from_entries(_document_entries(document, source), source)


def _from_entries(entries: Iterable[Entry], source: str) -> Cluster:
    machines: dict[str, Machine] = {}
    unnamed: dict[str, int] = {}
    for place, fields in entries:
        count = fields.get("count", 1)
        if type(count) not in (int, float) or not 0 <= count <= MAX_SERVERS - len(machines) or count % 1:
            raise InputError(f"{place}: count is {count!r}; give a whole number, {MAX_SERVERS:,} in all at most")
        names = _names(fields, int(count), unnamed, place)
        if not names:
            continue
        alike = make_machine(names[0], fields, place)
        for name in names:
            machine = replace(alike, name=name)
            machines[name] = _with_more_gpus(machines[name], machine) if name in machines else machine
        if len(machines) > MAX_SERVERS:
            break  # the refusal follows
    return to_cluster(list(machines.values()), source)


def _with_more_gpus(earlier: Machine, again: Machine) -> Machine:
    """A machine has a row for each type of GPU in it. Its CPUs and memory are on one of them, or repeated."""
    if not (earlier.gpus and again.gpus) or earlier.gpus.keys() & again.gpus.keys():
        raise InputError(f"{again.place}: an earlier server is also named {again.name!r}; give each its own name")
    limits = {name: (getattr(earlier, name), getattr(again, name)) for name in ("cpus", "memory_gib")}
    for name, both in limits.items():
        if min(both) < max(both) < float("inf"):
            raise InputError(f"{again.place}: an earlier row gives {again.name!r} other {name}; give its total in each")
    return replace(
        earlier,
        gpus=earlier.gpus | again.gpus,
        partitions=earlier.partitions + again.partitions,
        features=earlier.features + again.features,
        **{name: min(both) for name, both in limits.items()},
    )


def _names(fields: dict[str, Any], count: int, unnamed: dict[str, int], place: str) -> list[str]:
    if "name" not in fields:
        prefix = str(fields.get("gpu_type") or NO_GPU).strip().lower()
        first = unnamed.get(prefix, 0)
        unnamed[prefix] = first + count
        return [f"{prefix}-{index}" for index in range(first, first + count)]
    name = str(fields["name"])
    if not re.search(r"\[\d+[-,][\d,-]*\d\]", name):
        return [name] if count == 1 else [f"{name}-{index}" for index in range(count)]
    try:
        hosts = slurm_text.expand_hosts(name)
    except ValueError as error:
        raise InputError(f"{place}: the name {name[:80]!r} {error}") from None
    if count not in (1, len(hosts)):
        raise InputError(f"{place}: {name} names {len(hosts):,} servers, but count is {count:,}; leave count out")
    return hosts


def _document_entries(document: Any, source: str) -> Iterator[Entry]:
    entries = document.get("servers") if isinstance(document, dict) else document
    if not isinstance(entries, list):
        raise InputError(f'{source} has no list of servers; write [[servers]] tables or {{"servers": [...]}}')
    for number, entry in enumerate(entries, start=1):
        place = f"{source}, server {number}"
        if not isinstance(entry, dict):
            raise InputError(f"{place}: expected fields such as gpu_type and gpus, not {entry!r:.40}")
        for key in entry:
            if _BY_ALIAS.get(fold(key), "memory") == "memory":
                known = [name for name in FIELDS if name != "memory"]
                raise InputError(f"{place}: {unknown_column('field', key, known)}")
        if len({_BY_ALIAS[fold(key)] for key in entry}) < len(entry):
            raise InputError(f"{place}: two of {', '.join(entry)} mean the same; keep one")
        fields = {
            _BY_ALIAS[fold(key)]: value.strip() if isinstance(value, str) else value for key, value in entry.items()
        }
        yield place, {name: value for name, value in fields.items() if value not in ("", None)}
