"""Run independent tasks on local processes or on a Dask cluster. No task's failure stops another."""

import os
import pickle
import queue
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from itertools import islice
from pkgutil import resolve_name
from typing import Any

from soroush_sched.checks import check_number, check_whole
from soroush_sched.errors import InputError, RunError
from soroush_sched.parallel.pickling import dumps
from soroush_sched.parallel.worker import Outcome, Worker, software_here

CONNECT_SECONDS = 10
_Calls = Iterator[tuple[int, bytes]]
_Outcomes = Generator[tuple[int, Outcome], None, None]
_dask_thread = threading.local()
# A task goes to Dask as text, which any scheduler and worker can load. A pickled function would fail inside Dask, and
# not as that task, wherever this package or Python has another version.
_DASK_TASK = f"resolve_name('{__name__}:run_in_child')(call, timeout, software)"


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    processes: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
) -> _Outcomes:
    """Yield each task's position and outcome, in order of completion. Closing the iterator stops the rest.

    `timeout` is in seconds for each task. It leaves out starting a process and compiling kernels.
    """
    check_execution(processes, scheduler, timeout)
    # Pickled one by one as workers come free, because each task may carry a large input.
    calls = ((position, dumps((function, task))) for position, task in enumerate(tasks))
    if scheduler is not None and len(tasks):
        return _on_dask(calls, scheduler, timeout)
    return _on_processes(calls, processes or usable_cores(), timeout)


def check_execution(processes: int | None, scheduler: str | None, timeout: float | None) -> None:
    if processes is not None:
        check_whole("the number of processes", processes, 1, 4096)
        if scheduler is not None:
            raise InputError("a Dask cluster has its own workers; drop the number of processes, or the scheduler")
    if timeout is not None:
        check_number("the timeout", timeout, 0.0, 1e9, strict=True)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_processes(calls: _Calls, processes: int, timeout: float | None) -> _Outcomes:
    workers = [Worker() for _ in range(processes)]
    threads, running = ThreadPoolExecutor(processes), {}

    def give_next_task(worker: Worker) -> None:
        for position, call in islice(calls, 1):
            running[threads.submit(worker.run, call, timeout, software_here())] = position, worker

    try:
        for worker in workers:
            give_next_task(worker)
        while running:
            for future in wait(running, return_when="FIRST_COMPLETED").done:
                position, worker = running.pop(future)
                give_next_task(worker)
                yield position, _unpickled(future.result())
    finally:
        for worker in workers:
            worker.close()
        threads.shutdown()


def _on_dask(calls: _Calls, address: str, timeout: float | None) -> _Outcomes:
    with _connect(address) as client:
        running: dict[Any, int] = {}
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while True:
            for position, call in islice(calls, max(_room(client, address) - len(running), 0)):
                names = {"resolve_name": resolve_name, "call": call, "timeout": timeout, "software": software_here()}
                future = client.submit(eval, _DASK_TASK, names, key=f"soroush-{uuid.uuid4()}")
                running[future] = position
                future.add_done_callback(done.put)
            if not running:
                return
            future = done.get()
            yield running.pop(future), _dask_outcome(future, address)
            future.release()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; install soroush-sched[distributed]") from None
    if not address.strip():
        raise InputError("the scheduler's address is empty; give one such as tcp://HOST:8786")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`, or check the address"
        ) from None


def _room(client: Any, address: str) -> int:
    """How many tasks to keep on the cluster. Workers may join at any time, and the surplus is for them."""
    try:
        return int(2 * sum(client.nthreads().values()) + 16)
    except (OSError, AttributeError) as error:  # a client that has lost its scheduler holds None in its place
        raise _lost(address) from error


def _lost(address: str) -> RunError:
    return RunError(f"lost the Dask scheduler at {address}; start it again and repeat the command")


def _dask_outcome(future: Any, address: str) -> Outcome:
    """Dask runs a lost worker's tasks again elsewhere, and gives up on one only after several such losses."""
    try:
        if future.status != "error":
            return _unpickled(future.result())
        error = future.exception()
    except (CancelledError, OSError) as cause:
        raise _lost(address) from cause
    except Exception as cause:  # its worker was lost with the answer, and the next attempt failed
        error = cause
    if isinstance(error, ImportError | AttributeError):
        error = RunError(
            f"a Dask worker lacks soroush-sched or has another version ({error}); "
            f"install {software_here()} there, and restart it"
        )
    return Outcome(error=error)


def run_in_child(call: bytes, timeout: float | None, software: str) -> bytes:
    """Dask cannot stop a thread, and a crash in one would take the worker's other tasks with it."""
    if not hasattr(_dask_thread, "worker"):
        _dask_thread.worker = Worker()
    return bytes(_dask_thread.worker.run(call, timeout, software))


def _unpickled(reply: bytes) -> Outcome:
    try:
        outcome: Outcome = pickle.loads(reply)
    except Exception as error:
        return Outcome(error=error)
    return outcome
