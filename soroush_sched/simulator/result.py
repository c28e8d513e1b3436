"""The result of a run, and its folder on disk."""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from soroush_sched.errors import InputError
from soroush_sched.files.text import check_writable, read_json, write_atomically
from soroush_sched.files.write import read_own_csv, write_csv

FORMAT = "soroush-sched result"
FORMAT_VERSION = 1
INDEX = "result.json"
TABLES = ("jobs", "usage", "allocations", "timeline")
_TEXT_COLUMNS = ("job_id", "job_type", "team", "server", "gpu_type")


@dataclass(frozen=True, eq=False)
class Result:
    summary: dict[str, Any]
    config: dict[str, Any]
    jobs: pd.DataFrame
    usage: pd.DataFrame
    allocations: pd.DataFrame
    timeline: pd.DataFrame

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
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def check_result_folder(folder: Path) -> None:
    """Refuse to replace files that are not an earlier result's, such as a user's own jobs.csv."""
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"cannot write {folder}: a file is in the way; choose another folder")
    check_writable(folder, folder)
    if (folder / INDEX).exists():
        read_index(folder)
    elif not any(folder.glob(".*.partial")):  # which would mark a save of ours that was cut short
        for name in TABLES:
            if (folder / f"{name}.csv").exists():
                raise InputError(f"{folder} has a {name}.csv that saving would replace; choose another folder")


def read_index(folder: str | Path) -> dict[str, Any]:
    """A saved result's `summary` and `config`, without its tables."""
    path = Path(folder) / INDEX
    if not path.is_file():
        raise InputError(f"{folder} has no {INDEX}; give a folder that --out wrote")
    index = read_json(path)
    if not isinstance(index, dict) or index.get("format") != FORMAT or not {"summary", "config"} <= set(index):
        raise InputError(f"{path} is not a saved result; give another folder")
    if index.get("version") != FORMAT_VERSION:
        raise InputError(f"{path} has format version {index.get('version')!r}; upgrade soroush-sched to read it")
    return index


def read_result(folder: str | Path) -> Result:
    index = read_index(folder)
    tables = (read_own_csv(Path(folder) / f"{name}.csv", _TEXT_COLUMNS) for name in TABLES)
    return Result(index["summary"], index["config"], *tables)
