"""The cells of a throughput table as steps per second, whatever their unit. 0 is "cannot run", NaN "not measured"."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from soroush_sched.errors import InputError
from soroush_sched.files.column import Column
from soroush_sched.files.names import fold, unescape
from soroush_sched.files.notices import notice
from soroush_sched.files.numbers import is_missing
from soroush_sched.files.table import Table
from soroush_sched.job_types.headings import Heading
from soroush_sched.job_types.units import HOW_TO_STATE, Unit, combined, stated_units, whole_words, without_unit

_CANNOT_RUN = whole_words(
    r"oom(?:ed|killed|error)?|o\.o\.m|out[\s_-]*of[\s_-]*mem(?:ory)?(?:error)?|(?:insufficient|not enough) memory"
    r"|(?:no|not|\w+n['’]?t|cannot)[\s_-]fit|too[\s_-](?:big|large)|(?:un|not[\s_-])supported|incompatible"
    r"|(?:can ?not|can['’]?t|won['’]?t|does ?n[o'’]?t)[\s_-]run|infeasible"
)
_FAILED = re.compile(r"fail(?:s|ed|ure)?|crash(?:es|ed)?|err(?:or)?|dnf|time[d\s]*out|[x×✗✘❌]", re.IGNORECASE)
_NOT_MEASURED = re.compile(
    r"[-–—−?.…]+|tb[adc]|to ?do|n\.?[/ ]?[adm]\.?|pending|missing|skip(?:ped)?|no data|<na>"
    r"|(?:un|not[\s_-](?:yet )?)(?:measured|tested|run|available|benchmarked)(?: yet)?",
    re.IGNORECASE,
)
# The figure, and then a spread, a unit, a ratio to another figure and a footnote's mark, which are all optional.
_FIGURE = re.compile(
    r"[~≈]?\s*(?P<number>[+−-]?[\d.,](?:[\d.,'’]|\s(?=\d))*(?:e[+-]?\d+)?|\+?inf(?:inity)?)"
    r"(?:\s*(?:±|\+/?-)\s*[\d.,]+%?)?\s*(?P<unit>[^\W\d][\w /]*?)?"
    r"(?:\s*±\s*[\d.,]+\s*\w*)?(?:\s*\([\d.,]+\s*[x×]\))?\s*[*†‡]*",
    re.IGNORECASE,
)
_LONGEST_CELL = 200
UNIT_COLUMNS = {"unit": ("units",), "metric": ("measure",)}
_NOT_A_SPEED = "is not a speed; write a number, or OOM if the job cannot run there, or nothing if it was not measured"


def cannot_run(cell: str) -> bool:
    return bool(_CANNOT_RUN.search(cell))


def cells_of(table: Table, at: int) -> list[str]:
    column = table.columns[at]
    return [unescape(cell) for cell in column.cells[column.codes].tolist()]


def holds_text(table: Table, at: int) -> bool:
    """Whether a column has words, and no figure."""
    split = [_split(cell) for cell in set(cells_of(table, at)) if not cannot_run(cell) and not _FAILED.fullmatch(cell)]
    return None in split and not any(each and each[0] for each in split)


def read_speeds(
    table: Table, headings: Mapping[int, Heading], title: str, workers: Mapping[int, list[int]]
) -> dict[int, np.ndarray]:
    """The speeds in the columns at the positions in `headings`. `workers` has the count for each of their cells."""
    columns, cell_units = list(table.columns), {}
    for at, heading in headings.items():
        cells = cells_of(table, at)
        split = [_split(cell) for cell in cells]
        table.at({"speed": at}).refuse([each is None for each in split], "speed", _NOT_A_SPEED)
        columns[at] = Column.of([each[0] for each in split if each])
        cell_units[at] = [each[1] for each in split if each]
        if failed := next(filter(_FAILED.fullmatch, cells), None):
            advice = "leave it blank if it was only not measured"
            notice(table.sheet.source, f"{failed!r} under {heading.text!r} is taken to mean cannot run; {advice}")
    # Every column of speeds is named, so that any of them can show which decimal mark the file uses.
    figures = replace(table, columns=tuple(columns)).at({str(at): at for at in headings})

    row_units, title_units = _row_units(table), stated_units(title)
    speeds: dict[int, np.ndarray] = {}
    first_with: dict[Unit, Heading] = {}
    for at, heading in headings.items():
        speeds[at] = figures.numbers(str(at))
        for row in np.flatnonzero(np.nan_to_num(speeds[at])):
            stated = [unit for unit in (cell_units[at][row], row_units[row], heading.unit) if unit]
            unit = _settled(stated, title_units, f"{table.header_place}: the column {heading.text!r}")
            first_with.setdefault(unit, heading)
            speed = unit.per_second(speeds[at][row])
            if speeds[at][row] < 0 or np.isinf(speed):
                table.at({"speed": at}).refuse(np.arange(len(table)) == row, "speed", _NOT_A_SPEED)
            speeds[at][row] = speed * workers[at][row] if unit.each_gpu else speed
    _check_units(table, first_with, title_units)
    return speeds


def _split(cell: str) -> tuple[str, Unit | None] | None:
    """A cell's number, which is blank if it was not measured, and its unit. None if it is no speed."""
    if len(cell) > _LONGEST_CELL:
        return None
    if is_missing(cell) or _NOT_MEASURED.fullmatch(cell):
        return "", None
    if figure := _FIGURE.fullmatch(cell):
        if not figure["unit"]:
            return figure["number"], None
        if (units := stated_units(figure["unit"])) and not without_unit(figure["unit"]):
            return figure["number"], units[0]
    # A cell such as "4.2 (OOM at 64)" says both, so it is refused.
    failed = (cannot_run(cell) and not re.match(r"[\d.,]*[1-9]", cell)) or _FAILED.fullmatch(cell)
    return ("0", None) if failed else None


def _row_units(table: Table) -> list[Unit | None]:
    """From a column that gives each row's unit or measure."""
    table = table.named(UNIT_COLUMNS)
    texts = [
        f"{metric} ({unit})" if unit else metric
        for metric, unit in zip(table.labels("metric"), table.labels("unit"), strict=True)
    ]
    units = [next(iter(stated_units(text, header=True)), None) for text in texts]
    # A column in which no unit is known is a remark, such as the metric of a model's accuracy.
    if any(units):
        unknown = [bool(text) and unit is None for text, unit in zip(texts, units, strict=True)]
        problem = "is not a speed or a time; write steps/s or ms/step, or remove the row if it measures something else"
        table.refuse(unknown, "unit" if "unit" in table else "metric", problem)
    return units


def _settled(stated: list[Unit], title_units: list[Unit], place: str) -> Unit:
    if len(title_units) > 1 and not any(unit.seconds for unit in stated):
        raise InputError(f"{place} has no unit, and the text around the table names several; {HOW_TO_STATE}")
    unit = combined(stated + title_units[:1])
    if unit is None:
        raise InputError(f"{place} is called both a speed and a time; {HOW_TO_STATE}")
    if unit.work == "run" or (unit.is_time and not unit.work and (unit.seconds or 0) >= 60):
        raise InputError(
            f"{place} seems to hold the times of whole runs, by its header or the title. If it does, divide each by "
            f"the run's steps; either way, {HOW_TO_STATE}"
        )
    if unit.is_time and unit.seconds is None:
        raise InputError(f"{place} holds times, by its header or the title, but their unit is missing; {HOW_TO_STATE}")
    return unit


def _check_units(table: Table, first_with: dict[Unit, Heading], title_units: list[Unit]) -> None:
    """Refuse units that do not go together, and tell of what was assumed."""
    source = table.sheet.source
    times = [heading for unit, heading in first_with.items() if unit.is_time]
    if times and (bare := first_with.get(Unit(False))):
        raise InputError(
            f"{table.header_place}: {times[0].text!r} holds times, but figures under {bare.text!r} have no unit; "
            + HOW_TO_STATE
        )
    by_work = {unit.work: heading for unit, heading in first_with.items() if unit.work}
    # Models may count different things, but the GPUs of one model may not.
    if len(by_work) > 1 and "gpu_type" not in table:
        counted = " and ".join(f"{heading.text!r} counts {work}" for work, heading in by_work.items())
        raise InputError(f"{table.header_place}: {counted}; give every speed in steps per second")
    for unit, heading in first_with.items():
        if unit.work not in ("", "step"):
            notice(
                source,
                f"{heading.text!r} counts {unit.work}, so a job's steps are taken to count the same; "
                "if they count batches, convert the table to steps per second",
            )
        elif unit.is_time and not unit.work:
            if not {"steps", "iterations", "iters", "numsteps"}.isdisjoint(map(fold, table.header.names)):
                raise InputError(
                    f"{table.header_place}: {heading.text!r} could be the time of one step or of all a row's steps; "
                    f"give the time of one, and {HOW_TO_STATE}"
                )
            notice(source, f"figures such as those under {heading.text!r} are taken as the time of one step")
        elif unit in title_units and heading.unit is None and (unit.is_time or unit.each_gpu):
            meaning = "times per step" if unit.is_time else "speeds for each of a job's GPUs"
            notice(source, f"the figures are taken as {meaning}, as the text around the table says")
