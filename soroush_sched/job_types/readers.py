"""Throughputs from a file or a DataFrame: Gavel's JSON, a table, and ElasticFlow's CSV or a folder of those."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soroush_sched.errors import InputError
from soroush_sched.files.notices import notice
from soroush_sched.files.sheet import Sheet
from soroush_sched.files.table import Table, read_table
from soroush_sched.files.text import parse_json
from soroush_sched.files.write import csv_text
from soroush_sched.job_types.cells import cannot_run, read_speeds
from soroush_sched.job_types.collector import Collector
from soroush_sched.job_types.finding import find_table, title_of
from soroush_sched.job_types.headings import Heading
from soroush_sched.job_types.layouts import counts, from_table
from soroush_sched.job_types.throughputs import ThroughputTable

_GAVEL_KEY = re.compile(r"""\(\s*(['"])(.+)\1\s*,\s*([1-9]\d{0,8})\s*\)""")
_GPU_MODEL = re.compile(r"(?:[a-z]|rtx|gtx|mi|gh|gb)\d+[a-z]*(?:-.*)?", re.IGNORECASE)
_GAVEL_SHAPE = """{"v100": {"('job type', 1)": {"null": steps per second}}}"""
_BATCH_SIZE = {"global_batch_size": ()}


def read_throughputs(path: str | Path | pd.DataFrame) -> ThroughputTable:
    """Read a throughput table from a file or a DataFrame, recognising its layout from its content."""
    if isinstance(path, pd.DataFrame):
        return _from_frame(path, "the DataFrame of throughputs")
    if Path(path).is_dir():
        return _from_elasticflow(_tables_in(Path(path)), str(path))
    sheet = Sheet.open(path).uncoloured()
    # A Markdown page may open with a link, and a title with a bracket.
    if re.match(r"\s*(?:{|\[(?!!|[^\W\d]))", sheet.text) or Path(path).suffix.lower() == ".json":
        return _from_json(parse_json(sheet.whole_text(), sheet.source), sheet.source)
    table, title = find_table(sheet)
    if table.header.has(*_BATCH_SIZE) and "job_type" not in table and "gpu_type" not in table:
        return _from_elasticflow([table.named(_BATCH_SIZE)], sheet.source)
    return from_table(table, title)


def _from_frame(frame: pd.DataFrame, source: str) -> ThroughputTable:
    if frame.empty:
        raise InputError(f"{source} is empty; give at least one job type and one GPU type")
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        repeated = set(frame.index.names) <= set(frame.columns)
        frame = frame.reset_index(
            drop=repeated, names=[name or "" for name in frame.index.names], allow_duplicates=True
        )
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in frame.columns]
    return from_table(*find_table(Sheet(source, csv_text(frame.set_axis(names, axis="columns")))))


def _from_json(document: Any, source: str) -> ThroughputTable:
    """Gavel's layout, or a table as pandas saves it: a list of rows, or an object for each column."""
    parts = list(document.values()) if isinstance(document, dict) else document
    if isinstance(parts, list) and parts and all(isinstance(part, dict) and part for part in parts):
        members = [member for part in parts for member in part.items()]
        if not any(isinstance(value, dict | list) or key.startswith("(") for key, value in members):
            return _from_frame(pd.DataFrame(document), source)
    return _from_gavel(document, source)


def _from_gavel(document: Any, source: str) -> ThroughputTable:
    collector = Collector(list(_members(document, source)), source)
    for name, jobs in document.items():
        speeds, column = collector.place(name)
        for key, entry in _members(jobs, f"{source}, under {name!r}").items():
            place = f"{source}, under {name!r} and {key!r}"
            job_type, workers = _job_key(key, place)
            speeds[job_type, workers][column] = _speed(_members(entry, place).get("null"), place)
            if speeds is collector.alone:
                for other_type, speed in _pair_speeds(entry, workers, place):
                    collector.pairs[job_type, other_type, workers][column] = speed
    return collector.table()


def _pair_speeds(entry: dict[str, Any], workers: int, place: str) -> list[tuple[str, float]]:
    speeds = []
    for key, both in entry.items():
        if key == "null":
            continue
        other_type, other_workers = _job_key(key, place)
        if not isinstance(both, list) or len(both) != 2:
            raise InputError(f"{place}: the pair with {key} needs two speeds; write [mine, theirs]")
        mine, theirs = _speed(both[0], place), _speed(both[1], place)
        if other_workers == workers and mine > 0 and theirs > 0:
            speeds.append((other_type, mine))
    return speeds


def _members(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{place}: expected an object; the layout is {_GAVEL_SHAPE}")
    return value


def _job_key(key: str, place: str) -> tuple[str, int]:
    parsed = _parse_key(key)
    if parsed is None:
        raise InputError(f"{place}: {key!r} is not a job type and worker count; the layout is {_GAVEL_SHAPE}")
    return parsed


@lru_cache(maxsize=4096)
def _parse_key(key: str) -> tuple[str, int] | None:
    key = key.strip()
    if key and key[0] not in "([":
        return key, 1  # Gavel's older files have no worker counts
    match = _GAVEL_KEY.fullmatch(key)
    return (match[2], int(match[3])) if match else None


def _speed(value: Any, place: str) -> float:
    if isinstance(value, str) and cannot_run(value):
        return 0.0
    if type(value) not in (int, float) or not 0 <= value < 1e300:
        raise InputError(
            f"{place}: {value!r} is not a speed; "
            "give steps per second, or 0 if it cannot run, or leave the entry out if it was not measured"
        )
    return float(value)


def _tables_in(folder: Path) -> list[Table]:
    """ElasticFlow has a folder for each GPU type, such as throughputs_A100, with a file for each model."""
    found = [path for parent in (folder, *folder.glob("throughputs_*")) for path in parent.glob("*")]
    paths = sorted(path for path in found if re.fullmatch(r"[^.].*\.csv(\.gz)?", path.name, re.IGNORECASE))
    if not paths:
        raise InputError(f"{folder} is a folder without ElasticFlow's CSV files; name a file of throughputs")
    return [read_table(path, _BATCH_SIZE, required=["global_batch_size"]) for path in paths]


def _from_elasticflow(tables: list[Table], source: str) -> ThroughputTable:
    names = [_elasticflow_names(table.sheet.source) for table in tables]
    if len(set(names)) < len(names):
        raise InputError(f"{source} has two files for one model on one GPU type; keep one")
    collector = Collector(list(dict.fromkeys(gpu_type for gpu_type, _ in names)), source)
    for table, (gpu_type, model) in zip(tables, names, strict=True):
        speeds, column = collector.place(gpu_type)
        job_types = [f"{model} (batch size {size})" for size in counts(table, "global_batch_size")]
        repeated = pd.Series(job_types).duplicated().to_numpy()
        table.refuse(repeated, "global_batch_size", "repeats the speeds of an earlier row; keep one of them")
        headings = {}
        for name in table.other_headers():
            heading = Heading.of(name)
            if not re.fullmatch(r"[1-9]\d{0,8}", heading.name):
                raise InputError(
                    f"{table.header_place}: the column {name!r} is not a worker count, as in ElasticFlow's layout; "
                    "if it is a GPU type, add the columns job_type and workers, and otherwise remove it"
                )
            headings[table.named({name: ()}).positions[name]] = heading
        workers = {at: [int(heading.name)] * len(table) for at, heading in headings.items()}
        for at, found in read_speeds(table, headings, title_of(table), workers).items():
            # ElasticFlow leaves a cell blank where the batch does not fit or cannot be divided.
            for job_type, count, speed in zip(job_types, workers[at], np.nan_to_num(found), strict=True):
                speeds[job_type, count][column] = speed
    return collector.table()


def _elasticflow_names(source: str) -> tuple[str, str]:
    """The GPU type and the model, from throughputs_A100/bert.csv or from A100_bert.csv."""
    path = Path(os.path.abspath(source))
    stem = re.sub(r"(\.(csv|tsv|txt))?(\.gz)?$", "", path.name, count=1, flags=re.IGNORECASE)
    prefix, _, model = stem.partition("_")
    if model and _GPU_MODEL.fullmatch(prefix) and not path.parent.name.lower().startswith("throughputs_"):
        return prefix.lower(), model
    if folder := re.fullmatch("throughputs_(.+)", path.parent.name.lower()):
        return folder[1], model if prefix.lower() == folder[1] and model else stem
    remedy = "put it in a folder like throughputs_A100, or call it like A100_resnet50.csv"
    if not prefix or not model:
        raise InputError(f"{source}: this layout takes its names from the file's; {remedy}")
    notice(source, f"the GPU type was taken from the file's name as {prefix!r}; if that is wrong, {remedy}")
    return prefix.lower(), model
