"""What we lower ourselves means what it does in Python."""

import itertools
import sys

import numpy as np
from helpers import callable_from_python

from mcrim_fast.jit.options import allocating, stage

CUBE = np.arange(60, dtype=np.int32).reshape(5, 4, 3)


def test_ranges():
    def visited(start, stop, step):
        total = 0
        for n in range(start, stop, step):
            total = 31 * total + n + 10
        for n in range(start, stop):
            total += n * n
        return total

    ours = callable_from_python(stage(visited))
    for arguments in itertools.product(range(-4, 5), range(-4, 5), (-3, -2, -1, 1, 2, 3)):
        assert ours(*arguments) == visited(*arguments)


def test_elements_rows_and_slices_from_either_end():
    def views(cube, i, start, stop):
        small = np.uint8(2)
        cube[i, small, -1] += 100
        return cube[i], cube[small, i], cube[start:stop], cube[start:], cube[i][:stop], cube[i, 1][start:stop]

    ours = callable_from_python(allocating(views))
    for arguments in itertools.product((-4, -1, 0, 3), range(-7, 8), range(-7, 8)):
        cubes = CUBE.copy(), CUBE.copy()
        for view, expected in zip(ours(cubes[0], *arguments), views(cubes[1], *arguments), strict=True):
            np.testing.assert_array_equal(view, expected, strict=True)
            assert (
                not view.size or view.ctypes.data - cubes[0].ctypes.data == expected.ctypes.data - cubes[1].ctypes.data
            )


def test_a_view_keeps_its_array_alive_and_no_longer():
    def last_row(cube):
        for _ in range(3):
            rows = cube[1:]
        return rows[-1]

    ours = callable_from_python(allocating(last_row))
    cube = CUBE.copy()
    references = sys.getrefcount(cube)
    row = ours(cube)
    assert sys.getrefcount(cube) == references + 1
    del row
    assert sys.getrefcount(cube) == references
