"""The coarse pass of `dechirp_fixed`: all bins in 16 bits, with twice the symbols to a vector.

A bin's *level* is its power in 16 bits, whose error `modem/fixed_point.py` bounds. Every bin whose level comes within
that bound of the wanted ones is a *candidate*. Where those are more than are wanted, or their Y is asked for,
`refinement` decides among them in float32.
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
    lanes_above,
    larger,
    load,
    lowest_bit,
    one_if,
    splat,
    store,
)
from mcrim_fast.kernels.demod import top_l, transform
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.refinement import Candidates
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.kernels.mapping.synthesis import Tones
from mcrim_fast.kernels.vectors import STEP, energy_of, paired
from mcrim_fast.support.arrays import Floats, Indices, Ints, Samples

Levels = NDArray[np.int16]
ONE = 1 << 15  # 1.0 in fixed point
CLOSED = ONE - 1  # a threshold that no level passes
# Outside these energies of a symbol, its powers could leave the range of float32.
MIN_ENERGY = 1e-22
MAX_ENERGY = 1e22


class CoarseTables(NamedTuple):
    dither: Samples  # added to each symbol before it is rounded
    unsearched: Ints  # the slots that are no bin
    tones: Tones
    norm: np.float32  # to which each symbol is scaled
    gain: np.float32  # from Y of the scaled symbol to the transform's output
    margin: np.float32  # bounds the difference of two outputs' errors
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
    thresholds: Levels  # the level that a candidate must pass
    hits: Indices
    width: int


@inline
def _scale_of(symbol: Samples, coarse: CoarseTables) -> np.float32:
    energy = energy_of(symbol)
    if MIN_ENERGY <= energy <= MAX_ENERGY:
        return coarse.norm / np.sqrt(energy)  # type: ignore[no-any-return]
    return np.float32(0)


@stage
def _quantise(batch: Samples, coarse: CoarseTables, scales: Floats, packed: Ints) -> None:
    """Scale, dither and round the symbols. Two share each row of `packed`, in the halves of its elements."""
    length = batch.shape[1]
    for lane in range(0, len(batch), 2):
        low = batch[lane]
        high = batch[min(lane + 1, len(batch) - 1)]
        low_scale = _scale_of(low, coarse)
        high_scale = _scale_of(high, coarse)
        scales[lane] = low_scale
        scales[lane + 1] = high_scale
        for start in range(0, length, STEP):
            n = min(start, length - STEP)
            dither = load(coarse.dither, n)
            a = load(low, n) * low_scale + dither
            b = load(high, n) * high_scale + dither
            store(packed, lane * length + 2 * n, paired(a, b))


@stage
def measure_levels(
    batch: Samples, upcoming: Samples, tables: Correlation, grid: Grid, coarse: CoarseTables, work: Buffers
) -> None:
    """Fill in every slot's level."""
    _quantise(batch, coarse, work.scales, work.spectrum)
    packed_rows = (work.spectrum, 2, (len(batch) - 1) // 2)
    transform.load_rows(packed_rows, batch.shape[1], tables, grid, work.grid, work.corners)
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
        source = (work.grid, whole, 1, columns + 1)
        target = (work.levels, first + grid.head_slots, rows // 2, 1)
        codelets.merge_to_powers(rows, columns - whole, source, target, twiddles)
    for slot in coarse.unsearched:
        store(work.levels, slot * SHORT_LANES, splat(np.int16(-1)))


@stage
def find_tops(work: Buffers) -> Vector:
    """Fill in the buckets' tops. Return the highest of all."""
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
def threshold_under(amplitude: np.float32, margin: np.float32) -> np.int16:
    """Return a level that every bin of at least this amplitude passes."""
    lowest = max(amplitude - margin, np.float32(0))
    lowest = min(lowest, np.float32(ONE - 1))
    level = int(lowest * lowest * np.float32(1 / ONE))
    return np.int16(max(level - 2, -1))  # rounding moves a level by up to 1, and to pass is to be above


@stage
def _raise_thresholds(keep: int, margin: np.float32, work: Buffers) -> None:
    """Raise each threshold to just under the keep-th highest top, which is at most the keep-th highest level."""
    ranking = work.ranking[: (keep + 3) // 4 * 4 * SHORT_LANES]
    thresholds = load(work.thresholds, 0)
    queued = 0
    for at in range(0, ranking.size, SHORT_LANES):
        store(ranking, at, splat(np.int16(-1)))
    for at in range(0, work.tops.size, SHORT_LANES):
        top = load(work.tops, at)
        store(work.queue, queued * SHORT_LANES, top)
        queued += one_if(lanes_above(top, thresholds) != 0)
    top_l.merge(work.queue, queued, ranking)
    last = ranking[(keep - 1) * SHORT_LANES :]
    for lane in range(SHORT_LANES):
        amplitude = np.sqrt(np.float32(max(last[lane] - 1, 0) * ONE))
        work.thresholds[lane] = max(work.thresholds[lane], threshold_under(amplitude, margin))


@stage
def _collect(tags: Ints, work: Buffers, found: Candidates) -> None:
    """Move the bins that pass their threshold from the levels to the candidates.

    A branch on a level would mispredict. So each list is always written to, and grows only if the entry counts.
    """
    thresholds = load(work.thresholds, 0)
    buckets = work.hits[tags.size + work.width :]
    count = 0
    for bucket in range(work.tops.size // SHORT_LANES):
        buckets[np.uintp(count)] = bucket
        top = load(work.tops, bucket * SHORT_LANES)
        count += one_if(lanes_above(top, thresholds) != 0)
    hits = work.hits
    left = 0
    for i in range(count):
        for slot in range(buckets[i] * work.width, (buckets[i] + 1) * work.width):
            lanes = lanes_above(load(work.levels, slot * SHORT_LANES), thresholds)
            hits[np.uintp(left)] = (slot << 32) | lanes
            left += one_if(lanes != 0)
    # Each round takes one lane from every hit.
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
            hit &= hit - 1  # clears the lowest bit
            hits[np.uintp(left)] = hit
            left += one_if(np.uint32(hit) != 0)


@stage
def add_candidates(keep: int, tags: Ints, coarse: CoarseTables, work: Buffers, found: Candidates) -> None:
    """Add the candidates for `keep` more places. A lane with too many is closed, and its scale set to 0."""
    _raise_thresholds(keep, coarse.margin, work)
    _collect(tags, work, found)
    for lane in range(SHORT_LANES):
        if found.counts[lane] > found.room:
            work.scales[lane] = 0


@stage
def search_batch(
    samples: Samples, keep: int, tables: Correlation, grid: Grid, coarse: CoarseTables, work: Buffers, found: Candidates
) -> None:
    """Transform the first SHORT_LANES symbols, and find the candidates for their `keep` strongest bins."""
    batch = samples[:SHORT_LANES]
    measure_levels(batch, samples[SHORT_LANES:], tables, grid, coarse, work)
    for lane in range(SHORT_LANES):
        is_usable = lane < len(batch) and work.scales[lane] != 0
        work.thresholds[lane] = -1 if is_usable else CLOSED
        found.counts[lane] = 0
        found.refined[lane] = 0
    find_tops(work)
    add_candidates(keep, tables.tags, coarse, work, found)


@allocating
def new_buffers(tables: Correlation, grid: Grid, listed: int) -> Buffers:
    slots = tables.tags.size
    points = (tables.filters.shape[1] + grid.passes[0, 0]) * POINT
    # With many more buckets than wanted bins, two of those seldom share one, and the tops give a tight threshold.
    wanted_buckets = max(min(32 * listed, 128), 4 * listed)
    width = 4 * max(1, slots // (4 * wanted_buckets))  # `find_tops` takes four slots at a time
    buckets = (slots + width - 1) // width
    levels = np.empty(buckets * width * SHORT_LANES, np.int16)
    for slot in range(slots, buckets * width):
        store(levels, slot * SHORT_LANES, splat(np.int16(-1)))
    return Buffers(
        spectrum=np.empty(points, np.int32),
        grid=np.empty(points, np.int32),
        corners=np.empty(tables.corners.size * POINT, np.int32),
        head=np.empty(grid.passes[0, 0] * grid.whole_columns * POINT, np.int32),
        scales=np.empty(SHORT_LANES, np.float32),
        levels=levels,
        tops=np.empty(buckets * SHORT_LANES, np.int16),
        queue=np.empty((buckets + 4) * SHORT_LANES, np.int16),
        ranking=np.empty((listed + 4) * SHORT_LANES, np.int16),
        thresholds=np.empty(SHORT_LANES, np.int16),
        hits=np.empty(slots + width + buckets + 1, np.int64),
        width=width,
    )
