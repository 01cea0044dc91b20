"""The arrays that pass between the layers: their types, their form and their memory."""

import functools
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Samples = NDArray[np.complex64]
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]
Ints = NDArray[np.int32]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
AnyArray = NDArray[Any]
Scalar = TypeVar("Scalar", bound=np.generic)


def is_ready(array: AnyArray, dtype: DTypeLike) -> bool:
    """Tell whether a kernel can read the array as it is."""
    flags = array.flags
    return flags.c_contiguous and flags.aligned and array.dtype == dtype


def read_only(array: AnyArray, dtype: type[Scalar]) -> NDArray[Scalar]:
    """Return the array as kernels take it, copied only if need be. One type for all inputs means one compile."""
    if is_ready(array, dtype):
        ready = array.view()
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            ready = array.astype(dtype, order="C")
    ready.setflags(write=False)
    return ready


@functools.cache
def reuse_freed_memory() -> None:
    """Make glibc keep freed work arrays, and not fault them in anew for each block, which can double the time.

    Its thresholds follow the largest block freed so far, up to 32 MiB: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(30 << 20, np.uint8)
