"""The `prange` over symbols that every kernel shares, and the rule for when it is safe to enter.

A kernel is `kernel(first, stop, *arguments) -> int` and works on symbols first..stop-1. The loop calls it by
address, so its machine code exists once and serves both the serial and the parallel path.
"""

import multiprocessing
import os
import threading
from typing import Any

import numba
from numba import prange, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.ufunc import parallel

from mcrim_fast.jit import halting
from mcrim_fast.jit.options import parallel_kernel
from mcrim_fast.jit.simd import one_if

# Threads split at multiples of this, so that they share no byte of packed bits and no SIMD batch.
GRAIN = 16
# Below this many nanoseconds of work, waking another thread costs more than it saves.
_MIN_WORK_NS = 100_000
# Longer work goes in slices of this many nanoseconds, since a kernel cannot be interrupted.
_SLICE_NS = 50_000_000
_PIECES_PER_WORKER = 32  # in a slice; with many, a slow core holds up the others little

# The workqueue layer aborts when two threads enter it, so the second one runs serially.
# A lock would stay taken for good if Ctrl-C came just after it was acquired.
_pool: dict[str, int] = {}
# GNU OpenMP kills a forked child that enters it. A child may also import us after its parent started Numba's pool.
_forked = parallel._is_initialized and multiprocessing.parent_process() is not None


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def available() -> int:
    """Return how many threads a large batch would use now. It follows NUMBA_NUM_THREADS and numba.set_num_threads."""
    if _forked or halting.is_serial():
        return 1
    return int(numba.get_num_threads() if parallel._is_initialized else numba.config.NUMBA_NUM_THREADS)


@intrinsic  # type: ignore[untyped-decorator]
def _on_stack(_: Any, value: Any) -> Any:
    """Return a pointer to the value, since `prange` cannot hand nested tuples to its workers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, context.get_value_as_data(builder, value, values[0]))

    return types.CPointer(value)(value), build


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, address: Any, first: Any, stop: Any, pointer: Any) -> Any:
    """Call the kernel at this address. Return its result, and whether it raised."""
    kinds = (types.intp, types.intp, *pointer.dtype)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], context.call_conv.get_function_type(types.intp, kinds).as_pointer())
        rest = cgutils.unpack_tuple(builder, context.unpack_value(builder, pointer.dtype, values[3]))
        status, result = context.call_conv.call_function(builder, function, types.intp, kinds, [*values[1:3], *rest])
        return context.make_tuple(builder, signature.return_type, [result, status.is_error])

    return types.Tuple([types.intp, types.boolean])(types.intp, types.intp, types.intp, pointer), build


@intrinsic  # type: ignore[untyped-decorator]
def _claim(_: Any, counter: Any) -> Any:
    """Add one to a shared counter, atomically. Return the count before."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", values[0], context.get_constant(types.intp, 1), "monotonic")

    return types.intp(counter), build


@parallel_kernel
def _over_symbols(address: int, start: int, end: int, piece: int, workers: int, arguments: Any) -> tuple[int, int]:
    """Each worker takes the next piece when it is free, since cores seldom run at one speed."""
    pointer = _on_stack(arguments)
    taken = _on_stack(start - start)  # a 0 that Numba does not type as a literal
    total = 0
    failures = 0
    for _ in prange(workers):
        first = start + piece * _claim(taken)
        own_total = 0
        own_failures = 0
        while first < end:
            result, failed = _call(address, first, min(first + piece, end), pointer)
            first = start + piece * _claim(taken)
            own_total = own_total + result
            own_failures = own_failures + one_if(failed)
        total += own_total
        failures += own_failures
    return total, failures


def _address(kernel: Any, arguments: tuple[Any, ...]) -> int:
    kernel(0, 0, *arguments)  # compiles or loads the version that takes these types
    versions = list(kernel.overloads.values())
    if len(versions) > 1:
        versions = [kernel.overloads[tuple(map(numba.typeof, (0, 0, *arguments)))]]
    return int(versions[0].library.get_pointer_to_function(versions[0].fndesc.llvm_func_name))


def _run_slice(kernel: Any, start: int, end: int, piece: int, workers: int, arguments: tuple[Any, ...]) -> int:
    halting.check()
    if workers <= 1:
        return int(kernel(start, end, *arguments))
    this_thread = threading.get_ident()
    try:
        if _pool.setdefault("user", this_thread) != this_thread:
            return int(kernel(start, end, *arguments))
        if not parallel._is_initialized:
            numba.get_num_threads()  # TBB must start on this thread, and not on the one that compiles
        total, failures = _over_symbols(_address(kernel, arguments), start, end, piece, workers, arguments)
    finally:
        if _pool.get("user") == this_thread:
            del _pool["user"]
    if failures:
        raise RuntimeError(f"{kernel.__name__} raised in a worker thread; NUMBA_NUM_THREADS=1 shows the exception")
    return total


def _piece_symbols(share: int, grain: int, symbol_cost_ns: float) -> int:
    """Return how many symbols a worker takes at a time, of the `share` that it has in a slice.

    A piece is worth a call, and fills the widest SIMD batches, of two grains, where there are enough symbols.
    """
    worth_a_call = int(_MIN_WORK_NS // symbol_cost_ns)
    wanted = max(share // _PIECES_PER_WORKER, worth_a_call, 2 * grain)
    unit = grain if share < 2 * grain else 2 * grain
    units = min(wanted, share) // unit
    return max(units, 1) * unit


def run(kernel: Any, symbols: int, symbol_cost_ns: float, *arguments: Any) -> int:
    """Run the kernel over all symbols, on several threads if that is safe and pays. Return the summed results."""
    workers = int(symbols * symbol_cost_ns // _MIN_WORK_NS)
    if workers <= 1:
        return _run_slice(kernel, 0, symbols, GRAIN, 1, arguments)
    per_worker = max(int(_SLICE_NS // symbol_cost_ns), 1)  # symbols in one slice
    grain = GRAIN if per_worker >= GRAIN else 1  # kernels as slow as that write no packed bits
    grains = -(-symbols // grain)
    workers = min(workers, grains, available())
    slice_symbols = per_worker // grain * grain * workers
    share = -(-min(slice_symbols, symbols) // workers)
    piece = _piece_symbols(share, grain, symbol_cost_ns)
    total = 0
    for start in range(0, symbols, slice_symbols):
        end = min(start + slice_symbols, symbols)
        total += _run_slice(kernel, start, end, piece, workers, arguments)
    return total
