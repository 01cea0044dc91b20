"""The compile options of every kernel, defined once."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import njit, types

from mcrim_fast.jit import compiling
from mcrim_fast.jit.cache import KernelCache
from mcrim_fast.jit.linking import ForLinking

Function = TypeVar("Function", bound=Callable[..., Any])

# Not fastmath=True: that lets LLVM drop the comparisons by which kernels notice NaN and infinity.
_COMMON = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without Numba's runtime, passing and slicing arrays costs no atomic reference counts.
_INNER = {**_COMMON, "_nrt": False, "no_cpython_wrapper": True, "pipeline_class": ForLinking}


def _refuse(*_: object) -> None:
    raise ValueError("the kernels use SIMD types that only the compiler knows; unset NUMBA_DISABLE_JIT")


@functools.cache
def _warn_of_lost_cache() -> None:
    message = f"Numba {numba.__version__} has changed the internals that our kernel cache uses; try an older Numba"
    warnings.warn(message, stacklevel=1)


def _is_scalars(kind: Any) -> bool:
    if isinstance(kind, types.BaseAnonymousTuple):
        return all(map(_is_scalars, kind))
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)


def _check_result(name: str, kind: Any) -> None:
    """Numba runs Python code to hand back an array or a named tuple, and survives Ctrl-C there only for one array."""
    if not (_is_scalars(kind) or isinstance(kind, types.Array)):
        raise TypeError(f"a kernel must return scalars or one array, or Ctrl-C can crash it; {name} returns {kind}")


def _entry(function: Function, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    dispatcher = njit(nogil=True, **_COMMON, **options)(function)
    cache = dispatcher._cache = KernelCache(function)
    compile_for = getattr(dispatcher, "_compile_for_args", None)
    if compile_for is None:
        _warn_of_lost_cache()
        return cast(Function, dispatcher)

    def compile_and_check(*arguments: Any) -> Any:
        compiled = compiling.interruptibly(lambda: compile_for(*arguments))
        for signature in dispatcher.nopython_signatures:
            _check_result(function.__name__, signature.return_type)
        if not cache.in_use:
            _warn_of_lost_cache()
        return compiled

    dispatcher._compile_for_args = compile_and_check
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: serial, cached on disk, without the GIL. It returns scalars or an array."""
    return _entry(function, _nrt=True)


def parallel_kernel(function: Function) -> Function:
    """Compile a kernel that holds a `prange`. Only `threads.run` may call one."""
    return _entry(function, parallel=True)


def allocating(function: Function) -> Function:
    """Compile a function that only kernels call, and that may allocate and return arrays."""
    return cast(Function, njit(**{**_INNER, "_nrt": True})(function))


def stage(function: Function) -> Function:
    """Compile a function that only kernels call. It counts no references, so it must not allocate or return arrays."""
    return cast(Function, njit(**_INNER)(function))


def inline(function: Function) -> Function:
    """Compile a stage into each of its callers, because it is so small or so hot that the call would show."""
    return cast(Function, njit(forceinline=True, **_INNER)(function))
