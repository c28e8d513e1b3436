import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from soroush_sched.errors import InputError, RunError
from soroush_sched.parallel import executor
from soroush_sched.parallel.executor import run_tasks
from tests.parallel.processes import dask_cluster, has_ended, wait_until

TASKS = ["fine", "raise", "die", "hang", "odd error", "fine"]
SCRIPT = """
import os, pathlib, sys, time
from soroush_sched.parallel.executor import run_tasks

def hang(folder):
    pathlib.Path(folder, f"{os.getpid()}.pid").touch()
    time.sleep(600)

list(run_tasks(hang, [sys.argv[1]] * 4, processes=2))
"""


def misbehaviour():
    """A local function travels by value, so Dask's workers need not import this file."""

    class OddError(Exception):
        def __init__(self, first, second):
            super().__init__(first + second)

    def misbehave(task):
        print("noise on standard output")
        if task == "raise":
            raise KeyError(task)
        if task == "odd error":
            raise OddError("cannot be ", "unpickled")
        if task == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if task == "hang":
            time.sleep(600)
        return task.upper()

    return misbehave


def check_outcomes(outcomes):
    assert [outcomes[position].value for position in range(6)] == ["FINE", None, None, None, None, "FINE"]
    assert [type(outcomes[position].error) for position in range(1, 5)] == [KeyError, RunError, TimeoutError, RunError]
    assert "signal 9" in str(outcomes[2].error)
    assert "cannot be unpickled" in str(outcomes[4].error)


def test_a_task_that_raises_dies_or_hangs_stops_no_other():
    check_outcomes(dict(run_tasks(misbehaviour(), TASKS, processes=2, timeout=2)))


def test_nor_does_it_on_dask(tmp_path):
    with dask_cluster(tmp_path, workers=1) as (address, _):
        check_outcomes(dict(run_tasks(misbehaviour(), TASKS, scheduler=address, timeout=2)))


def test_a_process_that_cannot_start_fails_only_its_task(monkeypatch):
    monkeypatch.setattr(sys, "executable", "no-such-python")
    errors = [str(outcome.error) for _, outcome in run_tasks(abs, [1, 2], processes=1)]
    assert len(errors) == 2 and all("cannot start a process" in error and "no-such-python" in error for error in errors)


def test_closing_the_iterator_ends_the_workers():
    outcomes = run_tasks(lambda seconds: time.sleep(seconds) or os.getpid(), [0, 600], processes=1)
    _, first = next(outcomes)
    outcomes.close()
    assert not psutil.pid_exists(first.value)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_a_script_that_has_no_main_guard(tmp_path, ending):
    (tmp_path / "script.py").write_text("import signal; signal.signal(2, signal.default_int_handler)" + SCRIPT)
    with subprocess.Popen([sys.executable, tmp_path / "script.py", tmp_path], stderr=subprocess.DEVNULL) as parent:
        try:
            wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
            parent.send_signal(ending)
            assert parent.wait(60) != 0
        finally:
            parent.kill()
    wait_until(lambda: all(has_ended(int(path.stem)) for path in tmp_path.glob("*.pid")))


def test_an_address_that_does_not_answer_is_bad_input(monkeypatch):
    monkeypatch.setattr(executor, "CONNECT_SECONDS", 0.5)
    with socket.socket() as silent, pytest.raises(InputError, match="no Dask scheduler answers"):
        silent.bind(("127.0.0.1", 0))
        list(run_tasks(abs, [1], scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}"))


def test_a_scheduler_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"soroush-sched\[distributed\]"):
        list(run_tasks(abs, [1], scheduler="unused"))


@pytest.mark.parametrize("options", [{"processes": 0}, {"timeout": 0}, {"processes": 2, "scheduler": "unused"}])
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(InputError):
        run_tasks(abs, [1], **options)
