"""Screening bins in 16 bits, with twice the symbols to a vector. `modem/fixed_point.py` bounds its error.

A bin's *level* is its rough power. Every bin whose level comes within the error bound of the wanted
ones is a *contender*, and where those are more than are wanted, or their Y is asked for, float32 settles them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcrim_fast.jit import codelets
from mcrim_fast.jit.codelets import POINT
from mcrim_fast.jit.options import allocating, inline, stage
from mcrim_fast.jit.simd import (
    SHORT_LANES,
    Vector,
    aligned_empty,
    bits_of,
    lanes_above,
    larger,
    load,
    lowest_bit,
    splat,
    store,
)
from mcrim_fast.kernels.demod import top_l, transform
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.refinement import Contenders
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.kernels.mapping.synthesis import Tones
from mcrim_fast.kernels.vectors import STEP, energy_of
from mcrim_fast.support.arrays import Floats, Indices, Ints, Samples

Levels = NDArray[np.int16]
ONE = 1 << 15
CLOSED = ONE - 1  # a bar that no level passes
_ROUNDER = np.float32(3 << 22)  # adding it leaves the nearest integer in a float's low bits
FAINTEST, LOUDEST = 1e-22, 1e22  # a symbol's energy; beyond these, powers could leave float32


class Screen(NamedTuple):
    dither: Samples  # added to each symbol before it is rounded
    unsearched: Ints  # the slots that are no bin
    tones: Tones
    norm: np.float32  # to which each symbol is scaled
    gain: np.float32  # from Y of the scaled symbol to the transform's output
    margin: np.float32  # the most by which the errors of two outputs differ; with 0, levels alone pick the strongest
    scale: np.float32  # 1 / √N


class Buffers(NamedTuple):
    spectrum: Ints
    grid: Ints
    corners: Ints
    head: Ints
    scales: Floats  # of each lane's symbol; 0 if it is left undecided
    levels: Levels  # for each slot
    tops: Levels  # for each *bucket* of `width` slots, its highest level
    queue: Levels
    ranking: Levels
    bars: Levels  # the level that a contender must pass
    hits: Indices
    width: int


@inline
def _scale_of(symbol: Samples, screen: Screen) -> np.float32:
    energy = energy_of(symbol)
    return screen.norm / np.sqrt(energy) if FAINTEST <= energy <= LOUDEST else np.float32(0)


@stage
def _quantise(batch: Samples, screen: Screen, scales: Floats, packed: Ints) -> None:
    """Two symbols to a row of `packed`, in the halves of each element."""
    length = batch.shape[1]
    for lane in range(0, len(batch), 2):
        low, high = batch[lane], batch[min(lane + 1, len(batch) - 1)]
        scales[lane], scales[lane + 1] = low_scale, high_scale = _scale_of(low, screen), _scale_of(high, screen)
        for start in range(0, length, STEP):
            n = min(start, length - STEP)
            dither = load(screen.dither, n)
            a = load(low, n) * low_scale + dither + _ROUNDER
            b = load(high, n) * high_scale + dither + _ROUNDER
            store(packed, lane * length + 2 * n, (bits_of(a) & 0xFFFF) ^ (bits_of(b) << 16))


@stage
def measure(batch: Samples, upcoming: Samples, tables: Correlation, grid: Grid, screen: Screen, work: Buffers) -> None:
    """Fill in every slot's level."""
    _quantise(batch, screen, work.scales, work.spectrum)
    transform.load_rows(
        (work.spectrum, 2, (len(batch) - 1) // 2), batch.shape[1], tables, grid, work.grid, work.corners
    )
    transform.forward(work.grid, grid, work.spectrum)
    rows = grid.passes[0, 0]
    columns = grid.passes[0, 1]
    whole = grid.whole_columns
    for rate in range(len(tables.filters)):
        fetched = 2 * tables.filters.shape[1] * min(rate, SHORT_LANES // 4 - 1)
        transform.filter_rows(work.spectrum, tables.filters[rate], grid, upcoming, fetched, work.grid)
        transform.finish_head(rate, tables, grid, work.grid, work.corners, work.head)
        first = rate * tables.tags.shape[1]
        twiddles = (grid.back_twiddles, whole * rows, rows, 1)
        codelets.to_powers(0, grid.head_slots, (work.head, 0, 1, 0), (work.levels, first, 1, 0), twiddles)
        target = (work.levels, first + grid.head_slots, rows // 2, 1)
        codelets.merge_to_powers(rows, columns - whole, (work.grid, whole, 1, columns + 1), target, twiddles)
    for slot in screen.unsearched:
        store(work.levels, slot * SHORT_LANES, splat(np.int16(-1)))


@stage
def fold(work: Buffers) -> Vector:
    """Fill in the buckets' tops; returns the highest of all."""
    highest = splat(np.int16(-1))
    span = work.width * SHORT_LANES
    for bucket in range(work.tops.size // SHORT_LANES):
        top = splat(np.int16(-1))
        for at in range(bucket * span, (bucket + 1) * span, 4 * SHORT_LANES):
            a = larger(load(work.levels, at), load(work.levels, at + SHORT_LANES))
            b = larger(load(work.levels, at + 2 * SHORT_LANES), load(work.levels, at + 3 * SHORT_LANES))
            top = larger(top, larger(a, b))
        store(work.tops, bucket * SHORT_LANES, top)
        highest = larger(highest, top)
    return highest


@inline
def bar_under(amplitude: np.float32, margin: np.float32) -> np.int16:
    """A level that every bin of at least this amplitude passes. Rounding moves a level by at most 1."""
    least = min(max(amplitude - margin, np.float32(0)), np.float32(ONE - 1))
    return np.int16(max(int(least * least * np.float32(1 / ONE)) - 2, -1))


@stage
def _raise_bars(keep: int, margin: np.float32, work: Buffers) -> None:
    """The keep-th highest top is at most the keep-th highest level; no bin far under it can be wanted."""
    ranking = work.ranking[: (keep + 3) // 4 * 4 * SHORT_LANES]
    bars = load(work.bars, 0)
    queued = 0
    for at in range(0, ranking.size, SHORT_LANES):
        store(ranking, at, splat(np.int16(-1)))
    for at in range(0, work.tops.size, SHORT_LANES):
        top = load(work.tops, at)
        store(work.queue, queued * SHORT_LANES, top)
        queued += lanes_above(top, bars) != 0
    top_l.merge(work.queue, queued, ranking)
    last = ranking[(keep - 1) * SHORT_LANES :]
    for lane in range(SHORT_LANES):
        amplitude = np.sqrt(np.float32(max(last[lane] - 1, 0) * ONE))
        work.bars[lane] = max(work.bars[lane], bar_under(amplitude, margin))


@stage
def _collect(tags: Ints, work: Buffers, found: Contenders) -> None:
    """Move the bins that pass their bar from the levels to the contenders. A branch on a level would mispredict."""
    bars = load(work.bars, 0)
    buckets = work.hits[tags.size + work.width :]
    count = 0
    for bucket in range(work.tops.size // SHORT_LANES):
        buckets[np.uintp(count)] = bucket
        count += lanes_above(load(work.tops, bucket * SHORT_LANES), bars) != 0
    hits = work.hits
    left = 0
    for i in range(count):
        for slot in range(buckets[i] * work.width, (buckets[i] + 1) * work.width):
            lanes = lanes_above(load(work.levels, slot * SHORT_LANES), bars)
            hits[np.uintp(left)] = slot << 32 | lanes
            left += lanes != 0
    while left:
        count = left
        left = 0
        for i in range(count):
            hit = hits[i]
            place = np.uintp(hit >> 32)
            lane = np.uintp(lowest_bit(hit))
            at = place * np.uintp(SHORT_LANES) + lane
            entry = np.uintp(min(found.counts[lane], found.room))
            found.bins[lane, entry] = ~tags.flat[place]
            found.powers[lane, entry] = work.levels[at]
            found.counts[lane] += 1
            work.levels[at] = -1
            hits[np.uintp(left)] = hit = hit & (hit - 1)
            left += np.uint32(hit) != 0


@stage
def gather(keep: int, tags: Ints, screen: Screen, work: Buffers, found: Contenders) -> None:
    """Add the contenders for `keep` more places. A lane with too many is closed, and its scale set to 0."""
    _raise_bars(keep, screen.margin, work)
    _collect(tags, work, found)
    for lane in range(SHORT_LANES):
        if found.counts[lane] > found.room:
            work.scales[lane] = 0


@stage
def screen_batch(
    samples: Samples, keep: int, tables: Correlation, grid: Grid, screen: Screen, work: Buffers, found: Contenders
) -> None:
    """Transform the first SHORT_LANES symbols, and find the contenders for their `keep` strongest bins."""
    batch = samples[:SHORT_LANES]
    measure(batch, samples[SHORT_LANES:], tables, grid, screen, work)
    for lane in range(SHORT_LANES):
        work.bars[lane] = -1 if lane < len(batch) and work.scales[lane] else CLOSED
        found.counts[lane] = found.settled[lane] = 0
    fold(work)
    gather(keep, tables.tags, screen, work, found)


@allocating
def new_buffers(tables: Correlation, grid: Grid, listed: int) -> Buffers:
    slots = tables.tags.size
    points = (tables.filters.shape[1] + grid.passes[0, 0]) * POINT
    width = 4 * max(1, slots // (4 * max(min(32 * listed, 128), 4 * listed)))
    buckets = (slots + width - 1) // width
    levels = aligned_empty(buckets * width * SHORT_LANES, np.int16)
    for slot in range(slots, buckets * width):
        store(levels, slot * SHORT_LANES, splat(np.int16(-1)))
    return Buffers(
        aligned_empty(points, np.int32),
        aligned_empty(points, np.int32),
        aligned_empty(tables.corners.size * POINT, np.int32),
        aligned_empty(grid.passes[0, 0] * grid.whole_columns * POINT, np.int32),
        aligned_empty(SHORT_LANES, np.float32),
        levels,
        aligned_empty(buckets * SHORT_LANES, np.int16),
        aligned_empty((buckets + 4) * SHORT_LANES, np.int16),
        aligned_empty((listed + 4) * SHORT_LANES, np.int16),
        aligned_empty(SHORT_LANES, np.int16),
        aligned_empty(slots + width + buckets + 1, np.int64),
        width,
    )
