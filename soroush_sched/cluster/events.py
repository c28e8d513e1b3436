"""A file of the times at which servers fail, return and join."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from soroush_sched.cluster.server_fields import SERVER_FIELDS, make_server, table_entries
from soroush_sched.cluster.servers import EVENT_KINDS, NO_FEATURE, Cluster, Server, ServerEvent
from soroush_sched.errors import InputError, unknown_name
from soroush_sched.files.table import read_table

_COLUMNS = {
    "time": ("seconds",),
    "event": ("kind",),
    "server": ("name", *SERVER_FIELDS["name"]),
    **{name: others for name, others in SERVER_FIELDS.items() if name != "name"},
}


def read_events(path: str | Path, cluster: Cluster) -> tuple[ServerEvent, ...]:
    """The events in order of time, checked against the servers that are up at each."""
    table = read_table(path, _COLUMNS, required=["time", "server", "event"])
    table.warn_of_other_columns(_COLUMNS)
    times = table.seconds("time")
    table.refuse(~np.isfinite(times) | (times < 0), "time", "is not a time; give seconds on the trace's clock")
    order = np.argsort(times, kind="stable")
    table = table.take(order)
    servers = {server.name: server for server in cluster.servers}
    parts: dict[str, list[str]] = {}  # the servers of each machine that has several types of GPU
    for server in cluster.servers:
        if server.host not in servers:
            parts.setdefault(server.host, []).append(server.name)
    down: set[str] = set()
    events = []
    rows = zip(times[order].tolist(), table.text("event"), table.text("server"), table_entries(table), strict=True)
    for time, event, name, (place, fields) in rows:
        kind = event.lower()
        for each in parts.get(name, [name]):
            if problem := _inconsistency(kind, each, servers, down):
                raise InputError(f"{place}: {problem}")
            if kind == "join":
                servers[each] = make_server(each, fields, place)
            else:
                down ^= {each}
            events.append(ServerEvent(time, kind, servers[each]))
    return tuple(events)


def with_joining(cluster: Cluster, events: Sequence[ServerEvent]) -> Cluster:
    """Every server that will ever be up, as if one file had listed them all."""
    present, joining = cluster.servers, tuple(event.server for event in events if event.kind == "join")
    if not joining:
        return cluster
    # Where any server names its features, one that names none has none, and admits no job with a constraint.
    if any(server.features for server in present):
        joining = _with_known_features(joining)
    elif any(server.features for server in joining):
        present, joining = _with_known_features(present), _with_known_features(joining)
    return replace(cluster, servers=present + joining)


def _with_known_features(servers: tuple[Server, ...]) -> tuple[Server, ...]:
    return tuple(server if server.features else replace(server, features=(NO_FEATURE,)) for server in servers)


def _inconsistency(kind: str, name: str, servers: dict[str, Server], down: set[str]) -> str | None:
    if kind not in EVENT_KINDS:
        return unknown_name("event", kind, EVENT_KINDS)
    if kind == "join":
        return f"{name!r} joins but is already in the cluster; use a new name, or 'return'" if name in servers else None
    if name not in servers:
        return unknown_name("server", name, servers)
    if kind == "fail" and name in down:
        return f"{name!r} fails while it is down; add its return before this time"
    if kind == "return" and name not in down:
        return f"{name!r} returns while it is up; add its failure before this time"
    return None
