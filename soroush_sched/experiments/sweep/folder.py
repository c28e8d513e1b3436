"""A sweep's folder: the list of its runs, what became of each, and its two tables."""

import json
import re
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from soroush_sched.errors import InputError, OverloadError, RunError, unknown_name
from soroush_sched.experiments.sweep import table
from soroush_sched.files.text import read_json, write_atomically
from soroush_sched.files.write import write_csv
from soroush_sched.parallel.identity import code_identity
from soroush_sched.parallel.worker import Outcome
from soroush_sched.simulator.result import Result, read_index, read_result

INDEX, RUNS_CSV, SUMMARY_CSV, RUNS = "sweep.json", "runs.csv", "summary.csv", "runs"
FORMAT, FORMAT_VERSION = "soroush-sched sweep", 1


class Sweep:
    """`table` has a row for each cluster, workload and policy, and `runs` one for each seed of those."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        index = _read_index(self.folder)
        self.modelled: bool = index["modelled"]
        self.runs: pd.DataFrame = table.run_table([read_record(self.folder, run["key"]) | run for run in index["runs"]])
        self.table: pd.DataFrame = table.interval_table(self.runs)

    def __repr__(self) -> str:
        return f"<Sweep: {(self.runs['status'] == table.DONE).sum():,} of {len(self.runs):,} runs done>"

    def results(
        self, *, cluster: str | None = None, workload: str | None = None, seed: int | None = None
    ) -> dict[str, Result]:
        """Each policy's result on one workload. By default it is the heaviest that most policies finished."""
        results = {}
        for run in runs_to_show(self.runs, cluster=cluster, workload=workload, seed=seed).to_dict("records"):
            result = read_result(self.folder / RUNS / run["key"])
            # A policy's file may have moved since the run was saved.
            results[run["policy"]] = replace(result, summary=result.summary | {"policy": run["policy"]})
        return results


def runs_to_show(runs: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    for column, value in wanted.items():
        if value is not None:
            if not (runs[column] == value).any():
                raise InputError(unknown_name(column, value, runs[column].astype(str)))
            runs = runs[runs[column] == value]
    done = runs[runs["status"] == table.DONE].sort_values(["jobs_per_hour", "num_jobs"], ascending=False, kind="stable")
    return max((group for _, group in done.groupby(["cluster", "workload", "seed"], sort=False)), key=len, default=done)


def start_folder(folder: Path, runs: Sequence[dict[str, Any]], modelled: bool) -> None:
    """The list of runs is written first, so that a sweep can be read while it is under way."""
    if (folder / INDEX).exists():
        _read_index(folder)
    for name in (RUNS_CSV, SUMMARY_CSV):
        if (folder / name).exists() and not (folder / INDEX).exists():
            raise InputError(f"{folder} has a {name} that the sweep would replace; choose another folder")
    index = {"format": FORMAT, "version": FORMAT_VERSION, "code": code_identity(), "modelled": modelled, "runs": runs}
    write_atomically(folder / INDEX, json.dumps(index, indent=1, default=float) + "\n")
    for name in (RUNS_CSV, SUMMARY_CSV):
        (folder / name).unlink(missing_ok=True)


def saved_by_other_code(folder: Path) -> bool:
    return (folder / INDEX).is_file() and _read_index(folder).get("code") != code_identity()


def save_tables(sweep: Sweep) -> None:
    write_csv(sweep.runs, sweep.folder / RUNS_CSV)
    write_csv(sweep.table, sweep.folder / SUMMARY_CSV)


def save_outcome(folder: Path, key: str, outcome: Outcome, timeout: float | None) -> None:
    place, error = folder / RUNS / key, outcome.error
    if error is None:
        shutil.rmtree(place, ignore_errors=True)  # what a kill in the middle of a save left
        outcome.value.save(place)
        place.with_suffix(".json").unlink(missing_ok=True)
        return
    traceback = "".join(getattr(error, "__notes__", ()))
    # One with a traceback is the policy's own, such as a socket's.
    timed_out = isinstance(error, TimeoutError) and timeout is not None and not traceback
    ours = timed_out or isinstance(error, InputError | RunError)
    status = table.OVERLOADED if isinstance(error, OverloadError) else table.FAILED
    record = {
        "status": table.TIMED_OUT if timed_out else status,
        "message": str(error) if ours else f"{type(error).__name__}: {error}",
        "timeout": timeout,
        "traceback": traceback,
    }
    write_atomically(place.with_suffix(".json"), json.dumps(record, indent=1, default=float) + "\n")


def read_record(folder: Path, key: str) -> dict[str, Any]:
    """A run's status, with its summary or its error. One whose files are damaged has simply not been run."""
    place = folder / RUNS / key
    try:
        if place.is_dir():
            return table.finished_run(read_index(place)["summary"])
        record = read_json(place.with_suffix(".json"))
        return {name: record[name] for name in ("status", "message", "timeout")}
    except (InputError, KeyError, TypeError):
        return {"status": table.PENDING}


def _read_index(folder: Path) -> dict[str, Any]:
    index = read_json(folder / INDEX)
    if not isinstance(index, dict) or index.get("format") != FORMAT:
        raise InputError(f"{folder / INDEX} is not a saved sweep; give another folder")
    if index.get("version") != FORMAT_VERSION:
        raise InputError(f"{folder / INDEX} has format version {index.get('version')!r}; upgrade soroush-sched")
    runs = index.get("runs")
    if "modelled" not in index or not isinstance(runs, list) or not runs or not all(map(_is_run, runs)):
        raise InputError(f"{folder / INDEX} is damaged; remove it and the two CSV files, and run the sweep again")
    return index


def _is_run(run: object) -> bool:
    if not isinstance(run, dict) or not {*table.POINT, "seed", "key"} <= set(run):
        return False
    return isinstance(run["key"], str) and re.fullmatch("[0-9a-f]+", run["key"]) is not None
