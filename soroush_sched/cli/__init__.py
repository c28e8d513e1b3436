"""The `soroush-sched` command. Each command's module imports what is heavy only when it runs."""

import atexit
import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from soroush_sched.cli.console import tell
from soroush_sched.cli.groups import flatten_groups
from soroush_sched.cli.spelling import respell
from soroush_sched.cli.streams import guarded_stderr, guarded_stdout
from soroush_sched.errors import InputError, InputWarning, RunError
from soroush_sched.policies.failures import failures_as_errors

COMMANDS = (
    "simulate",
    "compare",
    "replay",
    "sweep",
    "report",
    "allocate",
    "generate",
    "convert",
    "policies",
    "gavel",
    "solve",
    "wan",
    "choose",
    "bench",
)
SLURM_COMMANDS = ("export", "steer")
PRINT_AS_THEY_GO = ("slurm", "bench")
BAD_INPUT, RUN_FAILED = 2, 1


def main(arguments: Sequence[str] | None = None) -> None:
    _show_compiling()
    _collect_less_often()
    with guarded_stderr():
        try:
            _run(sys.argv[1:] if arguments is None else arguments)
        except (InputError, RunError) as error:
            _fail(str(error), BAD_INPUT if isinstance(error, InputError) else RUN_FAILED)
        except MemoryError as error:
            _fail(f"out of memory; use a smaller input, or allow more. {error}".strip(), RUN_FAILED)
        except OSError as error:
            if error.filename is None:
                raise
            _fail(f"cannot use {error.filename}: {error.strerror}", BAD_INPUT)


def _run(arguments: Sequence[str]) -> None:
    line = respell(arguments)
    with warnings.catch_warnings(), guarded_stdout(stop_at_failure=bool(line) and line[0] in PRINT_AS_THEY_GO):
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = _warning_printer()
        _app()(line, prog_name="soroush-sched", obj=line)


def _fail(message: str, code: int) -> NoReturn:
    tell(f"error: {message}")
    sys.exit(code)


def _app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        settings = getattr(module, "CONTEXT_SETTINGS", None)
        app.command(name, context_settings=settings)(failures_as_errors()(flatten_groups(getattr(module, name))))
    slurm = typer.Typer(no_args_is_help=True, help="Export a Slurm cluster's history, or steer its queue.")
    for name in SLURM_COMMANDS:
        slurm.command(name)(flatten_groups(getattr(import_module(f"{__name__}.slurm_{name}"), name)))
    app.add_typer(slurm, name="slurm")
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(version("soroush-sched"))
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Max-min fair GPU cluster scheduling. Start with `soroush-sched compare`."""


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@cache
def _show_compiling() -> None:
    log = logging.getLogger("soroush_sched.jit")
    log.setLevel(logging.INFO)
    log.addHandler(_Teller())


@cache
def _collect_less_often() -> None:
    """Imports and the compiler leave millions of objects that stay in use. Searching them for garbage takes seconds."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _warning_printer() -> Any:
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"warning: {message}")

    return show
