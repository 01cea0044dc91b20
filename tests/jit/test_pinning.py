import copy
import gc
import pickle
from typing import NamedTuple

import numba
import numpy as np

from mcrim_fast.jit.pinning import pinned


class Inner(NamedTuple):
    counts: np.ndarray
    flag: bool


class Tables(NamedTuple):
    grid: np.ndarray
    scale: float
    offset: int
    inner: Inner


def tables(dtype=np.complex64, scale=1 / 3):
    return Tables(np.arange(6, dtype=dtype).reshape(2, 3), scale, -(2**62) - 1, Inner(np.zeros(2, np.uint8), True))


@numba.njit
def read_members(given):
    given.inner.counts[1] += 1
    return given.grid[1:][0, 2], given.grid.shape, given.scale, given.offset, given.inner.flag


def test_a_kernel_sees_the_same_members_and_writes_to_the_same_arrays():
    for dtype, scale in [(np.complex64, 1 / 3), (np.int16, 1 / 3), (np.int16, np.float32(1 / 3))]:
        held = pinned(tables(dtype, scale))
        gc.collect()
        assert read_members(held) == (5, (2, 3), scale, -(2**62) - 1, True)
        assert held.inner.counts.tolist() == [0, 1]


def test_a_copy_points_to_its_own_arrays():
    held = pinned(tables())
    for other in copy.deepcopy(held), pickle.loads(pickle.dumps(held)), held._replace(inner=tables().inner):
        read_members(other)
        assert (other.inner.counts[1], held.inner.counts[1]) == (1, 0)
