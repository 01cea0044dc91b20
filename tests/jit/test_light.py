import math

import numpy as np
import pytest
from helpers import callable_from_python
from numba import TypingError

from mcrim_fast.jit.options import allocating, stage


def test_min_max_and_int_agree_with_python():
    def numbers(a, b, count, unsigned):
        return min(a, b), max(a, b), max(count, a, 1), min(count, 2), int(a * 0 + count / 2), int(unsigned)

    ours = callable_from_python(stage(numbers))
    for a, b, count in [(1.5, -2.5, 7), (-2.5, 1.5, -7), (1.0, math.nan, 1)]:
        assert ours(a, b, count, np.uint64(2**63)) == numbers(a, b, count, np.uint64(2**63))
    assert all(map(math.isnan, ours(math.nan, 1.0, 1, np.uint64(0))[:2]))


def test_arrays_agree_with_numpy_and_start_on_a_cache_line():
    def arrays(rows, model):
        np.empty((rows, 5), np.complex64)[:] = 1  # so that the next one may get used memory
        return np.zeros((rows, 5), np.complex64), np.empty(rows, np.int16), np.empty_like(model)

    ours = callable_from_python(allocating(arrays))
    model = np.ones((2, 3, 4), np.float32)
    for rows in range(1, 9):
        made = ours(rows, model)
        for array, expected in zip(made, arrays(rows, model), strict=True):
            assert (array.shape, array.strides, array.dtype) == (expected.shape, expected.strides, expected.dtype)
            assert array.ctypes.data % 64 == 0
        assert not made[0].any()
    with pytest.raises(MemoryError):
        ours(1 << 55, model)


def test_an_array_without_a_dtype_is_refused():
    with pytest.raises(TypingError, match="a shape and a dtype"):
        callable_from_python(allocating(lambda: np.empty((2, 3))))()
