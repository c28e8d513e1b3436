"""Tables on standard output; messages and progress on standard error. Users' text is never markup."""

import json
import re
import shutil
import signal
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

import typer

QUIET_SECONDS = 1.0
LOG_EVERY_SECONDS = 10.0
LEAST_WRAPPED_WIDTH = 24
NOTE_WIDTH = 100
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def tell(message: str) -> None:
    typer.echo(_printable(message), err=True)


def print_note(text: str) -> None:
    typer.echo(textwrap.fill(_printable(text), NOTE_WIDTH, break_on_hyphens=False, break_long_words=False))


def print_json(content: Any) -> None:
    typer.echo(json.dumps(content, allow_nan=False))


def records(frame: Any) -> list[dict[str, Any]]:
    """A DataFrame's rows for JSON, with null for a missing value."""
    rows: list[dict[str, Any]] = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return rows


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)) -> None:
    """Columns are right-aligned, but for those numbered in `left`. No cell is cut short.

    In a narrow terminal, text in the last column wraps, and figures go on in another table under the same labels.
    """
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[_printable(" ".join(str(cell).split())) for cell in row] for row in rows]
    widths = [
        2 + max(map(cell_len, [*heading.split("\n"), *(row[column] for row in cells)]))
        for column, heading in enumerate(headings)
    ]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else sum(widths)
    wrapped = len(widths) - 1 if len(widths) - 1 in left else None
    if wrapped is not None:
        widths[wrapped] = min(widths[wrapped], LEAST_WRAPPED_WIDTH + 2)
    console, texts = Console(width=100_000), []
    for columns in _fit_columns(widths, left, room):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for column in columns:
            spare = room - sum(widths[other] for other in columns if other != column)
            table.add_column(
                Text(_printable(headings[column])),
                justify="left" if column in left else "right",
                max_width=max(spare, LEAST_WRAPPED_WIDTH) if column == wrapped else None,
                overflow="fold",
            )
        for row in cells:
            table.add_row(*(Text(row[column]) for column in columns))
        with console.capture() as captured:
            console.print(table)
        texts.append("\n".join(line.rstrip() for line in captured.get().splitlines()))
    typer.echo("\n\n".join(texts).encode(console.encoding, "backslashreplace").decode(console.encoding))


def _fit_columns(widths: Sequence[int], left: Sequence[int], room: int) -> list[list[int]]:
    labels = list(takewhile(left.__contains__, range(len(widths))))
    tables = [labels.copy()]
    for column in range(len(labels), len(widths)):
        if tables[-1] != labels and sum(widths[each] for each in (*tables[-1], column)) - 2 > room:
            tables.append(labels.copy())
        tables[-1].append(column)
    return tables


@contextmanager
def stop_at_once() -> Iterator[None]:
    """Let Ctrl-C end the process, since Python does not get to see it while a solver runs."""
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int, str], None]]:
    """Yields `update(done, total, note)`. Short work shows nothing; a log file gets a line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    live = sys.stderr.isatty()
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    bar = Progress(
        *columns,
        TextColumn("{task.fields[note]}", markup=False),
        console=Console(stderr=True),
        transient=True,
    )
    task = bar.add_task(label, note="")
    next_update = time.monotonic() + (QUIET_SECONDS if live else LOG_EVERY_SECONDS)

    def update(done: int, total: int, note: str) -> None:
        nonlocal next_update
        if time.monotonic() < next_update:
            return
        next_update = time.monotonic() + (0.1 if live else LOG_EVERY_SECONDS)
        if live:
            bar.update(task, completed=done, total=total, note=note)
            bar.start()
        else:
            tell(f"{label}: {done:,} of {total:,} {note}")

    try:
        yield update
    finally:
        if live:
            bar.stop()


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
