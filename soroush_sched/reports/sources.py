"""Results in any of the forms that plots and reports take: objects, or the folders that hold them."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from soroush_sched.errors import InputError
from soroush_sched.experiments.sweep import folder as sweeps
from soroush_sched.experiments.sweep.folder import Sweep
from soroush_sched.experiments.sweep.grid import name_cluster, run_labels
from soroush_sched.experiments.sweep.table import finished_run, interval_table, run_table
from soroush_sched.simulator.result import INDEX, Result, read_result

Source: TypeAlias = Result | Sweep | Mapping[str, Result] | str | Path
Results: TypeAlias = Source | Iterable[Source]


class Gathered(NamedTuple):
    results: dict[str, Result]
    sweeps: list[Sweep]


def gather(sources: Results) -> Gathered:
    """Results go by their policy's name. Where that repeats, their folder or position is added."""
    found = list(_flatten(sources))
    if not found:
        raise InputError("there are no results; give at least one")
    singles = [(name, origin, each) for name, origin, each in found if isinstance(each, Result)]
    names = [name for name, _, _ in singles]
    results = {
        name if names.count(name) == 1 else f"{name} ({origin or position})": result
        for position, (name, origin, result) in enumerate(singles, 1)
    }
    return Gathered(results, [each for _, _, each in found if isinstance(each, Sweep)])


def named_results(sources: Results) -> dict[str, Result]:
    """A sweep stands for the results that it shows by default."""
    results, found = gather(sources)
    return gather([results, *(each.results() for each in found)]).results if found else results


def table_over_seeds(sources: Results) -> pd.DataFrame:
    results, found = gather(sources)
    tables = [each.runs for each in found] + ([_as_runs(list(results.values()))] if results else [])
    runs = pd.concat(tables, ignore_index=True)
    if runs.duplicated(["cluster", "workload", "policy", "seed"]).any():
        raise InputError("two results have the same policy, workload, cluster and seed; plot them apart")
    return interval_table(runs)


def form_a_grid(results: Mapping[str, Result]) -> bool:
    """Whether separate results differ only as the runs of one sweep do, so that averaging them is sound."""
    rest, mechanisms = set(), set()
    for each in results.values():
        settings = each.config["settings"] | {"seed": 0}
        mechanisms.add((each.summary["policy"], settings.pop("mechanism", None), settings.pop("lease", None)))
        rest.add(repr((settings, each.config["throughputs"]["sha256"], _job_mix(each))))
    if len(mechanisms) > len({each.summary["policy"] for each in results.values()}):  # each may have one of its own
        return False
    runs = _as_runs(list(results.values()))
    return len(rest) == 1 and not runs.duplicated(["cluster", "workload", "policy", "seed"]).any()


def _job_mix(result: Result) -> list[object]:
    return [result.config["workload"].get(name) for name in ("multi_gpu", "multi_priority", "fixed_duration")]


def _as_runs(results: list[Result]) -> pd.DataFrame:
    labels = [run_labels(each.config, name_cluster(each.config["cluster"]), each.summary["policy"]) for each in results]
    return run_table([finished_run(each.summary) | own for each, own in zip(results, labels, strict=True)])


def _flatten(source: object) -> Iterator[tuple[str, str, Result | Sweep]]:
    """Each with its name, and the folder that it came from."""
    if isinstance(source, Result):
        yield source.summary["policy"], "", source
    elif isinstance(source, Sweep):
        yield "", "", source
    elif isinstance(source, str | Path):
        yield from ((name, str(source), each) for saved in _read(Path(source)) for name, _, each in _flatten(saved))
    elif isinstance(source, Mapping):
        yield from ((str(name), "", each) for name, value in source.items() for _, _, each in _flatten(value))
    elif isinstance(source, Iterable) and not isinstance(source, pd.DataFrame):
        yield from (found for each in source for found in _flatten(each))
    else:
        raise InputError(f"cannot plot a {type(source).__name__}; give results, a sweep, or a folder that holds them")


def _read(folder: Path) -> list[Result | Sweep]:
    if (folder / sweeps.INDEX).is_file():
        return [Sweep(folder)]
    indexes = [folder / INDEX] if (folder / INDEX).is_file() else sorted(folder.glob(f"[!.]*/{INDEX}"))
    if not indexes:
        raise InputError(f"{folder} holds no saved results; give a folder that --out wrote")
    return [read_result(index.parent) for index in indexes]
