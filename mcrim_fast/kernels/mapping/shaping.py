"""Pulse shaping and the matched filter, at 1 or 2 samples a chip and any fraction of a sample.

The rows of `taps` are for the FRACTIONS of a sample, from 0 on. Even and odd taps are summed apart: at 2 samples a
chip they meet different samples, and at 1 that still keeps twice as many sums in flight.
"""

import math
from typing import Any

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import (
    LANES,
    even_pairs,
    load,
    odd_pairs,
    splat,
    store,
    zip_high_pairs,
    zip_low_pairs,
)
from mcrim_fast.kernels.vectors import STEP
from mcrim_fast.support.arrays import Floats, Samples

FRACTIONS = 256
_RUN_CHIPS = 32  # these share one row of taps
_PADDING_CHIPS = 128  # zeros on both sides, enough for a run and its taps


@inline
def _accumulate(sums: Any, source: Samples, at: int, tap: np.float32) -> Any:
    """Add tap·source[at:] to four vectors of sums."""
    a = sums[0] + load(source, at) * tap
    b = sums[1] + load(source, at + STEP) * tap
    c = sums[2] + load(source, at + 2 * STEP) * tap
    d = sums[3] + load(source, at + 3 * STEP) * tap
    return a, b, c, d


@inline
def _filter_sums(source: Samples, even: int, odd: int, step: int, taps: Floats) -> Any:
    """Return four vectors of Σ taps[2j]·source[even + j·step + n], and four of the like sum over the odd taps.

    Loads limit the speed. So taps whose samples lie one vector apart go together, and share three of their four.
    """
    zero = splat(np.float32(0))
    evens = (zero, zero, zero, zero)
    odds = evens
    apart = STEP >> (step - 1)  # in j, between the two taps of a pair
    paired = (taps.size // 2) & (-2 * apart)  # rounded down to whole groups of pairs
    for pair in range(paired // 2):
        j = pair + (pair & -apart)  # each group of `apart` taps is followed by its partners
        k = j + apart
        at = j * step
        evens = _accumulate(evens, source, even + at, taps[np.uintp(2 * j)])
        evens = _accumulate(evens, source, even + at + STEP, taps[np.uintp(2 * k)])
        odds = _accumulate(odds, source, odd + at, taps[np.uintp(2 * j + 1)])
        odds = _accumulate(odds, source, odd + at + STEP, taps[np.uintp(2 * k + 1)])
    for j in range(paired, taps.size // 2):
        evens = _accumulate(evens, source, even + j * step, taps[np.uintp(2 * j)])
        odds = _accumulate(odds, source, odd + j * step, taps[np.uintp(2 * j + 1)])
    return evens, odds


@inline
def _locate_run(taps: Floats, position: float, pace: float, sample: int, span: int) -> tuple[int, int]:
    """Return the position of the first tap, and the row of taps, for a run of `span` samples from `sample` on."""
    # The delay is exact in the middle of the run.
    start = position + (sample + span / 2) * pace - span / 2
    fractions = math.floor(start * FRACTIONS + 0.5)
    first_tap = fractions // FRACTIONS - taps.shape[1] // 2 + 1
    return first_tap, fractions % FRACTIONS


@stage
def _split(source: Samples, planes: int, out: Samples) -> None:
    """Put each polyphase component of the samples in its own part of `out`, between zeros."""
    size = out.size // planes
    whole = source.size - source.size % LANES
    for plane in range(planes):
        for n in range(_PADDING_CHIPS):
            out[plane * size + n] = 0
            out[(plane + 1) * size - 1 - n] = 0
        out[(plane + 1) * size - 1 - _PADDING_CHIPS] = 0
    for n in range(0, whole, LANES):
        low, high = load(source, n), load(source, n + STEP)
        if planes == 2:
            store(out, _PADDING_CHIPS + n // 2, even_pairs(low, high))
            store(out, size + _PADDING_CHIPS + n // 2, odd_pairs(low, high))
        else:
            store(out, _PADDING_CHIPS + n, low)
            store(out, _PADDING_CHIPS + n + STEP, high)
    for n in range(whole, source.size):
        plane = n % planes
        out[plane * size + _PADDING_CHIPS + n // planes] = source[n]


@stage
def _match(planes: Samples, taps: Floats, position: float, pace: float, oversampling: int, out: Samples) -> None:
    size = planes.size // oversampling
    shift = oversampling - 1  # for 1 or 2, both the mask and the shift that divide by it
    for start in range(0, out.size, _RUN_CHIPS):
        first, row = _locate_run(taps, position, pace, start * oversampling, _RUN_CHIPS * oversampling)
        first = min(max(first + _PADDING_CHIPS * oversampling, 0), (size - _PADDING_CHIPS) * oversampling)
        even = (first & shift) * size + (first >> shift)
        odd = ((first + 1) & shift) * size + ((first + 1) >> shift)
        for n in range(0, _RUN_CHIPS, 4 * STEP):
            evens, odds = _filter_sums(planes, even + n, odd + n, 2 - shift, taps[row])
            for i in range(4):
                store(out, start + n + i * STEP, evens[i] + odds[i])


@kernel
def match(samples: Samples, taps: Floats, position: float, pace: float, oversampling: int, chips: int) -> Samples:
    """Return the filtered samples at position + n·oversampling·pace, for a pace near 1. The input is 0 outside."""
    planes = np.empty(oversampling * (samples.size // oversampling + 2 * _PADDING_CHIPS + 1), np.complex64)
    runs = -(-chips // _RUN_CHIPS)
    out = np.empty(runs * _RUN_CHIPS, np.complex64)
    _split(samples, oversampling, planes)
    _match(planes, taps, position, pace, oversampling, out)
    return out[:chips]


@stage
def _surround(samples: Samples, first: int, out: Samples) -> None:
    """Copy the samples from `first` on, with zeros where there are none."""
    for n in range(0, out.size, STEP):
        store(out, n, splat(np.float32(0)))
    for n in range(max(-first, 0), min(samples.size - first, out.size)):
        out[n] = samples[first + n]


@stage
def _match_twice(samples: Samples, taps: Floats, position: int, oversampling: int, edge: Samples, out: Samples) -> None:
    """One filter serves both rows: at 2 samples a chip they take turns, and at 1 the samples are the chips on time."""
    before = taps.size // 2 - 1
    on_time = out[0]
    late = out[1]
    for n in range(0, on_time.size * oversampling, 4 * STEP):
        source = samples
        at = position - before + n
        if not 0 <= at <= samples.size - edge.size:
            _surround(samples, at, edge)
            source = edge
            at = 0
        evens, odds = _filter_sums(source, at, at + 1, 2, taps)
        for i in range(0, 4, 2):
            low = evens[i] + odds[i]
            high = evens[i + 1] + odds[i + 1]
            chip = n + i * STEP
            if oversampling == 2:
                store(on_time, chip >> 1, even_pairs(low, high))
                store(late, chip >> 1, odd_pairs(low, high))
            else:
                for part, filtered in (0, low), (STEP, high):
                    store(on_time, chip + part, load(source, at + before + i * STEP + part))
                    store(late, chip + part, filtered)


@kernel
def match_twice(samples: Samples, taps: Floats, position: int, oversampling: int, chips: int) -> Samples:
    """Return two rows: `match` at a pace of 1, and the same half a chip later. `taps` is the filter for the later."""
    runs = -(-chips // _RUN_CHIPS)
    out = np.empty((2, runs * _RUN_CHIPS), np.complex64)
    edge = np.empty(taps.size + 4 * STEP, np.complex64)
    _match_twice(samples, taps, position, oversampling, edge, out)
    return out


@stage
def _shape(padded: Samples, taps: Floats, position: float, pace: float, out: Samples) -> None:
    for start in range(0, out.size, 2 * _RUN_CHIPS):
        first, row = _locate_run(taps, position, pace, start, 2 * _RUN_CHIPS)
        first = min(max(first + 2 * _PADDING_CHIPS, 0), 2 * (padded.size - _PADDING_CHIPS))
        for n in range(0, _RUN_CHIPS, 4 * STEP):
            even = (first + 1) >> 1
            odd = (first + 2) >> 1
            evens, odds = _filter_sums(padded, even + n, odd + n, 1, taps[row])
            early, late = (odds, evens) if first & 1 else (evens, odds)
            for i in range(4):
                store(out, start + 2 * (n + i * STEP), zip_low_pairs(early[i], late[i]))
                store(out, start + 2 * (n + i * STEP) + STEP, zip_high_pairs(early[i], late[i]))


@kernel
def shape(chips: Samples, taps: Floats, start: float, stretch: float, oversampling: int, size: int) -> Samples:
    """Return `size` samples, with chip n centred on start + n·oversampling·stretch."""
    if oversampling == 1:
        return match(chips, taps, -start / stretch, 1 / stretch, oversampling, size)
    padded = np.empty(chips.size + 2 * _PADDING_CHIPS + 1, np.complex64)
    runs = -(-size // (2 * _RUN_CHIPS))
    out = np.empty(runs * 2 * _RUN_CHIPS, np.complex64)
    _split(chips, 1, padded)
    _shape(padded, taps, -start / stretch, 1 / stretch, out)
    return out[:size]
