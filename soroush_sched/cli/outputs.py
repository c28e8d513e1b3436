"""Where a command writes: checks before it does any work, and failures that must not cost it that work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from soroush_sched.errors import InputError


def check_output(out: Path | None, *inputs: Path | str | None) -> None:
    if out is None:
        return
    if out.exists() and any(each and Path(each).exists() and out.samefile(each) for each in inputs):
        raise InputError(f"{out} is an input of this command; write to another file")
    if out.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError(f"cannot write a workbook as {out}; name a .csv file, which spreadsheets open")
    if out.is_file() or not out.exists():  # and so not a pipe or a device
        from soroush_sched.files.text import check_writable

        check_writable(out.parent, out)


@contextmanager
def saving_what_it_can() -> Iterator[Callable[..., None]]:
    """Yields `attempt(save, *arguments)`. The first failure is raised at the end, after the other outputs."""
    failures: list[InputError] = []

    def attempt(save: Callable[..., None], *arguments: Any) -> None:
        try:
            save(*arguments)
        except InputError as error:
            failures.append(error)

    yield attempt
    if failures:
        raise failures[0]


def trace_format(given: str | None, out: Path | None) -> str:
    """Gavel's traces end in .trace, and ours in anything else."""
    return given or (
        "gavel" if out is not None and ".trace" in out.suffixes[-2:] and ".csv" not in out.suffixes else "csv"
    )
