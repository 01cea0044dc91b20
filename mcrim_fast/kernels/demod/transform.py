"""The passes of the vector engine, with one symbol in each SIMD lane, for either precision. See `dechirp`.

The M points form a grid of `radix` rows. The outermost pass runs down its columns, and all others stay within a
row, and so within the L1 cache. The first transform leaves its output scrambled and the second takes it so, with
the filters in the same order. The outermost pass skips the zero half of the input and the unused half of the lags,
but for the first few columns, which extend past M / 2.
"""

from typing import Any, NamedTuple

from mcrim_fast.jit import codelets
from mcrim_fast.jit.codelets import POINT
from mcrim_fast.jit.options import inline, stage
from mcrim_fast.jit.simd import LANES, Vector, load, splat, store
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.support.arrays import AnyArray, Indices, Samples

TILE = LANES // 2  # samples in one transposed tile


class Grid(NamedTuple):
    passes: Indices  # (passes, 3), outermost first: radix, stride, first twiddle
    twiddles: AnyArray  # weights, as `jit.arithmetic` has them for each precision
    back_twiddles: AnyArray  # for the second transform
    whole_columns: int
    leaf: int  # the span of the smallest pass with twiddles, at most a row
    head_slots: int  # the slots that the whole columns fill


@inline
def get(points: AnyArray, at: int) -> Any:
    """Return the vectors of real and of imaginary parts of one point."""
    return load(points, at * POINT), load(points, at * POINT + LANES)


@inline
def put(points: AnyArray, at: int, real: Vector, imaginary: Vector) -> None:
    store(points, at * POINT, real)
    store(points, at * POINT + LANES, imaginary)


@inline
def times(point: Any, factor: complex) -> Any:
    """Multiply a point by one complex number."""
    real, imaginary = point
    return real * factor.real - imaginary * factor.imag, real * factor.imag + imaginary * factor.real


@inline
def transpose_rows(rows: Any, length: int, points: AnyArray) -> None:
    """Turn rows of samples into points, one row to a lane. `rows` is (array, elements a sample, last row)."""
    array, each, last_row = rows
    for start in range(0, length, TILE):
        n = min(start, length - TILE)
        source = (array, n * each, last_row, length * each)
        target = (points, n * POINT, LANES - 1, LANES)
        codelets.transpose(source, target)


@inline
def load_rows(rows: Any, length: int, tables: Correlation, grid: Grid, points: AnyArray, corners: AnyArray) -> None:
    """Transpose the rows, pad them as far as the first pass reads, and keep the samples that repairs need."""
    transpose_rows(rows, length, points)
    size = tables.filters.shape[1]
    columns = grid.passes[0, 1]
    zero = splat(points.dtype.type(0))
    for row_start in range(0, size, columns):
        width = columns if row_start < size // 2 else grid.whole_columns
        for n in range(max(row_start, length), row_start + width):
            put(points, n, zero, zero)
    for i in range(tables.corners.size):
        put(corners, i, *get(points, tables.corners[i]))


@inline
def split_down_to_leaf(first: int, start: int, grid: Grid, spectrum: AnyArray) -> None:
    """Run the first transform's middle passes whose spans begin at `start`, in the row that begins at `first`."""
    passes = grid.passes
    for level in range(1, len(passes) - 1):
        radix = passes[level, 0]
        stride = passes[level, 1]
        if (start & (radix * stride - 1)) == 0:
            walk = (spectrum, first + start, 1, stride)
            codelets.split(radix, stride, walk, walk, (grid.twiddles, passes[level, 2], radix, 1))


@stage
def forward(samples: AnyArray, grid: Grid, spectrum: AnyArray) -> None:
    """Run the first transform, depth first: each pass is followed at once by the smaller ones on its first part."""
    twiddles = grid.twiddles
    whole = grid.whole_columns
    rows = grid.passes[0, 0]
    columns = grid.passes[0, 1]
    pitch = columns + 1  # a power of two would put a whole column in one cache set
    codelets.split(rows, whole, (samples, 0, 1, columns), (spectrum, 0, 1, pitch), (twiddles, 0, rows, 1))
    source = (samples, whole, 1, columns)
    target = (spectrum, whole, 1, pitch)
    codelets.split_padded(rows, columns - whole, source, target, (twiddles, whole * rows, rows, 1))
    innermost = grid.passes[-1, 0]
    count = grid.leaf // innermost
    for first in range(0, rows * pitch, pitch):
        start = 0
        while start < columns:
            split_down_to_leaf(first, start, grid, spectrum)
            walk = (spectrum, first + start, innermost, 1)
            codelets.split_innermost(innermost, count, walk, walk, (twiddles, 0, 0, 0))
            start += grid.leaf


@stage
def filter_rows(
    spectrum: AnyArray, response: AnyArray, grid: Grid, upcoming: Samples, fetched: int, out: AnyArray
) -> None:
    """Multiply by one rate's filter, and run all passes of the second transform but the outermost, depth first."""
    passes = grid.passes
    twiddles = grid.back_twiddles
    leaf = grid.leaf
    rows = passes[0, 0]
    columns = passes[0, 1]
    innermost = passes[-1, 0]
    count = leaf // innermost
    for row in range(rows):
        done = 0
        while done < columns:
            point = row * columns + done
            source = (spectrum, point + row, innermost, 1)
            target = (out, point + row, innermost, 1)
            weights = (response, point, innermost, 1)
            codelets.merge_innermost(innermost, count, source, target, weights, upcoming, fetched + 2 * point)
            done += leaf
            for level in range(len(passes) - 2, 0, -1):
                radix = passes[level, 0]
                stride = passes[level, 1]
                if (done & (radix * stride - 1)) == 0:  # a span of this pass ends here
                    walk = (out, row * (columns + 1) + done - radix * stride, 1, stride)
                    codelets.merge(radix, stride, walk, walk, (twiddles, passes[level, 2], radix, 1))


@inline
def finish_head(
    rate: int, tables: Correlation, grid: Grid, points: AnyArray, corners: AnyArray, lags: AnyArray
) -> None:
    """Run the outermost pass on the whole columns, and make the repairs, which all lie in those."""
    rows = grid.passes[0, 0]
    pitch = grid.passes[0, 1] + 1
    whole = grid.whole_columns
    codelets.merge(rows, whole, (points, 0, 1, pitch), (lags, 0, 1, whole), (grid.back_twiddles, 0, rows, 1))
    repairs = tables.repairs
    weights = tables.repair_weights[rate]
    for i in range(len(repairs)):
        corner = (corners, repairs[i, 1], 0, 0)
        lag = (lags, repairs[i, 0], 0, 0)
        codelets.add_product(0, 1, corner, lag, (weights, i, 0, 0))
