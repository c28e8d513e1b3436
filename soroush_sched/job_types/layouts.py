"""A table of throughputs in any layout. A row's first cells and a column's header together say what a figure is for.

| Layout     | A row names           | A header names                  |
| wide       | a job type            | a GPU type                      |
| long       | a job type and a GPU  | the measure, or a worker count  |
| transposed | a GPU type            | a job type                      |
"""

from collections import defaultdict
from collections.abc import Collection
from functools import partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from soroush_sched.errors import InputError
from soroush_sched.files.names import fold, unescape
from soroush_sched.files.notices import notice
from soroush_sched.files.table import Table
from soroush_sched.job_types.cells import UNIT_COLUMNS, cannot_run, cells_of, holds_text, read_speeds
from soroush_sched.job_types.collector import Collector
from soroush_sched.job_types.gpus import looks_like_gpu, recognise
from soroush_sched.job_types.headings import Heading, split_workers
from soroush_sched.job_types.modelled import typical_speed
from soroush_sched.job_types.throughputs import ThroughputTable, fastest_gpu
from soroush_sched.job_types.units import HOW_TO_STATE, stated_units, time_named_in

_BATCH_SIZE = {"batch_size": ("global_batch_size", "batch", "bs")}
_IMPLAUSIBLE_SPEEDUP = 10
"""A column of an unknown name with figures this many times any GPU's is more likely a size than a speed."""


class _Key(NamedTuple):
    job_type: str
    workers: int
    gpu_type: str


def from_table(table: Table, title: str, gpu_types: Collection[str] = ()) -> ThroughputTable:
    """`title` is the text around the table, which may state the unit. Headers in `gpu_types` are surely GPUs."""
    read_with_gpus = partial(from_table, table, title)
    for name in sorted(gpu_types):
        notice(table.sheet.source, f"the column {name!r} is read as speeds after all, since the cluster has such GPUs")
    names = {at: unescape(name) for at, name in enumerate(table.header.names) if fold(name)}
    headings = {at: Heading.of(name, name.strip().lower() in gpu_types) for at, name in names.items()}
    table = _with_key_columns(table, headings)
    # The corner of a table is another place for its unit.
    title = "\n".join([title, *(table.heading(name) for name in table.positions)])
    headings = {at: each for at, each in headings.items() if at not in table.positions.values()}
    unitless = [at for at, each in headings.items() if each.unit is None or each.may_end_in_name]
    could_be_gpus = {headings[at].text.strip().lower() for at in unitless if not holds_text(table, at)}
    headings = _speed_columns(table, headings, title)
    keys = _with_batch_sizes(table, _keys(table, headings))
    _refuse_repeats(table, keys)
    speeds = read_speeds(table, headings, title, {at: [key.workers for key in keys[at]] for at in keys})
    if "job_type" in table and "gpu_type" in table and len(speeds) == 1:
        # A log of benchmarks leaves the figure out, and gives the reason in another column.
        [figures] = speeds.values()
        figures[np.isnan(figures) & [any(map(cannot_run, table.row(row))) for row in range(len(table))]] = 0

    listed = dict.fromkeys(key.gpu_type for column in keys.values() for key in column)
    collector = Collector(list(listed), table.sheet.source)
    for at, column in keys.items():
        for key, speed in zip(column, speeds[at], strict=True):
            collected, position = collector.place(key.gpu_type)
            collected[key.job_type, key.workers][position] = speed
    found = collector.table()
    _warn_of_names_spelt_alike(found)
    rows = np.array(list(collector.alone.values()))
    if "gpu_type" not in table:
        found._other_headers, found._read_with_gpus = (could_be_gpus - set(listed)) | set(gpu_types), read_with_gpus
        _choose_plausible_reference(found, rows, gpu_types)
    if not any(unit and unit.seconds for unit in (*stated_units(title), *(each.unit for each in headings.values()))):
        _warn_if_like_times(found, rows, title)
    return found


def counts(table: Table, name: str) -> list[int]:
    numbers = table.numbers(name)
    whole = (numbers >= 1) & (numbers < 1e9) & (numbers == np.floor(numbers))
    table.refuse(~whole, name, "is not a count; give a whole number of 1 or more")
    return numbers.astype(int).tolist()


def _with_key_columns(table: Table, headings: dict[int, Heading]) -> Table:
    """The columns of job types and GPU types are known by their headers, or else by their cells."""
    found = dict(table.positions)
    texts = [at for at in range(len(table.columns)) if holds_text(table, at)]
    # A model may be called t100, so under a header such as "model" it takes a GPU that we know.
    jobs_at = found.get("job_type")
    naming_gpus = [at for at in texts if _names_gpus(cells_of(table, at), surely=at == jobs_at)]
    named = found.pop("gpu_type", None)
    others = [each for at, each in headings.items() if at not in (named, *found.values(), *texts)]
    has_measure = any(not each.name for each in others)
    is_gpu = recognise if jobs_at is None or jobs_at in naming_gpus else looks_like_gpu
    if not any(is_gpu(each.name) and not each.is_property for each in others):
        # Figures under "gpu" are its speeds, and a "device" may be a remark such as "cuda".
        says_gpu = named in texts and ("job_type" not in found or "gpu" in fold(headings[named].text))
        if named is not None and (has_measure or says_gpu or named in naming_gpus):
            found["gpu_type"] = named
        elif naming_gpus:
            found["gpu_type"] = naming_gpus[0]
    if "gpu_type" in found:
        found = {name: at for name, at in found.items() if name == "gpu_type" or at != found["gpu_type"]}
    if "job_type" not in found and ("gpu_type" not in found or has_measure):
        free = [at for at in texts if at not in found.values() and not (at in headings and headings[at].is_property)]
        if not free:
            table.at(found).require("job_type")
        found["job_type"] = free[0]
        if len(free) > 1:
            notice(table.sheet.source, f"the job types are taken from {table.at(found).heading('job_type')!r}")
    table = table.at(found)
    for name in ("job_type", "gpu_type"):
        if name in table:
            table.refuse(table.text(name) == "", name, "is blank; fill it in on every row")
    return table


def _names_gpus(cells: list[str], surely: bool) -> bool:
    names = {split_workers(cell)[0] or cell for cell in cells}
    return (not surely or any(map(recognise, names))) and 2 * sum(map(looks_like_gpu, names)) > len(names)


def _speed_columns(table: Table, headings: dict[int, Heading], title: str) -> dict[int, Heading]:
    """Those that hold speeds, by position. The user is told of the rest."""
    is_long = "job_type" in table and "gpu_type" in table
    kept = {
        at: each
        for at, each in headings.items()
        if not each.is_property and (not holds_text(table, at) or (recognise(each.name) and "gpu_type" not in table))
    }
    if not kept and "gpu_type" not in table and len(headings) == 1:
        # The only column of a wide table can be nothing but a GPU type.
        kept = {at: each for at, each in headings.items() if not holds_text(table, at)}
    if is_long:
        kept = _measure_columns(table, kept, title)
    elif any(each.name for each in kept.values()):
        kept = {at: each for at, each in kept.items() if each.name}
        if any(each.unit is None for each in kept.values()):
            kept |= {at: Heading(each.text, each.text, None) for at, each in kept.items() if each.may_end_in_name}
        gpus = [each for each in kept.values() if each.is_gpu or looks_like_gpu(each.name)]
        if "job_type" in table and len(timed := {each.is_time for each in gpus}) == 1:
            # Beside speeds, load_ms is not another GPU. Beside times, neither is a column without a unit.
            kept = {at: each for at, each in kept.items() if each in gpus or each.is_time in timed or each.is_rate}
    kept = _best_of_each_name(table, kept)
    used = {*kept, *table.named(UNIT_COLUMNS).positions.values()}
    if unused := [repr(each.text) for at, each in headings.items() if at not in used]:
        notice(table.sheet.source, f"columns not read as speeds: {', '.join(unused)}")
    if not kept:
        raise InputError(f"{table.sheet.source} has no throughputs; add a column of steps per second for each GPU type")
    return kept


def _measure_columns(table: Table, headings: dict[int, Heading], title: str) -> dict[int, Heading]:
    """Of a long table: one for each worker count, or those that name a measure."""
    by_workers = {at: each for at, each in headings.items() if split_workers(each.name)[1]}
    if by_workers and "workers" not in table:
        return by_workers
    measures = {at: each for at, each in headings.items() if not each.name}
    measures = measures or {at: each._replace(name="") for at, each in headings.items() if each.unit}
    if len(headings) == 1 and (stated_units(title) or "unit" in table.named(UNIT_COLUMNS)):
        return headings
    if headings and not measures:
        names = " or ".join(repr(each.text) for each in headings.values())
        raise InputError(
            f"{table.header_place}: cannot tell what {names} measures; "
            "name the column of speeds by its unit, such as steps/s or ms/step"
        )
    return measures


def _best_of_each_name(table: Table, headings: dict[int, Heading]) -> dict[int, Heading]:
    """Where something is measured in several ways, the one that needs the least assumed."""

    def doubt(heading: Heading) -> int:
        unit = heading.unit
        if unit and unit.work == "step" and unit.seconds:
            return 1 if unit.is_time else 0
        if unit is None or not (unit.is_time or unit.work):
            return 2
        return 3 if unit.is_time and unit.seconds and not unit.work else 5 if unit.is_time else 4

    by_name = defaultdict(list)
    for at, heading in headings.items():
        by_name[heading.name if "job_type" not in table else heading.name.lower()].append(at)
    best = []
    for positions in by_name.values():
        first, *others = sorted(positions, key=lambda at: doubt(headings[at]))
        if others and doubt(headings[others[0]]) == doubt(headings[first]):
            both = f"{headings[first].text!r} and {headings[others[0]].text!r}"
            raise InputError(f"{table.header_place}: {both} are two columns for the same speeds; keep one")
        best.append(first)
    return {at: headings[at] for at in sorted(best)}


def _keys(table: Table, headings: dict[int, Heading]) -> dict[int, list[_Key]]:
    """What each cell of each column is the speed of."""
    stated = counts(table, "workers") if "workers" in table else [0] * len(table)
    keys: dict[int, list[_Key]] = {at: [] for at in headings}
    assumed = False
    for at, heading in headings.items():
        name = [heading.name or heading.text] * len(table)
        job_types = table.text("job_type") if "job_type" in table else name
        gpu_types = table.text("gpu_type") if "gpu_type" in table else name
        in_header = split_workers(heading.name)[1] if "job_type" in table and "gpu_type" in table else None
        for job_type, workers, gpu_type in zip(job_types, stated, gpu_types, strict=True):
            gpu, in_name = split_workers(gpu_type)
            if not workers and in_name and "gpu_type" not in table and not gpu and not looks_like_gpu(gpu_type):
                raise InputError(f"{table.header_place}: {heading.text!r} is a worker count; add a gpu_type column")
            if not workers and gpu and in_name:
                gpu_type, workers = gpu, in_name
            assumed |= not (workers or in_header)
            keys[at].append(_Key(job_type, workers or in_header or 1, gpu_type.lower()))
    if assumed and (sizes := table.named({"nodes": ("num_nodes", "gpus_per_node")})).positions:
        problem = f"{sizes.heading('nodes')!r} is not a job's GPUs in all; add those as a column named workers"
        raise InputError(f"{table.header_place}: {problem}")
    if assumed:
        notice(table.sheet.source, "there is no 'workers' column, so the speeds are taken to be on one GPU")
    return keys


def _repeats(keys: dict[int, list[_Key]]) -> list[tuple[_Key, int, int]]:
    """Each key that comes again, with its first row and the later one."""
    first_rows: dict[_Key, int] = {}
    cells = [(key, row) for column in keys.values() for row, key in enumerate(column)]
    return [(key, first_rows[key], row) for key, row in cells if first_rows.setdefault(key, row) != row]


def _with_batch_sizes(table: Table, keys: dict[int, list[_Key]]) -> dict[int, list[_Key]]:
    """A model that is measured at several batch sizes is several job types, which are named as Gavel's are."""
    if not (repeats := _repeats(keys)):
        return keys
    sizes = [size.removesuffix(".0") for size in table.named(_BATCH_SIZE).labels("batch_size")]
    models = {key.job_type for key, first, row in repeats if sizes[first] != sizes[row]}
    if models:
        example = f"{min(models)} (batch size N)"
        notice(table.sheet.source, f"models with several batch sizes are job types with names like {example!r}")
    return {
        at: [
            key._replace(job_type=f"{key.job_type} (batch size {size})") if key.job_type in models and size else key
            for key, size in zip(column, sizes, strict=True)
        ]
        for at, column in keys.items()
    }


def _refuse_repeats(table: Table, keys: dict[int, list[_Key]]) -> None:
    for key, first, row in _repeats(keys)[:1]:
        cells = enumerate(zip(table.header.names, table.row(first), table.row(row), strict=True))
        differing = [repr(name.strip()) for at, (name, one, other) in cells if one != other and at not in keys]
        problem = f"{table.where(row)}: repeats {key.job_type!r} of {table.row_noun} {table.lines[first]}"
        if differing:
            problem += f", with another {' and '.join(differing)}"
        raise InputError(
            f"{problem}; if the rows are for different jobs, give them different job types; if for different GPUs or "
            "numbers of them, say which in a column named gpu_type or workers; if they measure the same, keep one"
        )


def _choose_plausible_reference(table: ThroughputTable, rows: np.ndarray, surely_gpus: Collection[str]) -> None:
    """A column that may not be a GPU stays, in case the cluster has it, but other speeds are not relative to it."""
    is_gpu = np.array([looks_like_gpu(name) or name in surely_gpus for name in table.gpu_types])
    rows = np.nan_to_num(rows)
    best = rows[:, is_gpu].max(axis=1, initial=0)
    if not best.any():
        return
    plausible = is_gpu | (np.median(rows[best > 0] / best[best > 0, None], axis=0) <= _IMPLAUSIBLE_SPEEDUP)
    if not plausible[table.gpu_types.index(table.reference_gpu)]:
        doubted, table.reference_gpu = table.reference_gpu, fastest_gpu(table.gpu_types, rows * plausible)
        message = f"the column {doubted!r} may not be a GPU type, so --speeds is relative to {table.reference_gpu!r}"
        notice(table.source, message)


def _warn_of_names_spelt_alike(table: ThroughputTable) -> None:
    """A slip in one row of a long table would otherwise keep a job off that row's GPU in silence."""
    first_spellings: dict[str, str] = {}
    for name in table.job_types:
        if (first := first_spellings.setdefault(fold(name), name)) != name:
            notice(table.source, f"{first!r} and {name!r} are read as two job types; if they are one, spell them alike")
            return


def _warn_if_like_times(table: ThroughputTable, rows: np.ndarray, title: str) -> None:
    if word := time_named_in(title):
        problem = f"the text around the table says {word!r}, but the figures are read as steps per second"
        notice(table.source, f"{problem}; if they are not, {HOW_TO_STATE}")
        return
    typical = {at: typical_speed(gpu) for at, name in enumerate(table.gpu_types) if (gpu := recognise(name))}
    for slow, fast in permutations(typical, 2):
        both = rows[(rows[:, [slow, fast]] > 0).all(axis=1)]
        if typical[fast] > 2 * typical[slow] and len(both) and (both[:, slow] > both[:, fast]).all():
            names = f"{table.gpu_types[slow]!r} has larger figures than {table.gpu_types[fast]!r} throughout"
            notice(table.source, f"{names}, and they are read as steps per second; if they are times, {HOW_TO_STATE}")
            return
