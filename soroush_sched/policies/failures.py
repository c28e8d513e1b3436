"""Whatever a user's code raises becomes an error that names the policy."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from soroush_sched.errors import InputError, RunError

_PACKAGE = Path(__file__).parent.parent


class PolicyError(RunError):
    """A policy raised the exception that is this one's cause."""


@contextmanager
def reporting_failure(kind: type[Exception], opening: str) -> Iterator[None]:
    """Left alone, `SystemExit` would pass for success, and `EOFError` or a broken pipe for the terminal's."""
    try:
        yield
    except (KeyboardInterrupt, InputError, RunError):
        raise
    except BaseException as error:
        summary = traceback.format_exception_only(error)[-1 if isinstance(error, SyntaxError) else 0].strip()
        raise kind(f"{opening}: {summary}{_place(error)}") from error


def _place(error: BaseException) -> str:
    """The last line that ran in the first file that is not ours, which is the policy's."""
    if isinstance(error, SyntaxError) and error.filename:
        return f" ({error.filename}, line {error.lineno})"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(_PACKAGE) and not _is_pythons_own(frame.filename)
    ]
    lines = [frame.lineno for frame in frames if frame.filename == frames[0].filename]
    return f" ({frames[0].filename}, line {lines[-1]})" if frames else ""


def _is_pythons_own(file: str) -> bool:
    library = Path(traceback.__file__).parent
    return file.startswith("<frozen") or Path(file).parent in (library, library / "importlib")
