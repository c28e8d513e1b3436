"""Lists of servers in CSV, TOML or JSON. Alibaba's node list is one of them."""

import math
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from soroush_sched.cluster import slurm_nodes
from soroush_sched.cluster.servers import MAX_SERVERS, NO_GPU, Cluster, Server
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.files.names import fold
from soroush_sched.files.sheet import Sheet
from soroush_sched.files.table import Table, read_table
from soroush_sched.files.text import parse_json

SERVER_FIELDS = {
    "name": ("server", "node", "host", "hostname", "sn"),
    "gpu_type": ("gpu_model", "model"),
    "gpus": ("num_gpus", "gpu_count", "gpu"),
    "cpus": ("cpu", "cores"),
    "cpu_milli": (),
    "memory_gib": ("mem_gib",),
    "memory_mib": (),
}
_FIELDS = {**SERVER_FIELDS, "count": ()}
_BY_ALIAS = {fold(alias): name for name, others in _FIELDS.items() for alias in (name, *others)}
_TEXT_FIELDS = ("name", "gpu_type")
_SMALL_UNITS = {"cpus": ("cpu_milli", 1000), "memory_gib": ("memory_mib", 1024)}

Entry = tuple[str, dict[str, Any]]
"""Where an entry is in its file, and the fields that it gives."""


def read_servers(path: str | Path) -> Cluster:
    sheet = Sheet.open(path)
    if re.search(r"^\s*NodeName=", sheet.text, re.MULTILINE):
        return slurm_nodes.read_scontrol(sheet)
    servers: dict[str, Server] = {}
    unnamed: dict[str, int] = {}
    for place, fields in _entries(sheet):
        count = fields.get("count", 1)
        if type(count) not in (int, float) or not 0 <= count <= MAX_SERVERS - len(servers) or count % 1:
            raise InputError(f"{place}: count is {count!r}; give a whole number, {MAX_SERVERS:,} in all at most")
        for name in _names(fields, int(count), unnamed):
            if name in servers:
                raise InputError(f"{place}: an earlier server is also named {name!r}; give each its own name")
            servers[name] = make_server(name, fields, place)
    if not servers:
        raise InputError(f"{path} lists no servers; add at least one")
    return Cluster(tuple(servers.values()))


def make_server(name: str, fields: dict[str, Any], place: str) -> Server:
    if "gpus" not in fields:
        raise InputError(f"{place}: gpus is missing; give the server's number of GPUs, or 0 for none")
    limits = {field: fields[field] for field in _SMALL_UNITS if field in fields}
    for field, (small, per_unit) in _SMALL_UNITS.items():
        if field not in fields and small in fields:
            # Server refuses whatever is not a plausible number.
            scalable = type(fields[small]) in (int, float) and abs(fields[small]) < 1e300
            limits[field] = fields[small] / per_unit if scalable else fields[small]
    try:
        return Server(name, fields.get("gpu_type", ""), fields["gpus"], **limits)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def table_entries(table: Table) -> Iterator[Entry]:
    """The server fields that each row fills in."""
    columns = {
        name: (table.text(name) if name in _TEXT_FIELDS else table.numbers(name)).tolist()
        for name in _FIELDS
        if name in table
    }
    for row in range(len(table)):
        yield table.where(row), {name: cells[row] for name, cells in columns.items() if _given(cells[row])}


def _given(value: object) -> bool:
    return value not in ("", None) and not (isinstance(value, float) and math.isnan(value))


def _names(fields: dict[str, Any], count: int, unnamed: dict[str, int]) -> list[str]:
    if "name" in fields:
        name = str(fields["name"])
        return [name] if count == 1 else [f"{name}-{index}" for index in range(count)]
    prefix = str(fields.get("gpu_type", NO_GPU)).strip().lower()
    first = unnamed.get(prefix, 0)
    unnamed[prefix] = first + count
    return [f"{prefix}-{index}" for index in range(first, first + count)]


def _entries(sheet: Sheet) -> Iterator[Entry]:
    suffix = Path(sheet.source.lower().removesuffix(".gz")).suffix
    if suffix == ".toml" or re.search(r"^\s*(\[\[\s*servers\s*\]\]|servers\s*=)", sheet.text[:4096], re.MULTILINE):
        return _document_entries(_parse_toml(sheet), sheet.source)
    if suffix == ".json" or re.match(r"\s*(\{|\[\s*[{\]])", sheet.text):
        return _document_entries(parse_json(sheet.text, sheet.source), sheet.source)
    table = read_table(sheet, _FIELDS, required=["gpus"])
    for header in table.other_headers():
        if fold(header) in ("memory", "mem", "ram") and "memory_gib" not in table and "memory_mib" not in table:
            raise InputError(f"{sheet.source}: column {header!r} has no unit; name it memory_gib or memory_mib")
    table.warn_of_other_columns(_FIELDS)
    return table_entries(table)


def _parse_toml(sheet: Sheet) -> dict[str, Any]:
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", sheet.text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{sheet.source}: not valid TOML: {error}; correct it there") from None


def _document_entries(document: Any, source: str) -> Iterator[Entry]:
    entries = document.get("servers") if isinstance(document, dict) else document
    if not isinstance(entries, list):
        raise InputError(f'{source} has no list of servers; write [[servers]] tables or {{"servers": [...]}}')
    for number, entry in enumerate(entries, start=1):
        place = f"{source}, server {number}"
        if not isinstance(entry, dict):
            raise InputError(f"{place}: expected fields such as gpu_type and gpus, not {entry!r:.40}")
        for key in entry:
            if fold(key) not in _BY_ALIAS:
                raise InputError(f"{place}: {unknown_name('field', key, _FIELDS)}")
        if len({_BY_ALIAS[fold(key)] for key in entry}) < len(entry):
            raise InputError(f"{place}: two of {', '.join(entry)} mean the same; keep one")
        fields = {
            _BY_ALIAS[fold(key)]: value.strip() if isinstance(value, str) else value for key, value in entry.items()
        }
        yield place, {name: value for name, value in fields.items() if value not in ("", None)}
