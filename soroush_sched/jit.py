"""Compilation of kernels with numba, cached on disk where there is a place to write."""

import logging
import pickle
import re
import time
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, serialize, types

from soroush_sched.jit_pipeline import HELPER_COMPILER, KERNEL_COMPILER

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from (soroush_sched[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class _CompileTimer(event.Listener):
    """Unlike numba's own timer, it can be read while a compilation is under way."""

    depth, since, seconds = 0, 0.0, 0.0

    def on_start(self, _: event.Event) -> None:
        if self.depth == 0:
            self.since = time.perf_counter()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        if self.depth == 1:
            self.seconds += time.perf_counter() - self.since
        self.depth -= 1


_compiling = _CompileTimer()
event.register("numba:compiler_lock", _compiling)


class _Notice(event.Listener):
    """Logs once, when the first kernel that the cache lacks is compiled."""

    def on_start(self, _: Any) -> None:
        say_compiling()

    def on_end(self, _: Any) -> None:
        """There is nothing to add."""


event.register("numba:compile", _Notice())


@cache
def say_compiling() -> None:
    logging.getLogger(__name__).info("Compiling. This takes some seconds, and happens once: the result is kept.")


@cache
def _say_not_kept(reason: str) -> None:
    logging.getLogger(__name__).info(
        f"The compiled code cannot be kept ({reason}), so the next run compiles again. "
        "NUMBA_CACHE_DIR can name another folder for it."
    )


class _CheckedCacheFile:
    """Stands in for a kernel's files in numba's cache, so that their faults cost only a compilation.

    Damaged machine code would crash the process, so each entry has a checksum. It also holds its own key, because
    numba writes the index first, and a write that then fails leaves the index pointing at another entry.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: Any) -> Any:
        try:
            checksum, entry = self._files.load(key)
            if zlib.crc32(entry) != checksum:
                return None
            saved_key, code = pickle.loads(entry)
        except Exception:  # it is absent or damaged, and unpickling garbage can raise anything
            return None
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        entry = serialize.dumps((key, code))
        try:
            try:
                self._files.save(key, (zlib.crc32(entry), entry))
            except Exception:  # saving reads the index, which may be what is damaged
                self.flush()
                self._files.save(key, (zlib.crc32(entry), entry))
        except OSError as error:
            _say_not_kept(error.strerror)

    def flush(self) -> None:
        self._files.flush()


def working_time() -> float:
    """A clock in seconds that stands still while numba compiles kernels or loads them from its cache."""
    return (_compiling.since if _compiling.depth else time.perf_counter()) - _compiling.seconds


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It works in arrays that the caller allocates."""
    # numba drops a cached kernel when its own file changes, but not when one that gives it a helper or a constant does.
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename)):08x}"
    try:
        compiled: Any = _compile(function, pipeline_class=KERNEL_COMPILER, cache=True)
    except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
        return _compile(function, pipeline_class=KERNEL_COMPILER)
    # numba has no public hook for this. A version without these names keeps its own, unchecked files.
    if files := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        compiled._cache._cache_file = _CheckedCacheFile(files)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. Inlined, it does not copy its tuples of arrays."""
    return _compile_for_kernels(function, inline=True)


def routine(function: Function) -> Function:
    """As `helper`, for a long function with several callers. A copy in each would only take longer to compile."""
    return _compile_for_kernels(function, inline=False)


def is_uncached(compiled: Any) -> bool:
    """Whether a kernel has yet to be compiled into a cache that another process could fill."""
    folder = compiled.stats.cache_path
    return folder is not None and not compiled.signatures and not any(Path(folder).glob(f"*.{compiled.__qualname__}-*"))


def _compile_for_kernels(function: Function, inline: bool) -> Function:
    compiled: Any = _compile(function, pipeline_class=HELPER_COMPILER, no_cpython_wrapper=True, forceinline=inline)
    template_for = compiled.get_call_template
    # Else a counter that starts at 0 has the helper compiled twice: for the constant 0, and then for any integer.
    compiled.get_call_template = lambda given, named: template_for(tuple(map(types.unliteral, given)), named)
    return cast(Function, compiled)


def _compile(function: Function, **options: Any) -> Function:
    # Reference counts on every array argument would cost more than the arithmetic in the inner loops.
    settings: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy", "nogil": True}
    return cast(Function, numba.njit(**(settings | options))(function))


@cache
def _source_digest(path: Path) -> int:
    """A checksum of a file, of all the package's files that it imports however indirectly, and of the compiler."""
    unread = [path, *_PACKAGE.glob("jit_pipeline/*.py")]
    files = set(unread)
    while unread:
        new = _read_source(unread.pop())[1] - files
        files |= new
        unread += new
    return zlib.crc32(repr(sorted(_read_source(file)[0] for file in files)).encode())


@cache
def _read_source(path: Path) -> tuple[int, frozenset[Path]]:
    """A file's checksum and the files that it imports. The package always imports itself as `from x import y`."""
    source = path.read_bytes() if path.is_file() else b""
    imported = set()
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE.parent.joinpath(*module.decode().split("."))
        if place.is_dir():  # the names may be modules
            for name in re.findall(r"\w+", names.decode()):
                imported |= {place / f"{name}.py", place / name / "__init__.py"}
        imported |= {place.with_suffix(".py"), place / "__init__.py"}
    return zlib.crc32(source), frozenset(file for file in imported if file.is_file())
