"""Kernels are cached on disk, and must be compiled again when anything that went into them changes."""

import gc

import numpy as np
import pytest
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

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
