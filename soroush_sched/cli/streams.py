"""Standard output and error that may be full or closed, without the loss of what a command has yet to save."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from soroush_sched.errors import RunError

STDOUT, STDERR = 1, 2


class _Descriptor(io.FileIO):
    """Remembers the first write that fails, and drops all after it."""

    failure: OSError | None = None

    def __init__(self, number: int, raises: bool) -> None:
        super().__init__(number, "w", closefd=False)
        self._raises = raises

    def write(self, data: Any, /) -> int:
        if self.failure is None:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
                if self._raises:
                    raise
        return len(data)


@contextmanager
def guarded_stdout(stop_at_failure: bool) -> Iterator[None]:
    """A failure to print is raised as a `RunError`, by default only once the command has done the rest of its work."""
    stream, descriptor = _guarded(sys.stdout, sys.__stdout__, STDOUT, stop_at_failure)
    try:
        with redirect_stdout(stream):
            yield
    except (SystemExit, OSError) as ending:
        if descriptor is not None:
            stream.flush()
            failure = descriptor.failure
            # A pipe breaks when its reader, such as `head`, has seen enough.
            if failure is not None and not isinstance(failure, BrokenPipeError):
                raise RunError(f"cannot write to standard output: {failure.strerror}") from ending
        raise


@contextmanager
def guarded_stderr() -> Iterator[None]:
    """A message that cannot be shown is no reason to stop."""
    with redirect_stderr(_guarded(sys.stderr, sys.__stderr__, STDERR, False)[0]):
        yield


def _guarded(stream: Any, original: Any, number: int, raises: bool) -> tuple[TextIO, _Descriptor | None]:
    if stream is not original or (stream is not None and stream.isatty()):
        return stream, None
    if stream is None:  # it was closed at the start, so the next file to be opened would take its number
        os.dup2(os.open(os.devnull, os.O_RDONLY if number == STDOUT else os.O_WRONLY), number)
        os.set_inheritable(number, True)
    else:
        stream.flush()
    descriptor = _Descriptor(number, raises)
    encoding, errors = ("utf-8", "backslashreplace") if stream is None else (stream.encoding, stream.errors)
    return io.TextIOWrapper(io.BufferedWriter(descriptor), encoding, errors, line_buffering=True), descriptor
