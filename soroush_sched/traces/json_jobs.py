"""A list of jobs in JSON, as a table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from soroush_sched.errors import InputError
from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Table, split_table


def jobs_table(
    sheet: Sheet, jobs: Any, names: Sequence[str], cells: Callable[[Any], Sequence[object]], writer: str
) -> Table:
    """A row of `cells` for each job, in which None is blank. `writer` names the format in an error."""

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, job in enumerate(jobs if isinstance(jobs, list) else [jobs], start=1):
            try:
                row = cells(job)
            except InputError:
                raise
            except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError) as error:
                problem = f"the fields are not as {writer} writes them ({error!r}); export it again, or as text"
                raise InputError(f"{sheet.source}, job {number}: {problem}") from None
            yield number, ["" if cell is None else str(cell).encode(errors="replace").decode() for cell in row]

    table = split_table(sheet, Header(tuple(names), "", 0), rows())
    return replace(table, row_noun="job").named(dict.fromkeys(names, ()))
