"""All native calls into FFTW: plans from the library inside pyFFTW, executed from kernels by address."""

import ctypes
import functools
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mcrim_fast.jit.light import CACHE_LINE_BYTES
from mcrim_fast.jit.simd import primitive
from mcrim_fast.support.arrays import Samples

_FORWARD = -1
_BACKWARD = 1
# An estimated plan takes no time and is the same in every process, so results repeat to the last bit.
_ESTIMATE = 1 << 6
_MEASURE = 0
_ALIGNMENT_BYTES = 16  # all that FFTW asks of an array, also with wider vectors: see fftw_alignment_of
_WORTH_MEASURING = range(1 << 13, (1 << 16) + 1)  # sizes at which estimated plans run at about half the speed
_WINDOWS_LIBRARY = "libfftw3f-3.dll"  # beside pyFFTW's extension, which on Windows passes on none of its symbols


class Plan(NamedTuple):
    """It holds the addresses of FFTW's execute function and of an out-of-place plan, or zeros if there is none."""

    execute: int
    handle: int


@functools.cache
def _library() -> Any:
    """Return pyFFTW's FFTW, or None. It does not import the package, which would import Dask if installed."""
    package = importlib.util.find_spec("pyfftw")
    if package is None:
        return None
    extension = importlib.machinery.PathFinder.find_spec("pyfftw.pyfftw", package.submodule_search_locations)
    if extension is None or extension.origin is None:
        return None
    path = Path(extension.origin)
    if sys.platform == "win32":
        path = path.with_name(_WINDOWS_LIBRARY)
    try:
        # PyDLL keeps the GIL, so no two of our threads plan at once and no fork lands inside the planner.
        library = ctypes.PyDLL(str(path))
        planner = library.fftwf_plan_dft_1d
        _ = library.fftwf_execute_dft
    except (OSError, AttributeError):
        return None
    planner.restype = ctypes.c_void_p
    planner.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_uint]
    return library


def reachable() -> bool:
    return _library() is not None


@functools.cache
def plan(size: int, may_measure: bool = False, backward: bool = False) -> Plan:
    """Return a plan for aligned arrays. Few sizes occur, so all are kept for good."""
    library = _library()
    if library is None:
        return Plan(0, 0)
    if "pyfftw" in sys.modules and hasattr(library, "fftwf_plan_with_nthreads"):
        library.fftwf_plan_with_nthreads(1)  # the count of the last pyFFTW plan would apply to ours too
    memory = np.empty(2 * size + 8, np.complex64)
    # A plan holds only for arrays that are aligned like its own.
    source = memory.ctypes.data + (-memory.ctypes.data) % CACHE_LINE_BYTES
    target = source + size * memory.itemsize
    direction = _BACKWARD if backward else _FORWARD
    effort = _MEASURE if may_measure and size in _WORTH_MEASURING else _ESTIMATE
    handle = library.fftwf_plan_dft_1d(size, source, target, direction, effort)
    if not handle:
        raise RuntimeError(f"FFTW made no plan of size {size}")
    return Plan(ctypes.cast(library.fftwf_execute_dft, ctypes.c_void_p).value or 0, handle)


def transform_rows(rows: Samples, size: int) -> Samples:
    """Return the forward DFT along the last axis, zero-padded, through pyFFTW's public API."""
    from pyfftw.interfaces import numpy_fft

    return np.ascontiguousarray(numpy_fft.fft(rows, size, planner_effort="FFTW_ESTIMATE", threads=1), np.complex64)


@primitive
def execute(plan: Any, source: Any, target: Any) -> Any:
    """Run a plan from within a kernel."""

    def emit(context: Any, builder: Any, addresses: Any, *arrays: Any) -> None:
        function, handle = cgutils.unpack_tuple(builder, addresses)
        data = [
            context.make_array(kind)(context, builder, a).data for kind, a in zip((source, target), arrays, strict=True)
        ]
        declared = ir.FunctionType(ir.VoidType(), [handle.type, *(pointer.type for pointer in data)])
        builder.call(builder.inttoptr(function, declared.as_pointer()), [handle, *data])

    return types.void(plan, source, target), emit


@primitive
def is_aligned(array: Any) -> Any:
    """Return whether a plan can read this array where it lies. All that kernels allocate is so."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        address = builder.ptrtoint(context.make_array(array)(context, builder, value).data, cgutils.intp_t)
        return cgutils.is_null(builder, builder.and_(address, address.type(_ALIGNMENT_BYTES - 1)))

    return types.boolean(array), emit
