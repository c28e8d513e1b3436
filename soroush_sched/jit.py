"""Compilation of kernels with numba, cached on disk where there is a place to write."""

import sys
import time
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_compiling = event.TimingListener()
event.register("numba:compiler_lock", _compiling)


def working_time() -> float:
    """A clock in seconds that stands still while numba compiles kernels or loads them from its cache."""
    return time.perf_counter() - (_compiling.duration if _compiling.done else 0.0)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It works in arrays that the caller allocates."""
    # numba drops a cached kernel when its own file changes, but not when a file that it calls into does.
    function.__qualname__ += f"_{_source_digest(function.__module__):08x}"
    try:
        return _compile(function, cache=True)
    except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
        return _compile(function)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. Inlined, it does not copy its tuples of arrays."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    # Reference counts on every array argument would cost more than the arithmetic in the inner loops.
    settings: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy", "nogil": True}
    return cast(Function, numba.njit(**(settings | options))(function))


@cache
def _source_digest(module_name: str) -> int:
    """A checksum of a module and of the modules whose compiled functions it has imported."""
    module = sys.modules[module_name]
    path = Path(module.__file__ or "")
    digest = zlib.crc32(path.read_bytes()) if path.is_file() else 0
    callees = {value.py_func.__module__ for value in vars(module).values() if hasattr(value, "py_func")}
    for callee in sorted(callees - {module_name}):
        digest = zlib.crc32(str(_source_digest(callee)).encode(), digest)
    return digest
