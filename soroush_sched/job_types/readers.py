"""Throughput files: Gavel's JSON, a plain CSV, and ElasticFlow's CSV or a folder of those."""

import math
import os
import re
import warnings
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from soroush_sched.errors import InputError, InputWarning, unknown_name
from soroush_sched.files.names import fold
from soroush_sched.files.notices import notice
from soroush_sched.files.numbers import is_missing
from soroush_sched.files.sheet import Sheet
from soroush_sched.files.table import Table, read_table
from soroush_sched.files.text import parse_json
from soroush_sched.job_types.throughputs import ThroughputTable

_SPANNING = re.compile(r"[\s_-]+unconsolidated$")
_GAVEL_KEY = re.compile(r"""\(\s*(['"])(.+)\1\s*,\s*([1-9]\d{0,8})\s*\)""")
_COLUMNS = {
    "job_type": ("model",),
    "workers": ("gpus", "num_gpus", "scale_factor"),
    "global_batch_size": (),
}
_GPU_MODEL = re.compile(r"(?:[a-z]|rtx|gtx|mi|gh|gb)\d+[a-z]*(?:-.*)?", re.IGNORECASE)
_GAVEL_SHAPE = """{"v100": {"('job type', 1)": {"null": steps per second}}}"""


def read_throughputs(path: str | Path) -> ThroughputTable:
    """Read a throughput table, recognising its layout from its content."""
    if Path(path).is_dir():
        return _from_elasticflow(_tables_in(Path(path)), str(path))
    sheet = Sheet.open(path)
    if re.match(r"\s*[{\[]", sheet.text) or Path(path).suffix.lower() == ".json":
        return _from_gavel(parse_json(sheet.whole_text(), sheet.source), sheet.source)
    table = read_table(sheet, _COLUMNS)
    if "global_batch_size" in table and "job_type" not in table:
        return _from_elasticflow([table], sheet.source)
    return _from_plain(table)


class _Collector:
    """Gathers speeds one GPU type at a time, as both JSON and CSV hold them."""

    def __init__(self, names: list[str], source: str) -> None:
        self.source = source
        names = [name.strip().lower() for name in names]
        self.gpu_types = [name for name in names if not _SPANNING.search(name)]
        self.alone, self.spanning, self.pairs = (self._unmeasured() for _ in range(3))

    def _unmeasured(self) -> dict[Any, list[float]]:
        return defaultdict(lambda: [math.nan] * len(self.gpu_types))

    def place(self, name: str) -> tuple[dict[Any, list[float]], int]:
        """Where the speeds under the header or key `name` go."""
        gpu_type, spans = _SPANNING.subn("", name.strip().lower())
        if gpu_type not in self.gpu_types:
            problem = unknown_name("GPU type", gpu_type, self.gpu_types)
            raise InputError(f"{self.source}: {name!r} needs the speeds within one server too: {problem}")
        return self.spanning if spans else self.alone, self.gpu_types.index(gpu_type)

    def table(self) -> ThroughputTable:
        return ThroughputTable(self.gpu_types, self.alone, self.spanning, self.pairs, self.source)


def _from_gavel(document: Any, source: str) -> ThroughputTable:
    collector = _Collector(list(_members(document, source)), source)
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
    match = _GAVEL_KEY.fullmatch(key.strip())
    return (match[2], int(match[3])) if match else None


def _speed(value: Any, place: str) -> float:
    if type(value) not in (int, float) or not 0 <= value < 1e300:
        raise InputError(f"{place}: {value!r} is not a speed; give steps per second, or 0 if it cannot run")
    return float(value)


def _from_plain(table: Table) -> ThroughputTable:
    table.require("job_type", "workers")
    table.refuse(table.text("job_type") == "", "job_type", "is blank; name the job type")
    keys = list(zip(table.text("job_type"), _counts(table, "workers"), strict=True))
    _refuse_repeats(table, keys, "job_type")
    gpu_types = [name for name in table.other_headers() if not _holds_remarks(table, name)]
    collector = _Collector(gpu_types, table.sheet.source)
    for name in gpu_types:
        speeds, column = collector.place(name)
        for key, speed in zip(keys, _speed_column(table, name), strict=True):
            speeds[key][column] = speed
    return collector.table()


def _holds_remarks(table: Table, name: str) -> bool:
    cells = [cell for cell in table.named({name: ()}).text(name) if not is_missing(cell)]
    remarks = bool(cells) and not any(re.search(r"\d", cell) for cell in cells)
    if remarks:
        message = f"{table.sheet.source}: the column {name!r} holds no speeds, so it is not a GPU type"
        warnings.warn(message, InputWarning, stacklevel=2)
    return remarks


def _tables_in(folder: Path) -> list[Table]:
    """ElasticFlow has a folder for each GPU type, such as throughputs_A100, with a file for each model."""
    found = [path for parent in (folder, *folder.glob("throughputs_*")) for path in parent.glob("*")]
    paths = sorted(path for path in found if re.fullmatch(r"[^.].*\.csv(\.gz)?", path.name, re.IGNORECASE))
    if not paths:
        raise InputError(f"{folder} is a folder without ElasticFlow's CSV files; name a file of throughputs")
    return [read_table(path, _COLUMNS, required=["global_batch_size"]) for path in paths]


def _from_elasticflow(tables: list[Table], source: str) -> ThroughputTable:
    names = [_elasticflow_names(table.sheet.source) for table in tables]
    if len(set(names)) < len(names):
        raise InputError(f"{source} has two files for one model on one GPU type; keep one")
    collector = _Collector(list(dict.fromkeys(gpu_type for gpu_type, _ in names)), source)
    for table, (gpu_type, model) in zip(tables, names, strict=True):
        speeds, column = collector.place(gpu_type)
        job_types = [f"{model} (batch size {size})" for size in _counts(table, "global_batch_size")]
        _refuse_repeats(table, job_types, "global_batch_size")
        for name in table.other_headers():
            if not re.fullmatch(r"[1-9]\d{0,8}", name):
                raise InputError(f"{table.header_place}: the column {name!r} is not a worker count; remove it")
            # ElasticFlow leaves a cell blank where the batch does not fit or cannot be divided.
            for job_type, speed in zip(job_types, np.nan_to_num(_speed_column(table, name)), strict=True):
                speeds[job_type, int(name)][column] = speed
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


def _counts(table: Table, name: str) -> list[int]:
    counts = table.numbers(name)
    whole = (counts >= 1) & (counts < 1e9) & (counts == np.floor(counts))
    table.refuse(~whole, name, "is not a count; give a whole number of 1 or more")
    return counts.astype(int).tolist()


def _speed_column(table: Table, name: str) -> np.ndarray:
    # Every column is named, so that any of them can show which decimal mark the file uses.
    table = table.named({fold(other): () for other in table.other_headers()})
    speeds = table.numbers(fold(name))
    problem = "is not a speed; give steps per second, or 0 if it cannot run"
    table.refuse((speeds < 0) | np.isinf(speeds), fold(name), problem)
    return speeds


def _refuse_repeats(table: Table, keys: list, name: str) -> None:
    first_rows: dict[object, int] = {}
    repeated = [first_rows.setdefault(key, row) != row for row, key in enumerate(keys)]
    table.refuse(repeated, name, "repeats the speeds of an earlier row; keep one of them")
