"""The vector engine in 16 bits: `screening` finds each symbol's contenders, and `settling` decides among them.

A symbol that is silent, extreme or full of near ties is left UNDECIDED, for the float32 engine.
"""

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import SHORT_LANES, store
from mcrim_fast.kernels import likelihood, screening, settling
from mcrim_fast.kernels.dechirp import Correlation
from mcrim_fast.kernels.likelihood import Overlaps, power
from mcrim_fast.kernels.screening import CLOSED, ONE, Buffers, Screen
from mcrim_fast.kernels.selection import UNDECIDED, order_by
from mcrim_fast.kernels.settling import Contenders
from mcrim_fast.kernels.transform import Grid
from mcrim_fast.support.arrays import Indices, Samples


@inline
def _write_ascending(lane: int, found: Contenders, settled: bool, out: Indices) -> None:
    bins = found.bins[lane]
    if settled:
        for i in range(out.size):
            found.spare[i] = bins[np.uintp(found.order[i])]
        bins = found.spare
    for i in range(out.size):
        place = 0
        for j in range(out.size):
            place += bins[j] < bins[i]
        out[np.uintp(place)] = bins[i]


@stage
def _strongest(
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    screen: Screen,
    work: Buffers,
    found: Contenders,
    indices: Indices,
    values: Samples,
) -> int:
    undecided, keep = 0, indices.shape[1]
    for s in range(len(samples)):
        lane = s & (SHORT_LANES - 1)
        if lane == 0:
            screening.screen_batch(samples[s:], keep, tables, grid, screen, work, found)
        if not work.scales[lane]:
            indices[s, 0], undecided = UNDECIDED, undecided + 1
            continue
        doubtful = values.shape[1] > 0 or found.counts[lane] > keep
        if values.shape[1] or (doubtful and screen.margin):
            settling.settle(samples[s], screen.tones, screen.scale, lane, found)
        elif doubtful:
            order_by(found.powers[lane], found.bins[lane], found.counts[lane], found.spare, found.order)
        if values.shape[1]:
            settling.write_strongest(lane, found, indices[s], values[s])
        else:
            _write_ascending(lane, found, doubtful, indices[s])
    return undecided


@kernel
def dechirp_fixed(
    first: int,
    stop: int,
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    screen: Screen,
    indices: Indices,
    values: Samples,
) -> int:
    """As `dechirp_vector`, for the strongest bins."""
    work, found = screening.new_buffers(tables, grid, indices.shape[1]), settling.new_contenders(indices.shape[1])
    return _strongest(samples[first:stop], tables, grid, screen, work, found, indices[first:stop], values[first:stop])


@stage
def _open_for_rivals(
    batch: Samples, overlaps: Overlaps, screen: Screen, work: Buffers, found: Contenders, bins: Indices, y: Samples
) -> bool:
    """Lower each bar to the weakest bin that could be in a likelier set than the strongest; False if there is none."""
    tones, any_open = overlaps.last.size, False
    store(work.queue, 0, screening.fold(work))
    for lane in range(len(batch)):
        if work.scales[lane]:
            settling.settle(batch[lane], screen.tones, screen.scale, lane, found)
            settling.write_strongest(lane, found, bins[lane], y[lane])
    for lane in range(len(batch)):
        work.bars[lane], unit = CLOSED, work.scales[lane] * screen.gain
        if unit:
            outsider = (np.sqrt(np.float32((work.queue[lane] + 1) * ONE)) + screen.margin) / unit
            if found.counts[lane] > tones:
                outsider = max(outsider, np.sqrt(power(y[lane, tones])))
            least = likelihood.least_useful(bins[lane], y[lane], np.complex64(0), np.float32(0), outsider, overlaps)
            if least <= outsider:
                work.bars[lane], any_open = screening.bar_under(least * unit, screen.margin), True
            else:
                found.counts[lane] = tones
    return any_open


@stage
def _likeliest(
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    screen: Screen,
    overlaps: Overlaps,
    buffers: tuple[Buffers, Contenders, likelihood.Work, Indices, Samples],
    indices: Indices,
    values: Samples,
) -> int:
    (work, found, search, bins, y), undecided, tones = buffers, 0, overlaps.last.size
    for s in range(len(samples)):
        lane = s & (SHORT_LANES - 1)
        if lane == 0:
            screening.screen_batch(samples[s:], tones, tables, grid, screen, work, found)
            if _open_for_rivals(samples[s : s + SHORT_LANES], overlaps, screen, work, found, bins, y):
                screening.gather(max(bins.shape[1] - tones, 1), tables.tags, screen, work, found)
        if not work.scales[lane]:
            indices[s, 0], undecided = UNDECIDED, undecided + 1
            continue
        if found.counts[lane] > found.settled[lane]:
            settling.settle(samples[s], screen.tones, screen.scale, lane, found)
            settling.write_strongest(lane, found, bins[lane], y[lane])
        count = min(found.counts[lane], bins.shape[1])
        likelihood.decide(bins[lane][:count], y[lane][:count], overlaps, search, indices[s], values[s])
    return undecided


@kernel
def choose_fixed(
    first: int,
    stop: int,
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    screen: Screen,
    overlaps: Overlaps,
    listed: int,
    indices: Indices,
    values: Samples,
) -> int:
    """As `likelihood.choose` on a shortlist of `listed` bins, less those that provably cannot be in the best set."""
    lists = np.empty((SHORT_LANES, listed), np.int64), np.empty((SHORT_LANES, listed), np.complex64)
    work, found = screening.new_buffers(tables, grid, listed), settling.new_contenders(listed)
    buffers = work, found, likelihood.new_work(overlaps.last.size, listed), lists[0], lists[1]
    return _likeliest(
        samples[first:stop], tables, grid, screen, overlaps, buffers, indices[first:stop], values[first:stop]
    )
