"""The fields that describe a server, in a list of servers or in the event of one that joins."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from soroush_sched.cluster.kubernetes import parse_quantity
from soroush_sched.cluster.machines import Machine
from soroush_sched.cluster.servers import Server
from soroush_sched.errors import InputError
from soroush_sched.files.mapping import COUNTS, GIBIBYTES, Units
from soroush_sched.files.numbers import is_missing
from soroush_sched.files.table import Table

SERVER_FIELDS = {
    "name": ("server", "node", "host", "hostname", "sn", "node_name"),
    "gpu_type": ("gpu_model", "model", "gpu_product"),
    "gpus": ("num_gpus", "gpu_count", "gpu"),
    "cpus": ("cpu", "cores"),
    "cpu_milli": (),
    "memory_gib": ("mem_gib",),
    "memory_mib": (),
    "partitions": (),
    "features": (),
}
FIELDS = {**SERVER_FIELDS, "count": (), "memory": ("mem", "ram")}
"""`memory` is for a table whose cells each have a unit."""
UNITS: dict[str, Units] = {"gpus": COUNTS, "cpus": COUNTS, "memory_gib": GIBIBYTES, "count": {}}

_TEXT_FIELDS = ("name", "gpu_type", "partitions", "features")
_SMALL_UNITS = {"cpus": ("cpu_milli", 1000), "memory_gib": ("memory_mib", 1024)}
_NONE = "<none>"  # kubectl's blank

Entry = tuple[str, dict[str, Any]]
"""Where an entry is in its file, and the fields that it gives."""


def make_server(name: str, fields: dict[str, Any], place: str) -> Server:
    if "gpus" not in fields:
        raise InputError(f"{place}: gpus is missing; give the server's number of GPUs, or 0 for none")
    details = {field: fields[field] for field in _SMALL_UNITS if field in fields}
    for field, (small, per_unit) in _SMALL_UNITS.items():
        if field not in fields and small in fields:
            # Server refuses whatever is not a plausible number.
            scalable = type(fields[small]) in (int, float) and abs(fields[small]) < 1e300
            details[field] = fields[small] / per_unit if scalable else fields[small]
    for field in ("partitions", "features"):
        names = fields.get(field, ())
        details[field] = re.findall(r"[^\s,;|]+", names) if isinstance(names, str) else names
    try:
        return Server(name, fields.get("gpu_type", ""), fields["gpus"], **details)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def make_machine(name: str, fields: dict[str, Any], place: str) -> Machine:
    server = make_server(name, fields, place)
    gpus: dict[str, float] = {"" if server.gpu_type == _NONE else server.gpu_type: server.gpus} if server.gpus else {}
    return Machine(place, name, gpus, server.cpus, server.memory_gib, server.partitions, server.features)


def table_entries(table: Table) -> Iterator[Entry]:
    """The server fields that each row fills in."""
    columns = {name: _column(table, name) for name in FIELDS if name in table and name != "memory"}
    if "memory" in table and "memory_gib" not in table and "memory_mib" not in table:
        columns["memory_gib"] = _memory_with_units(table)
    for row in range(len(table)):
        cells = {name: column.item(row) for name, column in columns.items()}
        yield table.where(row), {name: cell for name, cell in cells.items() if _given(cell)}


def _column(table: Table, name: str) -> np.ndarray:
    cells = table.text(name)
    if name == "name":
        return cells
    if name in _TEXT_FIELDS:
        return np.where((cells == _NONE) & (name == "gpu_type"), cells, table.labels(name))
    if name == "cpus" and any(re.fullmatch(r"\d+m", cell) for cell in cells):
        return table.parsed(name, _quantity)
    return np.where((cells == _NONE) & (name == "gpus"), 0.0, table.numbers(name))


def _memory_with_units(table: Table) -> np.ndarray:
    bare = table.parsed("memory", lambda cell: cell[-1:].isdigit(), bool)
    problem = "has no unit; write it as 512Gi, or in the header name it memory_gib or memory_mib"
    # Among amounts with units, Kubernetes writes some in plain bytes.
    table.refuse(bare & (bare.all() or table.parsed("memory", _quantity) < 2**30), "memory", problem)
    return table.parsed("memory", _quantity) / 2**30


def _quantity(cell: str) -> float:
    return math.nan if is_missing(cell) else parse_quantity(cell)


def _given(value: object) -> bool:
    return value not in ("", None) and not (isinstance(value, float) and math.isnan(value))
