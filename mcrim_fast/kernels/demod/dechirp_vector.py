"""The vector engine in float32: LANES symbols at a time. See `dechirp` for the method."""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit import codelets
from mcrim_fast.jit.codelets import POINT
from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, Vector, splat
from mcrim_fast.kernels.demod import transform
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.top_l import QUEUE, Selector, drain, offer, report, reset
from mcrim_fast.kernels.demod.transform import TILE, Grid, get, put, times
from mcrim_fast.support.arrays import Floats, Indices, Samples

_COLUMNS = QUEUE // 8  # finished at a time; each gives up to four offers
_DRAIN_AT_OFFERS = QUEUE // 4  # early enough that the next columns' offers still fit the queue


class _Buffers(NamedTuple):
    spectrum: Floats
    grid: Floats
    corners: Floats
    lags: Floats
    strong_columns: Indices  # those with a lag at or above the threshold


@inline
def _offer_slot(
    lags: Floats, at: int, tables: Correlation, rate: int, slot: int, selector: Selector, queued: int, threshold: Vector
) -> Any:
    real, imaginary = get(lags, at)
    power = real * real + (imaginary * imaginary + tables.penalties[np.uintp(rate), np.uintp(slot)])
    return offer(selector, queued, threshold, power, splat(tables.tags[np.uintp(rate), np.uintp(slot)]))


@stage
def _finish_rate(
    rate: int, tables: Correlation, grid: Grid, work: _Buffers, keep_lags: bool, selector: Selector, threshold: Vector
) -> Vector:
    """Run the outermost pass a few columns at a time, and offer each for selection while it is in the L1 cache."""
    rows = grid.passes[0, 0]
    columns = grid.passes[0, 1]
    whole = grid.whole_columns
    half = rows // 2
    first_lag = rate * tables.tags.shape[1] * POINT if keep_lags else 0
    lags = work.lags[first_lag:]
    transform.finish_head(rate, tables, grid, work.grid, work.corners, lags)
    queued = 0
    offered_slots = grid.head_slots if selector.keep else 0
    for slot in range(offered_slots):
        queued = _offer_slot(lags, slot, tables, rate, slot, selector, queued, threshold)
        if queued == _DRAIN_AT_OFFERS:
            threshold = drain(selector, queued)
            queued = 0
    for column in range(whole, columns, _COLUMNS):
        slot = grid.head_slots + (column - whole) * half
        at = slot if keep_lags else 0
        source = (work.grid, column, 1, columns + 1)
        target = (lags, at, half, 1)
        twiddles = (grid.back_twiddles, column * rows, rows, 1)
        count = min(_COLUMNS, columns - column)
        found = codelets.merge_and_compare(rows, count, source, target, twiddles, threshold, work.strong_columns)
        offered_columns = found if selector.keep else 0
        for i in range(offered_columns):
            first = work.strong_columns[i] * half
            for leg in range(first, first + half, 2):
                queued = _offer_slot(lags, at + leg, tables, rate, slot + leg, selector, queued, threshold)
                queued = _offer_slot(lags, at + leg + 1, tables, rate, slot + leg + 1, selector, queued, threshold)
        if queued >= _DRAIN_AT_OFFERS:
            threshold = drain(selector, queued)
            queued = 0
    return drain(selector, queued) if queued else threshold


@inline
def _write_spectra(tables: Correlation, work: _Buffers, out: Samples) -> None:
    for start in range(0, out.shape[1], TILE):
        for i in range(TILE):
            lag = get(work.lags, tables.slots[start + i])
            real, imaginary = times(lag, tables.phases[start + i])
            put(work.grid, i, real, imaginary)
        codelets.transpose((work.grid, 0, LANES - 1, LANES), (out, start, len(out) - 1, out.shape[1]))


@stage
def _write_results(tables: Correlation, work: _Buffers, selector: Selector, indices: Indices, values: Samples) -> int:
    if not selector.keep:
        _write_spectra(tables, work, values)
        return 0
    undecided = 0
    for lane in range(len(indices)):
        if not report(selector, lane, values.shape[1] == 0, indices[lane]):
            undecided += 1
            continue
        for i in range(values.shape[1]):
            index = np.uintp(indices[lane, i])
            at = tables.slots[index] * POINT + lane
            lag = np.complex64(complex(work.lags[np.uintp(at)], work.lags[np.uintp(at + LANES)]))
            values[lane, i] = lag * tables.phases[index]
    return undecided


@inline
def _dechirp(
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    work: _Buffers,
    selector: Selector,
    indices: Indices,
    values: Samples,
) -> int:
    undecided = 0
    for start in range(0, len(samples), LANES):
        end = start + LANES
        batch = samples[start:end]
        rows = (batch, 1, len(batch) - 1)
        transform.load_rows(rows, samples.shape[1], tables, grid, work.grid, work.corners)
        transform.forward(work.grid, grid, work.spectrum)
        threshold = reset(selector)
        for rate in range(len(tables.filters)):
            fetched = 2 * tables.filters.shape[1] * min(rate, LANES // 4 - 1)
            transform.filter_rows(work.spectrum, tables.filters[rate], grid, samples[end:], fetched, work.grid)
            threshold = _finish_rate(rate, tables, grid, work, values.shape[1] > 0, selector, threshold)
        undecided += _write_results(tables, work, selector, indices[start:end], values[start:end])
    return undecided


@kernel
def dechirp_vector(
    first: int, stop: int, samples: Samples, tables: Correlation, grid: Grid, indices: Indices, values: Samples
) -> int:
    """Dechirp each row of `samples`. Return how many it left UNDECIDED. The outputs' widths say what is wanted.

    `indices` alone: the strongest bins, ascending. Both: the strongest first, with their Y. `values` alone: all Y.
    """
    size = tables.filters.shape[1]
    keep = indices.shape[1]
    keep_lags = values.shape[1] > 0
    rows = grid.passes[0, 0]
    kept_lags = tables.tags.size if keep_lags else 0
    work = _Buffers(
        spectrum=np.empty((size + rows) * POINT, np.float32),
        grid=np.empty((size + rows) * POINT, np.float32),
        corners=np.empty(tables.corners.size * POINT, np.float32),
        lags=np.empty((kept_lags + rows * grid.whole_columns + QUEUE) * POINT, np.float32),
        strong_columns=np.empty(_COLUMNS, np.int64),
    )
    queue = np.empty((QUEUE + 4) * LANES, np.int64)
    ranking = np.empty((keep + 3) // 4 * 4 * LANES, np.int64)
    selector = Selector(queue, ranking, keep)
    return _dechirp(samples[first:stop], tables, grid, work, selector, indices[first:stop], values[first:stop])
