"""The vector engine in 16 bits: `coarse_pass` finds each symbol's candidates, and `refinement` decides among them.

A symbol that is silent, extreme or full of near ties is left UNDECIDED, for the float32 engine.
"""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import fixed_point_kernel, inline, stage
from mcrim_fast.jit.simd import SHORT_LANES, one_if, store
from mcrim_fast.kernels.demod import coarse_pass, likelihood, refinement
from mcrim_fast.kernels.demod.coarse_pass import CLOSED, ONE, Buffers, CoarseTables
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.likelihood import Overlaps
from mcrim_fast.kernels.demod.refinement import Candidates
from mcrim_fast.kernels.demod.top_l import UNDECIDED
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples


@inline
def _write_ascending(lane: int, found: Candidates, is_ordered: bool, out: Indices) -> None:
    """Write the lane's first candidates by rising index: the first in `found.order` if `is_ordered`."""
    bins = found.bins[lane]
    if is_ordered:
        for i in range(out.size):
            found.spare[i] = bins[np.uintp(found.order[i])]
        bins = found.spare
    for i in range(out.size):
        place = 0
        for j in range(out.size):
            place += one_if(bins[j] < bins[i])
        out[np.uintp(place)] = bins[i]


@stage
def _strongest(
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    coarse: CoarseTables,
    work: Buffers,
    found: Candidates,
    indices: Indices,
    values: Samples,
) -> int:
    undecided = 0
    keep = indices.shape[1]
    for s in range(len(samples)):
        lane = s & (SHORT_LANES - 1)
        if lane == 0:
            coarse_pass.search_batch(samples[s:], keep, tables, grid, coarse, work, found)
        if not work.scales[lane]:
            indices[s, 0] = UNDECIDED
            undecided += 1
            continue
        has_surplus = found.counts[lane] > keep
        if values.shape[1] or has_surplus:
            refinement.refine(samples[s], coarse.tones, coarse.scale, lane, found)
        if values.shape[1]:
            refinement.write_strongest(lane, found, indices[s], values[s])
        else:
            _write_ascending(lane, found, has_surplus, indices[s])
    return undecided


@fixed_point_kernel
def dechirp_fixed(
    first: int,
    stop: int,
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    coarse: CoarseTables,
    indices: Indices,
    values: Samples,
) -> int:
    """Find each symbol's strongest bins, with the outputs and the result of `dechirp_vector`."""
    work = coarse_pass.new_buffers(tables, grid, indices.shape[1])
    found = refinement.new_candidates(indices.shape[1])
    return _strongest(samples[first:stop], tables, grid, coarse, work, found, indices[first:stop], values[first:stop])


class _Shortlists(NamedTuple):
    """It holds each lane's shortlist for the likelihood rule."""

    bins: Indices  # those that are refined, strongest first
    y: Samples
    terms: Floats  # of `likelihood.min_useful_amplitude`


@inline
def _max_amplitude(level: Any, coarse: CoarseTables) -> Any:
    """Return the largest amplitude that a bin of this level can have."""
    return np.sqrt((np.float32(level) + np.float32(1)) * np.float32(ONE)) + coarse.margin


@stage
def _lower_thresholds(
    batch: Samples, overlaps: Overlaps, coarse: CoarseTables, work: Buffers, found: Candidates, lists: _Shortlists
) -> bool:
    """Lower each threshold to the weakest bin that could be in a likelier set than the L strongest.

    Returns False if no lane has such a bin.
    """
    bins, y, terms = lists
    tones = overlaps.last.size
    any_open = False
    store(work.queue, 0, coarse_pass.find_tops(work))
    for lane in range(len(batch)):
        if work.scales[lane]:
            refinement.refine(batch[lane], coarse.tones, coarse.scale, lane, found)
            refinement.write_strongest(lane, found, bins[lane], y[lane])
    for lane in range(len(batch)):
        work.thresholds[lane] = CLOSED
        unit = work.scales[lane] * coarse.gain
        if unit:
            outsider = _max_amplitude(work.queue[lane], coarse) / unit
            if found.counts[lane] > tones:
                outsider = max(outsider, np.sqrt(power(y[lane, tones])))
            bias = np.complex64(0)  # there is no prior on the gain
            weight = np.float32(0)
            min_useful = likelihood.min_useful_amplitude(
                bins[lane], y[lane], bias, weight, outsider, overlaps, terms[lane]
            )
            if min_useful <= outsider:
                work.thresholds[lane] = coarse_pass.threshold_under(min_useful * unit, coarse.margin)
                any_open = True
            else:
                found.counts[lane] = tones
                found.refined[lane] = tones
    return any_open


@stage
def _is_contested(
    lane: int,
    overlaps: Overlaps,
    coarse: CoarseTables,
    work: Buffers,
    found: Candidates,
    lists: _Shortlists,
    spare: Floats,
) -> bool:
    """Return whether any other candidate's Y is needed, going by its level and its overlaps with the L strongest."""
    bins = lists.bins[lane]
    terms = lists.terms[lane]
    refined = found.refined[lane]
    for c in range(overlaps.last.size, min(refined, bins.size)):
        amplitude = np.sqrt(power(lists.y[lane, c]))
        if likelihood.may_matter(bins[c], amplitude, bins, overlaps, terms, spare):
            return True
    to_y = np.float32(1) / (work.scales[lane] * coarse.gain)
    for c in range(refined, found.counts[lane]):
        max_amplitude = _max_amplitude(found.powers[lane, np.uintp(c)], coarse) * to_y
        index = np.int64(found.bins[lane, np.uintp(c)])
        if likelihood.may_matter(index, max_amplitude, bins, overlaps, terms, spare):
            return True
    return False


@stage
def _likeliest(
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    coarse: CoarseTables,
    overlaps: Overlaps,
    buffers: tuple[Buffers, Candidates, likelihood.Work, _Shortlists],
    indices: Indices,
    values: Samples,
) -> int:
    work, found, search, lists = buffers
    undecided = 0
    tones = overlaps.last.size
    for s in range(len(samples)):
        lane = s & (SHORT_LANES - 1)
        bins = lists.bins[lane]
        y = lists.y[lane]
        count = tones
        if lane == 0:
            coarse_pass.search_batch(samples[s:], tones, tables, grid, coarse, work, found)
            if _lower_thresholds(samples[s : s + SHORT_LANES], overlaps, coarse, work, found, lists):
                coarse_pass.add_candidates(max(bins.size - tones, 1), tables.tags, coarse, work, found)
        if not work.scales[lane]:
            indices[s, 0] = UNDECIDED
            undecided += 1
            continue
        if _is_contested(lane, overlaps, coarse, work, found, lists, search.scores):
            refinement.refine(samples[s], coarse.tones, coarse.scale, lane, found)
            refinement.write_strongest(lane, found, bins, y)
            count = min(found.counts[lane], bins.size)
        likelihood.decide(bins[:count], y[:count], overlaps, search, indices[s], values[s])
    return undecided


@fixed_point_kernel
def choose_fixed(
    first: int,
    stop: int,
    samples: Samples,
    tables: Correlation,
    grid: Grid,
    coarse: CoarseTables,
    overlaps: Overlaps,
    listed: int,
    indices: Indices,
    values: Samples,
) -> int:
    """Decide as `likelihood.choose` does on `listed` bins, but skip those that provably cannot be in the best set."""
    shape = (SHORT_LANES, listed)
    lists = _Shortlists(
        bins=np.empty(shape, np.int64),
        y=np.empty(shape, np.complex64),
        terms=np.empty((SHORT_LANES, overlaps.last.size + 1, 2), np.float32),
    )
    work = coarse_pass.new_buffers(tables, grid, listed)
    found = refinement.new_candidates(listed)
    search = likelihood.new_work(overlaps.last.size, listed)
    buffers = (work, found, search, lists)
    return _likeliest(
        samples[first:stop], tables, grid, coarse, overlaps, buffers, indices[first:stop], values[first:stop]
    )
