"""Kernels are cached on disk, and must be compiled again when anything that went into them changes."""

import errno
import gc
import sys
from collections import namedtuple
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core import types
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.datamodel import default_manager, models

from soroush_sched import jit


def test_a_kernel_is_renamed_when_a_module_that_only_gives_it_a_constant_changes(tmp_path, monkeypatch):
    package = tmp_path / "soroush_sched"
    package.mkdir()
    monkeypatch.setattr(jit, "_PACKAGE", package)
    (package / "passing.py").write_text("from soroush_sched.limits import LIMIT\n")
    (package / "loop.py").write_text("from soroush_sched.passing import LIMIT\n")

    def cached_name(limit, unrelated):
        (package / "limits.py").write_text(f"LIMIT = {limit}\n")
        (package / "unrelated.py").write_text(f"OTHER = {unrelated}\n")
        jit._source_digest.cache_clear()
        jit._read_source.cache_clear()
        names = {"__name__": __name__}
        exec(compile("def limit(): return LIMIT", package / "loop.py", "exec"), names)
        return jit.kernel(names["limit"]).py_func.__qualname__

    assert cached_name(1, 1) == cached_name(1, 2) != cached_name(2, 2)


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Each call gives the same kernel as a new process would find it."""
    file, module = tmp_path / "doubling.py", ModuleType("doubling")
    file.write_text("def double(value): return 2 * value\n")
    monkeypatch.setitem(sys.modules, "doubling", module)

    def make():
        exec(compile(file.read_text(), file, "exec"), vars(module))
        return jit.kernel(module.double)

    return make


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "garbage": lambda data: data[::-1],
    "bad machine code": lambda data: data[:1000] + bytes(byte ^ 1 for byte in data[1000:1100]) + data[1100:],
}


@pytest.mark.parametrize(
    ("suffix", "damage"), [*(("nbc", each) for each in DAMAGE), ("nbi", "empty"), ("nbi", "garbage")]
)
def test_a_damaged_cache_is_compiled_again_and_mended(new_kernel, suffix, damage):
    first = new_kernel()
    first(1)
    [file] = Path(first.stats.cache_path).glob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    second, third = new_kernel(), new_kernel()
    assert second(2) == 4 and not second.stats.cache_hits
    assert third(3) == 6 and third.stats.cache_hits


def test_an_entry_for_other_arguments_is_not_taken(new_kernel):
    first = new_kernel()
    first(1), first(1.5)
    for_integers, for_floats = sorted(Path(first.stats.cache_path).glob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    second = new_kernel()
    assert second(1.25) == 2.5 and not second.stats.cache_hits


def test_a_kernel_runs_when_there_is_no_room_to_cache_it(new_kernel, monkeypatch):
    def open_on_a_full_disk(path, mode):
        if "w" in mode:
            raise OSError(errno.ENOSPC, "No space left on device")
        return open(path, mode)

    monkeypatch.setattr("numba.core.caching.open", open_on_a_full_disk, raising=False)
    double = new_kernel()
    assert double(2) == 4 and not list(Path(double.stats.cache_path).iterdir())


@pytest.mark.parametrize("compilers", [(jit.KERNEL_COMPILER, jit.HELPER_COMPILER), (Compiler, Compiler)])
def test_helpers_work_and_raise_under_our_compiler_and_under_numbas(monkeypatch, compilers):
    monkeypatch.setattr(jit, "HELPER_COMPILER", compilers[1])

    @jit.helper
    def root(value):
        if value < 0:
            raise ValueError("negative")
        return value**0.5

    def add_roots(values):
        return root(values[0]) + root(values[1])

    compiled = jit._compile(add_roots, pipeline_class=compilers[0])
    assert compiled(np.array([9.0, 16.0])) == 7 and gc.isenabled()
    with pytest.raises(ValueError, match="negative"):
        compiled(np.array([9.0, -1.0]))


def test_the_working_clock_stands_still_during_a_compilation():
    before = jit.working_time()
    with global_compiler_lock:
        during = jit.working_time()
        assert jit.working_time() == during >= before
    assert jit.working_time() > during


class Pair(NamedTuple):
    values: np.ndarray
    marks: np.ndarray


Pair.__module__ = "soroush_sched.example"  # only the package's own tuples are passed whole


def wander(pair, steps):
    """Indexes from both ends, and has variables set in a branch, carried round a loop, and set only once."""
    once, total, previous = pair.values[-1], 0.0, 0
    for step in steps:
        if pair.marks[step]:
            chosen = pair.values[step]
        elif step == previous:
            continue
        else:
            chosen = once
        while chosen > 1:
            chosen /= 2
        pair.values[previous], pair.marks[-step] = step, step % 3
        total, previous = total + chosen * pair.values[step], step
    return total


def test_our_compiler_computes_what_python_does():
    compiled = jit._compile(wander, pipeline_class=jit.KERNEL_COMPILER)
    for seed in range(50):
        random = np.random.default_rng(seed)
        ours = Pair(random.uniform(0, 9, 8), random.random(8) < 0.5)
        pythons, steps = Pair(ours.values.copy(), ours.marks.copy()), random.integers(-7, 8, 30)
        assert compiled(ours, steps) == wander(pythons, steps)
        assert (ours.values == pythons.values).all() and (ours.marks == pythons.marks).all()


def test_bounds_can_still_be_checked():
    compiled = jit._compile(lambda values, at: values[at], pipeline_class=jit.KERNEL_COMPILER, boundscheck=True)
    with pytest.raises(IndexError):
        compiled(np.zeros(3), 3)


def test_other_code_is_compiled_as_numba_would():
    resolve = types.Function.get_call_type
    assert jit._compile(lambda value: value + 1, pipeline_class=jit.KERNEL_COMPILER)(1) == 2
    assert types.Function.get_call_type is resolve
    theirs = namedtuple("Theirs", "count size")(1, 2.0)
    assert type(default_manager[numba.typeof(theirs)]) is models.TupleModel
