"""A site's words, from what `scontrol show` and `sacctmgr show` print."""

import contextlib
import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from soroush_sched.errors import InputError, unknown_name
from soroush_sched.files import slurm_text
from soroush_sched.files.notices import notice, notice_count
from soroush_sched.files.sheet import Sheet
from soroush_sched.files.table import Table, read_table
from soroush_sched.slurm import unmodelled
from soroush_sched.slurm.private_data import HIDDEN_KEY, tell_of_hidden
from soroush_sched.slurm.site import DEFAULTS, OTHERS, ROOT, Association, Partition, Qos, Site, Words

Record = dict[str, str]

_ASSOCIATION_COLUMNS = {
    **dict.fromkeys(("Cluster", "Account", "User", "Partition", "Priority", "GrpJobs", "GrpTRES", "MaxJobs"), ()),
    "ParentName": ("Par Name",),
    "Share": ("Shares", "Fairshare"),
    "DefaultQOS": ("Def QOS",),
}
_QOS_COLUMNS = {
    **dict.fromkeys(("Name", "Priority", "Flags", "UsageFactor", "GrpTRES", "GrpJobs"), ()),
    **{f"Max{what}PU": (f"Max{what}PerUser",) for what in ("TRES", "Jobs")},
    **{f"Max{what}PA": (f"Max{what}PerAccount",) for what in ("TRES", "Jobs")},
}
_FREE_TEXT = re.compile(r"(?<=\s)(Reason|Comment|Extra)=.*")
_IF_ABSENT = {
    "config.txt": "the model's default priorities and timers",
    "partitions.txt": "partitions of equal priority",
    "associations.txt": "equal shares, and no limits on accounts",
    "qos.txt": "no QOS priorities or limits",
}


def absent_files(folder: Path) -> list[str]:
    return [name for name in _IF_ABSENT if not (folder / name).exists()]


def read_site(folder: Path, time_zero: datetime | None = None) -> dict[str, Any]:
    """The words of an export. `time_zero` is that of its jobs' clock."""
    sheets = {name: Sheet.open(folder / name) for name in (*_IF_ABSENT, "nodes.txt") if (folder / name).exists()}
    for name in absent_files(folder):
        notice(str(folder), f"there is no {name}, so these are assumed: {_IF_ABSENT[name]}")
    words: dict[str, Any] = read_config(sheets["config.txt"]) if "config.txt" in sheets else {}
    cluster, booted = words.pop("ClusterName", ""), words.pop("BOOT_TIME", "")
    if hidden := words.get(OTHERS, {}).get(HIDDEN_KEY):
        tell_of_hidden(str(folder), hidden)
    if time_zero is not None:
        words["TimeZero"] = slurm_text.parse_time(time_zero.isoformat())
        with contextlib.suppress(ValueError):  # it only sets the phase of the timers
            words["BootedAt"] = slurm_text.parse_time(booted or "0")
    readers: dict[str, Callable[[Sheet], Words]] = {
        "partitions.txt": lambda sheet: {"Partitions": read_partitions(sheet)},
        "associations.txt": lambda sheet: {"Associations": read_associations(sheet, cluster)},
        "qos.txt": lambda sheet: {"QOS": read_qos(sheet)},
        "nodes.txt": _read_nodes,
    }
    for name, read in readers.items():
        words |= read(sheets[name]) if name in sheets else {}
    return words


def read_config(sheet: Sheet) -> dict[str, Any]:
    """Of `scontrol show config`, the settings that may bear on scheduling."""
    settings: Record = {}
    for number, line in enumerate(sheet.text.splitlines(), start=1):
        name, equals, value = line.partition("#")[0].partition("=")
        if name.strip() and equals:
            key, value = unmodelled.CONFIG.spelled(name.strip()), value.strip()
            settings[key] = "" if value == "(null)" else value
            if key in DEFAULTS:
                _check(f"{sheet.source}, line {number}", Site.parse, {key: settings[key]})
    if "SchedulerType" not in settings and "PriorityType" not in settings:
        raise InputError(f"{sheet.source} names no SchedulerType; save the output of `scontrol show config` in it")
    config: dict[str, Any] = {}
    for key, value in unmodelled.CONFIG.kept(settings).items():
        is_known = key in unmodelled.CONFIG.modelled or key in unmodelled.CONFIG_KEYS
        (config if is_known else config.setdefault(OTHERS, {}))[key] = value
    return config


def read_partitions(sheet: Sheet) -> list[Record]:
    partitions = []
    for line, record in slurm_text.records(sheet.text, "PartitionName"):
        partitions.append(unmodelled.PARTITION.kept(record))
        _check(f"{sheet.source}, line {line}", Partition.of, partitions[-1])
    if not partitions:
        raise InputError(f"{sheet.source} has no PartitionName; save the output of `scontrol show partitions` in it")
    return partitions


def read_associations(sheet: Sheet, cluster: str = "") -> list[Record]:
    """Of `sacctmgr -P show assoc`, the rows of one cluster. The tree is in ParentName, or in the indentation."""
    table = read_table(sheet, _ASSOCIATION_COLUMNS, ("Account", "User", "Share"))
    clusters = table.parsed("Cluster", str.lower, object)
    if len(set(clusters)) > 1:
        own = clusters == cluster.lower()
        if not own.any():
            raise InputError(f"{sheet.source} has several clusters; export it with cluster=NAME")
        notice_count(sheet.source, int((~own).sum()), len(table), "rows", f"are not of {cluster}, and are left out")
        table = table.take(own)
    records = _records(table, Association.of)
    if not any("ParentName" in record for record in records):
        _add_parents(table, records)
    seen, accounts = set(), {ROOT} | {record["Account"].lower() for record in records}
    for row, record in enumerate(records):
        if record.get("ParentName", ROOT).lower() not in accounts:
            raise InputError(f"{table.where(row)}: {unknown_name('parent account', record['ParentName'], accounts)}")
        record.pop("Cluster", None)
        key = tuple(record.get(name, "").lower() for name in ("Account", "User", "Partition"))
        if key in seen:
            raise InputError(f"{table.where(row)}: an earlier row has the same account and user; remove one")
        seen.add(key)
    return records


def read_qos(sheet: Sheet) -> list[Record]:
    return _records(read_table(sheet, _QOS_COLUMNS, ("Name", "Priority")), Qos.of)


def _records(table: Table, parse: Callable[[Words], object]) -> list[Record]:
    """The cells that are not blank. Columns that we do not know are kept, to be listed as not modelled."""
    if len(table) == 0:
        notice(table.sheet.source, "there are no rows under the header, so none of its shares or limits is applied")
    others = {name.strip(): at for at, name in enumerate(table.header.names) if at not in table.positions.values()}
    table = table.at({name: at for name, at in others.items() if name} | dict(table.positions))
    columns = {name: table.text(name) for name in table.positions}
    records = [{name: cells[row] for name, cells in columns.items() if cells[row]} for row in range(len(table))]
    for row, record in enumerate(records):
        _check(table.where(row), parse, record)
    return records


def _add_parents(table: Table, records: list[Record]) -> None:
    """`sacctmgr show assoc tree` indents each account under its parent."""
    cells = [table.row(row)[table.positions["Account"]] for row in range(len(table))]
    depths = [len(cell) - len(cell.lstrip()) for cell in cells]
    above: list[tuple[int, str]] = []
    for depth, record in zip(depths, records, strict=True):
        if "User" not in record:
            above = [(indent, name) for indent, name in above if indent < depth]
            record["ParentName"] = above[-1][1] if above else ROOT
            above.append((depth, record["Account"]))
    with_users = {ROOT} | {record["Account"] for record in records if "User" in record}
    empty = [record["Account"] for record in records if record["Account"] not in with_users]
    if empty and len(set(depths)) == 1:
        notice(
            table.sheet.source,
            f"no row has a ParentName, so every account is taken to be directly under root, although "
            f"{empty[0]!r} has no users of its own and may be a parent; add ParentName to sacctmgr's format",
        )


def _read_nodes(sheet: Sheet) -> Words:
    """The weights, unless all nodes have the same, and the nodes that have something that is not modelled."""
    weights: Record = {}
    unusual = []
    for line, record in slurm_text.records(_FREE_TEXT.sub("", sheet.text), "NodeName"):
        record = unmodelled.NODE.kept(record)
        own = dict.fromkeys(slurm_text.expand_hosts(record["NodeName"]), record.get("Weight", "1"))
        weights |= own
        if record.get("Weight", "1") != "1":
            _check(f"{sheet.source}, line {line}", Site.parse, {"NodeWeights": own})
        if left_out := {key: value for key, value in record.items() if key not in unmodelled.NODE.modelled}:
            unusual.append({"NodeName": record["NodeName"]} | left_out)
    if not weights:
        notice(sheet.source, "this is not the output of `scontrol show nodes`, so all nodes have the same Weight")
    return {"NodeWeights": weights if len(set(weights.values())) > 1 else {}} | ({"Nodes": unusual} if unusual else {})


def _check(place: str, parse: Callable[[Words], object], record: Words) -> None:
    try:
        parse(record)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
