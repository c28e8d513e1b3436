"""The passes that loops over arrays need. Closures, generators, `with` and array expressions have none here."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import typed_passes, types, untyped_passes
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager

from soroush_sched.jit_pipeline.libraries import HelperLibrary, KernelLibrary
from soroush_sched.jit_pipeline.lowering import LeanLowering

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    LeanLowering,  # with no pass before it to delete variables, since nothing counts references
    typed_passes.NoPythonBackend,
)


class HelperCompiler(Compiler):
    library_class: type[KernelLibrary] = HelperLibrary

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("nopython")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class KernelCompiler(HelperCompiler):
    """A kernel's helpers are compiled while it is, and all under numba's lock."""

    library_class = KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        with _no_garbage_collection(), _remembered_signatures():
            return super().compile_extra(func)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects that all live until it is done."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextmanager
def _remembered_signatures() -> Iterator[None]:
    """numba tries every overload of an operator again at each use, and several times for each."""
    function_type: Any = types.Function
    resolve = function_type.get_call_type
    known: dict[tuple[Any, ...], Any] = {}

    def resolve_once(function: Any, context: Any, given: Any, named: Any) -> Any:
        if named:
            return resolve(function, context, given, named)
        call = (function, *given)
        if call not in known:
            known[call] = resolve(function, context, given, named)
        return known[call]

    function_type.get_call_type = resolve_once
    try:
        yield
    finally:
        function_type.get_call_type = resolve
