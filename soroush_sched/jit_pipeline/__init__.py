"""numba's compiler, without the work that our kernels and helpers do not need."""

import numba
from numba.core.compiler import Compiler

TESTED_NUMBA = ((0, 68),)
"""These modules override private methods, so any other version of numba compiles in its own way."""

KERNEL_COMPILER = HELPER_COMPILER = Compiler
if numba.version_info.short in TESTED_NUMBA:
    from soroush_sched.jit_pipeline.passes import HelperCompiler, KernelCompiler

    KERNEL_COMPILER, HELPER_COMPILER = KernelCompiler, HelperCompiler
