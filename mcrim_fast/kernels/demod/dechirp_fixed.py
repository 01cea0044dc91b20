"""The vector engine in 16 bits: `screening` finds each symbol's contenders, and `settling` decides among them.

A symbol that is silent, extreme or full of near ties is left UNDECIDED, for the float32 engine.
"""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import SHORT_LANES, store
from mcrim_fast.kernels.demod import coarse_pass, likelihood, refinement
from mcrim_fast.kernels.demod.coarse_pass import CLOSED, ONE, Buffers, Screen
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.likelihood import Overlaps
from mcrim_fast.kernels.demod.refinement import Contenders
from mcrim_fast.kernels.demod.top_l import UNDECIDED, order_by
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples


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
    undecided = 0
    keep = indices.shape[1]
    for s in range(len(samples)):
        lane = s & (SHORT_LANES - 1)
        if lane == 0:
            coarse_pass.screen_batch(samples[s:], keep, tables, grid, screen, work, found)
        if not work.scales[lane]:
            indices[s, 0] = UNDECIDED
            undecided = undecided + 1
            continue
        doubtful = found.counts[lane] > keep
        if values.shape[1] or (doubtful and screen.margin):
            refinement.settle(samples[s], screen.tones, screen.scale, lane, found)
        elif doubtful:
            order_by(found.powers[lane], found.bins[lane], found.counts[lane], found.spare, found.order)
        if values.shape[1]:
            refinement.write_strongest(lane, found, indices[s], values[s])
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
    work = coarse_pass.new_buffers(tables, grid, indices.shape[1])
    found = refinement.new_contenders(indices.shape[1])
    return _strongest(samples[first:stop], tables, grid, screen, work, found, indices[first:stop], values[first:stop])


class _Lists(NamedTuple):
    """For each lane."""

    bins: Indices  # those that are settled, strongest first
    y: Samples
    terms: Floats  # of `likelihood.least_useful`


@inline
def _most(level: Any, screen: Screen) -> Any:
    """The largest amplitude that a bin of this level can have."""
    return np.sqrt((np.float32(level) + np.float32(1)) * np.float32(ONE)) + screen.margin


@stage
def _open_for_rivals(
    batch: Samples, overlaps: Overlaps, screen: Screen, work: Buffers, found: Contenders, lists: _Lists
) -> bool:
    """Lower each bar to the weakest bin that could be in a likelier set than the strongest; False if there is none."""
    (bins, y, terms) = lists
    tones = overlaps.last.size
    any_open = False
    store(work.queue, 0, coarse_pass.fold(work))
    for lane in range(len(batch)):
        if work.scales[lane]:
            refinement.settle(batch[lane], screen.tones, screen.scale, lane, found)
            refinement.write_strongest(lane, found, bins[lane], y[lane])
    for lane in range(len(batch)):
        work.bars[lane] = CLOSED
        unit = work.scales[lane] * screen.gain
        if unit:
            outsider = _most(work.queue[lane], screen) / unit
            if found.counts[lane] > tones:
                outsider = max(outsider, np.sqrt(power(y[lane, tones])))
            no_prior = np.complex64(0), np.float32(0)
            least = likelihood.least_useful(bins[lane], y[lane], *no_prior, outsider, overlaps, terms[lane])
            if least <= outsider:
                work.bars[lane] = coarse_pass.bar_under(least * unit, screen.margin)
                any_open = True
            else:
                found.counts[lane] = found.settled[lane] = tones
    return any_open


@stage
def _is_contested(
    lane: int, overlaps: Overlaps, screen: Screen, work: Buffers, found: Contenders, lists: _Lists, spare: Floats
) -> bool:
    """Whether any rival's Y is needed, going by its level and its overlaps with the strongest."""
    bins = lists.bins[lane]
    terms = lists.terms[lane]
    settled = found.settled[lane]
    for c in range(overlaps.last.size, min(settled, bins.size)):
        if likelihood.may_matter(bins[c], np.sqrt(power(lists.y[lane, c])), bins, overlaps, terms, spare):
            return True
    to_y = np.float32(1) / (work.scales[lane] * screen.gain)
    for c in range(settled, found.counts[lane]):
        size = _most(found.powers[lane, np.uintp(c)], screen) * to_y
        if likelihood.may_matter(np.int64(found.bins[lane, np.uintp(c)]), size, bins, overlaps, terms, spare):
            return True
    return False


@stage
def _likeliest(
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    screen: Screen,
    overlaps: Overlaps,
    buffers: tuple[Buffers, Contenders, likelihood.Work, _Lists],
    indices: Indices,
    values: Samples,
) -> int:
    (work, found, search, lists) = buffers
    undecided = 0
    tones = overlaps.last.size
    for s in range(len(samples)):
        lane = s & (SHORT_LANES - 1)
        bins = lists.bins[lane]
        y = lists.y[lane]
        count = tones
        if lane == 0:
            coarse_pass.screen_batch(samples[s:], tones, tables, grid, screen, work, found)
            if _open_for_rivals(samples[s : s + SHORT_LANES], overlaps, screen, work, found, lists):
                coarse_pass.gather(max(bins.size - tones, 1), tables.tags, screen, work, found)
        if not work.scales[lane]:
            indices[s, 0] = UNDECIDED
            undecided = undecided + 1
            continue
        if _is_contested(lane, overlaps, screen, work, found, lists, search.scores):
            refinement.settle(samples[s], screen.tones, screen.scale, lane, found)
            refinement.write_strongest(lane, found, bins, y)
            count = min(found.counts[lane], bins.size)
        likelihood.decide(bins[:count], y[:count], overlaps, search, indices[s], values[s])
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
    shape = (SHORT_LANES, listed)
    terms = np.empty((SHORT_LANES, overlaps.last.size + 1, 2), np.float32)
    lists = _Lists(np.empty(shape, np.int64), np.empty(shape, np.complex64), terms)
    work = coarse_pass.new_buffers(tables, grid, listed)
    found = refinement.new_contenders(listed)
    buffers = work, found, likelihood.new_work(overlaps.last.size, listed), lists
    return _likeliest(
        samples[first:stop], tables, grid, screen, overlaps, buffers, indices[first:stop], values[first:stop]
    )
