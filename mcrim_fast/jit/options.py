"""The compile options of every kernel, defined once."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from mcrim_fast.jit.dispatcher import Kernel
from mcrim_fast.jit.linking import Stage
from mcrim_fast.jit.simd import FIXED_POINT

Function = TypeVar("Function", bound=Callable[..., Any])

# Not fastmath=True: that lets LLVM drop the comparisons by which kernels notice NaN and infinity.
_COMMON = {
    "nopython": True,
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_COUNTED = {**_COMMON, "_nrt": True}
# Without Numba's runtime, passing and slicing arrays costs no atomic reference counts.
_UNCOUNTED = {**_COMMON, "_nrt": False}


def _refuse(*_: object) -> None:
    raise ValueError("the kernels use SIMD types that only the compiler knows; unset NUMBA_DISABLE_JIT")


def _entry(function: Function, options: dict[str, Any], suits_cpu: bool = True) -> Function:
    return cast(Function, _refuse if numba.config.DISABLE_JIT else Kernel(function, options, suits_cpu))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: serial, cached on disk, without the GIL. It returns scalars or an array."""
    return _entry(function, _COUNTED)


def fixed_point_kernel(function: Function) -> Function:
    """Compile a kernel that only CPUs with `simd.FIXED_POINT` can run."""
    return _entry(function, _COUNTED, suits_cpu=FIXED_POINT)


def parallel_kernel(function: Function) -> Function:
    """Compile a kernel that holds a `prange`. Only `threads.run` may call one."""
    return _entry(function, {**_COMMON, "parallel": True})


def allocating(function: Function) -> Function:
    """Compile a function that only kernels call, and that may allocate and return arrays."""
    return cast(Function, Stage(function, _COUNTED))


def stage(function: Function) -> Function:
    """Compile a function that only kernels call. It counts no references, so it must not allocate or return arrays."""
    return cast(Function, Stage(function, _UNCOUNTED))


def inline(function: Function) -> Function:
    """Compile a stage into each of its callers, because it is so small or so hot that the call would show."""
    return cast(Function, Stage(function, {**_UNCOUNTED, "forceinline": True}))
