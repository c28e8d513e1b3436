"""numba's compiler, without the work that our kernels and helpers do not need.

numba optimizes every function three times and makes machine code of it, and does it all again inside each
caller. Here a helper stays LLVM text until a kernel takes it in, and each kernel is optimized once.
"""

import gc
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

TESTED_NUMBA = ((0, 68),)
"""The libraries below override private methods, so any other version of numba compiles in its own way."""


class _KernelLibrary(JITCodeLibrary):
    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name == "wrapper":  # it only unpacks Python's arguments, and is often longer than the kernel
            for function in ir_module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = True
        # Most of our loops are short, over a demand's routes or a route's hops, and would only pay for the set-up.
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """Never reaches the execution engine, so it has no address, and no place for an environment."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects that all live until it is done
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class _HelperCompiler(_KernelCompiler):
    library_class = _HelperLibrary


_IS_TESTED = numba.version_info.short in TESTED_NUMBA
KERNEL_COMPILER = _KernelCompiler if _IS_TESTED else Compiler
HELPER_COMPILER = _HelperCompiler if _IS_TESTED else Compiler
