"""A child process that runs one task at a time, and that its parent can stop.

The standard pools, loky and pebble all build on `multiprocessing`, which may not start a child inside a Dask
worker. A plain subprocess can, and it never imports the caller's `__main__`.
"""

import contextlib
import os
import pickle
import platform
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any, NamedTuple

from soroush_sched.errors import RunError
from soroush_sched.parallel.identity import code_identity
from soroush_sched.parallel.pickling import dumps

_START_CLOCK, _STOP_CLOCK = "start", "stop"
# The tasks are the parallelism; threads inside each would only compete.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Outcome(NamedTuple):
    """`error` is what the task raised, a `TimeoutError`, or a `RunError` if its process died."""

    value: Any = None
    error: BaseException | None = None


class Worker:
    """The process starts with the first task, and again after a task has ended it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = self._timed_out = False
        self._lock = threading.Lock()

    def run(self, call: bytes, timeout: float | None, software: str) -> bytes:
        """From a pickled (function, task) to a pickled `Outcome`. The process must have the caller's `software`."""
        try:
            process, self._timed_out = self._running_process(), False
        except OSError as error:
            return _failure(f"cannot start a process on {platform.node()}: {error}")
        assert process.stdin is not None
        try:
            _send(process.stdin, (call, timeout is not None, software))
            return self._await_reply(process, timeout)
        except (EOFError, OSError, pickle.UnpicklingError):
            _end(process)
        if self._timed_out:
            return pickle.dumps(Outcome(error=TimeoutError(f"stopped after {timeout:g} s")))
        how = f"signal {-process.returncode}" if process.returncode < 0 else f"exit code {process.returncode}"
        return _failure(f"its process died with {how}")

    def close(self) -> None:
        """Any thread may call this, and a task in flight ends at once."""
        with self._lock:
            self._closed = True
            if self._process is not None:
                _end(self._process)

    def _running_process(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise RunError("the worker was closed")
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=_ONE_THREAD | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                    start_new_session=True,  # Ctrl-C is for the parent
                )
            return self._process

    def _await_reply(self, process: "subprocess.Popen[bytes]", timeout: float | None) -> bytes:
        def expire() -> None:
            self._timed_out = True
            process.kill()
            process.wait()

        assert process.stdout is not None
        message = pickle.load(process.stdout)
        while not isinstance(message, bytes):
            clock = threading.Timer(timeout or 0.0, expire)
            if message == _START_CLOCK and timeout is not None:
                clock.start()
            try:
                message = pickle.load(process.stdout)
            finally:
                clock.cancel()
                if clock.is_alive():
                    clock.join()  # or a late kill could hit the next task
        return message


def software_here() -> str:
    """What both sides must share. A policy travels as bytecode, which belongs to one version of Python."""
    return f"soroush-sched {code_identity()} on Python {sys.version_info.major}.{sys.version_info.minor}"


def serve() -> None:
    """The child's side. The pipes move aside, so that a task may print or read without harm."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[tuple[bytes, bool, str]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    while True:
        call, timed, wanted = inbox.get()
        if wanted == software_here():
            outcome = _attempt(call, (lambda message: _send(replies, message)) if timed else None)
        else:
            outcome = _failure(
                f"the worker on {platform.node()} has another version, {software_here()}, and this program has "
                f"{wanted}; install the same on both, and restart whichever was running while it changed"
            )
        sys.stdout.flush()
        _send(replies, outcome)


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes however the parent ends, so no child outlives it."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


def _attempt(call: bytes, tell: Callable[[str], None] | None) -> bytes:
    try:
        function, task = pickle.loads(call)
        with _clock(tell) if tell else contextlib.nullcontext():
            return dumps(Outcome(function(task)))
    except BaseException as error:  # Ctrl-C goes to the parent, so even an interrupt is the task's own
        error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
        with contextlib.suppress(Exception):
            pickle.loads(reply := dumps(Outcome(error=error)))
            return reply
        return _failure(f"{type(error).__name__}: {error}")


def _failure(message: str) -> bytes:
    return pickle.dumps(Outcome(error=RunError(message)))


def _clock(tell: Callable[[str], None]) -> Any:
    """Start the parent's clock, and anew after each compilation: one that was cut short would never be cached."""
    from numba.core import event

    class Compiling(event.Listener):
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                tell(_STOP_CLOCK)

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                tell(_START_CLOCK)

    tell(_START_CLOCK)
    return event.install_listener("numba:compiler_lock", Compiling())


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
