"""The result of a run, and its folder on disk."""

import json
import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from soroush_sched.errors import InputError
from soroush_sched.files.text import check_writable, read_json, write_atomically
from soroush_sched.files.write import read_own_csv, write_csv

FORMAT = "soroush-sched result"
FORMAT_VERSION = 2
INDEX = "result.json"
TABLES = ("jobs", "usage", "allocations", "timeline", "teams", "holdings")
_ADDED_TABLES = {
    "teams": "team jobs gpu_hours avg_jct avg_wait p99_wait work entitled received received_fairness worst_received",
    "holdings": "team start end held entitled",
}
_ADDED_FIGURES = ("avg_wait", "p99_wait", "received_fairness", "worst_received", "preemptions_per_job", "worst_part")
_TEXT_COLUMNS = ("job_id", "job_type", "team", "server", "gpu_type")


def blank_table(name: str) -> pd.DataFrame:
    """One of the tables that version 1 lacks, with no rows."""
    return pd.DataFrame(columns=_ADDED_TABLES[name].split(), dtype=float).astype({"team": str})


@dataclass(frozen=True, eq=False)
class Result:
    summary: dict[str, Any]
    config: dict[str, Any]
    jobs: pd.DataFrame
    usage: pd.DataFrame
    allocations: pd.DataFrame
    timeline: pd.DataFrame
    teams: pd.DataFrame = field(default_factory=lambda: blank_table("teams"))
    holdings: pd.DataFrame = field(default_factory=lambda: blank_table("holdings"))

    def __repr__(self) -> str:
        return f"<Result of {self.summary['policy']}: {self.summary['jobs_completed']:,} jobs completed>"

    def save(self, folder: str | Path) -> None:
        """Write the tables and then the index, so that a folder with an index is always a whole result."""
        folder = Path(folder)
        check_result_folder(folder)
        staging = folder / f".{os.urandom(8).hex()}.partial"
        try:
            for name in TABLES:
                write_csv(getattr(self, name), staging / f"{name}.csv")
            index = {
                "format": FORMAT,
                "version": FORMAT_VERSION,
                "summary": self.summary,
                "config": self.config,
            }
            write_atomically(staging / INDEX, json.dumps(index, indent=1, default=float) + "\n")
            (folder / INDEX).unlink(missing_ok=True)
            for name in (*(f"{table}.csv" for table in TABLES), INDEX):
                os.replace(staging / name, folder / name)
        except OSError as error:
            raise InputError(f"cannot write {folder}: {error.strerror}; choose another folder") from error
        except InputError as error:  # the staging folder's name would mean nothing to the user
            raise InputError(str(error).replace(str(staging), str(folder))) from None
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def check_result_folder(folder: Path) -> None:
    """Refuse to replace files that are not an earlier result's, such as a user's own jobs.csv."""
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"cannot write {folder}: a file is in the way; choose another folder")
    check_writable(folder, folder)
    if (folder / INDEX).exists():
        ours = _saved_tables(read_index(folder))
    else:  # a staging folder marks a save of ours that was cut short
        ours = TABLES if any(folder.glob(".*.partial")) else ()
    for name in TABLES:
        if name not in ours and (folder / f"{name}.csv").exists():
            raise InputError(f"{folder} has a {name}.csv that saving would replace; choose another folder")


def _saved_tables(index: dict[str, Any]) -> tuple[str, ...]:
    return tuple(name for name in TABLES if index["version"] > 1 or name not in _ADDED_TABLES)


def read_index(folder: str | Path) -> dict[str, Any]:
    """A saved result's `summary` and `config`, without its tables."""
    path = Path(folder) / INDEX
    if not path.is_file():
        raise InputError(f"{folder} has no {INDEX}; give a folder that --out wrote")
    index = read_json(path)
    if not isinstance(index, dict) or index.get("format") != FORMAT or not {"summary", "config"} <= set(index):
        raise InputError(f"{path} is not a saved result; give another folder")
    if index.get("version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path} has format version {index.get('version')!r}; upgrade soroush-sched to read it")
    if index["version"] == 1:
        mechanism = "ideal" if index["config"]["settings"]["ideal"] else "rounds"
        index["summary"] = {**index["summary"], **dict.fromkeys(_ADDED_FIGURES), "mechanism": mechanism}
    return index


def read_result(folder: str | Path) -> Result:
    index = read_index(folder)
    tables = {name: read_own_csv(Path(folder) / f"{name}.csv", _TEXT_COLUMNS) for name in _saved_tables(index)}
    result = Result(index["summary"], index["config"], **tables)
    if index["version"] == 1:
        _add_waits(result)
    return result


def _add_waits(result: Result) -> None:
    """Version 1 holds enough to tell the waits, but not what jobs were entitled to."""
    jobs = result.jobs
    jobs["wait"] = (jobs["jct"] - jobs["run_seconds"]).clip(lower=0)
    jobs["received"] = jobs["finish_time_fairness"] = result.allocations["worst_part"] = float("nan")
    finished = jobs[jobs["measured"].astype(bool) & jobs["jct"].notna()]
    if len(finished):
        result.summary["avg_wait"] = float(finished["wait"].mean())
        result.summary["p99_wait"] = float(finished["wait"].quantile(0.99))
        result.summary["preemptions_per_job"] = float(finished["preemptions"].mean())
