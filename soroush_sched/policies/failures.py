"""What a user's policy raises reaches a Python caller as it is, with a note that names the policy."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType

from soroush_sched.errors import InputError, RunError

_PACKAGE = Path(__file__).parent.parent
_FAILURE = "_soroush_sched_failure"


class NamingPolicy:
    """A context for a user's code. Only `SystemExit`, which would pass for success, is replaced by a `kind`.

    It is a class because `contextmanager` assigns to the exception, which a frozen dataclass refuses.
    """

    def __init__(self, kind: type[Exception], opening: str) -> None:
        self._kind, self._opening = kind, opening

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None or isinstance(error, KeyboardInterrupt):
            return
        place = _place(error)
        if isinstance(error, InputError | RunError) and (not place or self._kind is InputError):
            return  # our own refusal, which names the policy
        summary = traceback.format_exception_only(error)[-1 if isinstance(error, SyntaxError) else 0].strip()
        kind = InputError if isinstance(error, InputError) else self._kind
        message = f"{self._opening}: {summary}{place}"
        if isinstance(error, SystemExit):
            raise kind(message) from error
        vars(error)[_FAILURE] = kind, message
        notes = vars(error).setdefault("__notes__", [])
        if (note := self._opening + place) not in notes:
            notes.append(note)


@contextmanager
def failures_as_errors() -> Iterator[None]:
    """For the command line, where a policy's `EOFError` or broken pipe would pass for the terminal's."""
    try:
        yield
    except BaseException as error:
        if _FAILURE not in vars(error):
            raise
        kind, message = vars(error)[_FAILURE]
        raise kind(message) from error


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
