"""The search's first look: the peaks in the spectra of *probes*, with one probe in each 16-bit SIMD lane.

A probe is most of two windows in a row, and has the number of the first, which is even. It is dechirped in time at each
user's rate. It is then folded onto M points, the power of two near N, whose transform gives every second bin of 2·M.
Those are not the bins of a symbol, which does no harm, as the carrier's offset is arbitrary anyway.

Probes take turns on four grids: on time or half a chip late, and on the even or the odd bins. So no preamble falls
between all. A bin's *level* is its power in 16 bits.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit import codelets
from mcrim_fast.jit.codelets import POINT
from mcrim_fast.jit.options import allocating, inline, stage
from mcrim_fast.jit.simd import (
    LANES,
    SHORT_LANES,
    Vector,
    lanes_above,
    larger,
    load,
    lowest_bit,
    one_if,
    real_products,
    splat,
    store,
)
from mcrim_fast.kernels.demod import transform
from mcrim_fast.kernels.demod.coarse_pass import Levels
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.support.arrays import Indices, Ints

GRID_CHIPS = 16  # a probe is read in multiples of this: whole vectors, on every CPU alike
TUNING_GAIN = 0.5  # since only the upper 16 bits of each product are kept
_PIECE_CHIPS = 64  # of all lanes, tuned and then transposed while they are in the L1 cache
_GROUP_PLACES = 8  # of a transform, whose levels are first compared as one


class ProbeTables(NamedTuple):
    grid: Grid  # of the transform
    weights: Indices  # (users, 2·M): the conjugate chirps in 16 bits, as `codelets.split_folded` reads them
    tunings: Ints  # (2, 2, chips of a probe): for the even and the odd bins, a tone to take off, and j times it
    half_bins: Ints  # (2, M): for the same, the half bin of a symbol that lies nearest to each place of the transform
    min_level: int  # that a peak must exceed
    max_peaks: int  # of one probe
    symbol_chips: int


class Peaks(NamedTuple):
    """Each array has a row for each lane."""

    counts: Indices
    users: Indices
    half_bins: Indices
    levels: Indices


class Buffers(NamedTuple):
    tuned: Ints  # one piece: for each two lanes, their real and then their imaginary parts
    chips: Ints
    spectrum: Ints
    levels: Levels  # at each place of one user's transform
    groups: Indices
    hits: Indices
    peaks: Peaks


@allocating
def new_buffers(tables: ProbeTables) -> Buffers:
    rows = tables.grid.passes[0, 0]
    columns = tables.grid.passes[0, 1]
    lists = np.empty((3, SHORT_LANES, tables.max_peaks), np.int64)
    return Buffers(
        tuned=np.empty((LANES, 2, _PIECE_CHIPS), np.int32),
        chips=np.empty(2 * rows * (columns + 1) * POINT, np.int32),
        spectrum=np.empty(rows * (columns + 1) * POINT, np.int32),
        levels=np.empty(rows * columns * SHORT_LANES, np.int16),
        groups=np.empty(rows * columns // _GROUP_PLACES, np.int64),
        hits=np.empty(rows * columns, np.int64),
        peaks=Peaks(np.empty(SHORT_LANES, np.int64), lists[0], lists[1], lists[2]),
    )


@inline
def grid_of(probe: int) -> tuple[int, int]:
    """Return whether this probe is half a chip late, and whether it takes the odd bins."""
    number = probe >> 1
    gray_code = number ^ (number >> 1)
    return number & 1, gray_code & 1


@inline
def _pitch_of(columns: int) -> int:
    """Return how far apart the rows of the chips lie. Long rows are staggered, or a column would fill one cache set."""
    return columns + 1 if columns >= _PIECE_CHIPS else columns


@inline
def _source_of(chips: Ints, probe: int, tables: ProbeTables) -> tuple[int, int]:
    """Return where a probe's chips and its tuning begin."""
    is_late, is_odd = grid_of(probe)
    return is_late * chips.shape[1] + probe * tables.symbol_chips, is_odd * tables.tunings[0].size


@inline
def _tuned(chips: Ints, source: tuple[int, int], n: int, tunings: Ints) -> tuple[Vector, Vector]:
    """Return the real and the imaginary parts of a probe's tuned chips, in the upper halves of their lanes."""
    at, tuning = source
    vector = load(chips, at + n)
    real = real_products(vector, load(tunings, tuning + n))
    imaginary = real_products(vector, load(tunings, tuning + tunings.shape[2] + n))
    return real, imaginary


@inline
def _upper_halves(low: Vector, high: Vector) -> Vector:
    return (low >> 16) ^ (high & -0x10000)


@stage
def _load(chips: Ints, probes: Indices, tables: ProbeTables, work: Buffers) -> None:
    """Tune the probes, and turn them into points."""
    lanes = probes.size
    probe_chips = tables.tunings.shape[2]
    columns = tables.grid.passes[0, 1]
    for first in range(0, probe_chips, _PIECE_CHIPS):
        size = min(_PIECE_CHIPS, probe_chips - first)
        for lane in range(0, lanes, 2):
            low_source = _source_of(chips, probes[lane], tables)
            high_source = _source_of(chips, probes[min(lane + 1, lanes - 1)], tables)
            for n in range(0, size, LANES):
                low = _tuned(chips, low_source, first + n, tables.tunings)
                high = _tuned(chips, high_source, first + n, tables.tunings)
                store(work.tuned, lane * _PIECE_CHIPS + n, _upper_halves(low[0], high[0]))
                store(work.tuned, (lane + 1) * _PIECE_CHIPS + n, _upper_halves(low[1], high[1]))
        row, column = divmod(first, columns)
        first_point = row * _pitch_of(columns) + column
        for n in range(0, size, LANES):
            for part in range(2):
                source = (work.tuned, part * _PIECE_CHIPS + n, (lanes - 1) // 2, 2 * _PIECE_CHIPS)
                codelets.transpose(source, (work.chips, (first_point + n) * POINT + part * LANES, LANES - 1, POINT))


@inline
def _add_peak(peaks: Peaks, lane: int, user: int, half_bin: np.int32, level: np.int16) -> None:
    """Add a peak to a lane's list. In a full list, it may take the place of the weakest."""
    place = peaks.counts[lane]
    if place < peaks.levels.shape[1]:
        peaks.counts[lane] += 1
    else:
        place = 0
        for other in range(1, peaks.levels.shape[1]):
            if peaks.levels[lane, other] < peaks.levels[lane, place]:
                place = other
        if level <= peaks.levels[lane, place]:
            return
    peaks.users[lane, place] = user
    peaks.half_bins[lane, place] = half_bin
    peaks.levels[lane, place] = level


@inline
def _list_hits(used_lanes: int, min_level: int, work: Buffers) -> int:
    """List the places where a level is too high for noise, each above the mask of such lanes. Return how many.

    A branch on a level would mispredict. So each list is always written to, and grows only if the entry counts.
    """
    levels = work.levels
    min_levels = splat(np.int16(min_level))
    groups = 0
    for place in range(0, levels.size // SHORT_LANES, _GROUP_PLACES):
        top = load(levels, place * SHORT_LANES)
        for other in range(1, _GROUP_PLACES):
            top = larger(top, load(levels, (place + other) * SHORT_LANES))
        work.groups[np.uintp(groups)] = place
        groups += one_if(lanes_above(top, min_levels) != 0)
    count = 0
    for group in range(groups):
        for other in range(_GROUP_PLACES):
            place = work.groups[group] + other
            lanes = lanes_above(load(levels, place * SHORT_LANES), min_levels) & used_lanes
            work.hits[np.uintp(count)] = (place << 32) | lanes
            count += one_if(lanes != 0)
    return count


@inline
def _take_peaks(user: int, probes: Indices, tables: ProbeTables, work: Buffers) -> None:
    """Add one user's peaks to the lists. Each round takes one lane from every hit."""
    hits = work.hits
    left = _list_hits((1 << probes.size) - 1, tables.min_level, work)
    while left:
        count = left
        left = 0
        for i in range(count):
            hit = hits[i]
            place = hit >> 32
            lane = lowest_bit(hit)
            _, is_odd = grid_of(probes[lane])
            level = work.levels[place * SHORT_LANES + lane]
            _add_peak(work.peaks, lane, user, tables.half_bins[is_odd, place], level)
            hit &= hit - 1  # clears the lowest bit
            hits[np.uintp(left)] = hit
            left += one_if(np.uint32(hit) != 0)


@stage
def _measure_levels(chips: Ints, weights: Indices, grid: Grid, spectrum: Ints, levels: Levels) -> None:
    """Dechirp at one rate, and transform as `transform.forward` does."""
    rows = grid.passes[0, 0]
    columns = grid.passes[0, 1]
    pitch = columns + 1
    source = (chips, 0, 1, _pitch_of(columns))
    twiddles = (grid.twiddles, 0, rows, 1)
    codelets.split_folded(rows, columns, source, (spectrum, 0, 1, pitch), twiddles, weights)
    innermost = grid.passes[-1, 0]
    count = grid.leaf // innermost
    for row in range(rows):
        start = 0
        while start < columns:
            transform.split_down_to_leaf(row * pitch, start, grid, spectrum)
            points = (spectrum, row * pitch + start, innermost, 1)
            codelets.split_to_powers(innermost, count, points, (levels, row * columns + start, innermost, 1), twiddles)
            start += grid.leaf


@stage
def find_peaks(chips: Ints, probes: Indices, tables: ProbeTables, work: Buffers) -> None:
    """Fill in `work.peaks` for up to SHORT_LANES probes. `chips` come from `levelling`."""
    _load(chips, probes, tables, work)
    for lane in range(SHORT_LANES):
        work.peaks.counts[lane] = 0
    for user in range(len(tables.weights)):
        _measure_levels(work.chips, tables.weights[user], tables.grid, work.spectrum, work.levels)
        _take_peaks(user, probes, tables, work)
