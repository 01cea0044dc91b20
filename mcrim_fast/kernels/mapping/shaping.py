"""Chips to samples and back, at 1 or 2 samples a chip and any fraction of a sample.

The rows of `taps` are for the FRACTIONS of a sample, from 0 on. Even and odd taps are summed apart: at 2 samples a
chip they meet different samples, and at 1 that still keeps twice as many sums in flight.
"""

import math
from typing import Any

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import (
    LANES,
    aligned_empty,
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
_RUN = 32  # chips that share one row of taps
_PADDING = 128  # zeros on both sides, for a run and its taps


@inline
def _add(sums: Any, source: Samples, at: int, tap: np.float32) -> Any:
    a = sums[0] + load(source, at) * tap
    b = sums[1] + load(source, at + STEP) * tap
    return a, b, sums[2] + load(source, at + 2 * STEP) * tap, sums[3] + load(source, at + 3 * STEP) * tap


@inline
def _sums(source: Samples, even: int, odd: int, step: int, taps: Floats) -> Any:
    """Four vectors of Σ taps[2j]·source[even + j·step + n], and four of Σ taps[2j + 1]·source[odd + j·step + n].

    Loads set the pace. So taps whose samples lie one vector apart go together, and share three of their four.
    """
    zero = splat(np.float32(0))
    apart = STEP >> step - 1
    evens = odds = zero, zero, zero, zero
    paired = taps.size // 2 & -2 * apart
    for pair in range(paired // 2):
        j = pair + (pair & -apart)
        k = j + apart
        at = j * step
        evens = _add(
            _add(evens, source, even + at, taps[np.uintp(2 * j)]), source, even + at + STEP, taps[np.uintp(2 * k)]
        )
        odds = _add(
            _add(odds, source, odd + at, taps[np.uintp(2 * j + 1)]), source, odd + at + STEP, taps[np.uintp(2 * k + 1)]
        )
    for j in range(paired, taps.size // 2):
        evens = _add(evens, source, even + j * step, taps[np.uintp(2 * j)])
        odds = _add(odds, source, odd + j * step, taps[np.uintp(2 * j + 1)])
    return evens, odds


@inline
def _place(taps: Floats, position: float, pace: float, sample: int, span: int) -> tuple[int, int]:
    """For a run of `span` samples from `sample` on: where its first tap lies, and its row of taps."""
    exact = math.floor((position + (sample + span / 2) * pace - span / 2) * FRACTIONS + 0.5)
    return exact // FRACTIONS - taps.shape[1] // 2 + 1, exact % FRACTIONS


@stage
def _split(source: Samples, planes: int, out: Samples) -> None:
    """Each phase of the samples in its own part of `out`, between zeros."""
    size = out.size // planes
    whole = source.size - source.size % LANES
    for plane in range(planes):
        for n in range(_PADDING):
            out[plane * size + n] = out[(plane + 1) * size - 1 - n] = 0
        out[(plane + 1) * size - 1 - _PADDING] = 0
    for n in range(0, whole, LANES):
        low, high = load(source, n), load(source, n + STEP)
        if planes == 2:
            store(out, _PADDING + n // 2, even_pairs(low, high))
            store(out, size + _PADDING + n // 2, odd_pairs(low, high))
        else:
            store(out, _PADDING + n, low)
            store(out, _PADDING + n + STEP, high)
    for n in range(whole, source.size):
        out[n % planes * size + _PADDING + n // planes] = source[n]


@stage
def _match(planes: Samples, taps: Floats, position: float, pace: float, oversampling: int, out: Samples) -> None:
    size = planes.size // oversampling
    shift = oversampling - 1
    for start in range(0, out.size, _RUN):
        first, row = _place(taps, position, pace, start * oversampling, _RUN * oversampling)
        first = min(max(first + _PADDING * oversampling, 0), (size - _PADDING) * oversampling)
        even = (first & shift) * size + (first >> shift)
        odd = (first + 1 & shift) * size + (first + 1 >> shift)
        for n in range(0, _RUN, 4 * STEP):
            evens, odds = _sums(planes, even + n, odd + n, 2 - shift, taps[row])
            for i in range(4):
                store(out, start + n + i * STEP, evens[i] + odds[i])


@kernel
def match(samples: Samples, taps: Floats, position: float, pace: float, oversampling: int, chips: int) -> Samples:
    """The filtered samples at position + n·oversampling·pace, for a pace near 1. Zeros surround them."""
    planes = np.empty(oversampling * (samples.size // oversampling + 2 * _PADDING + 1), np.complex64)
    out = np.empty(-(-chips // _RUN) * _RUN, np.complex64)
    _split(samples, oversampling, planes)
    _match(planes, taps, position, pace, oversampling, out)
    return out[:chips]


@stage
def _surround(samples: Samples, first: int, out: Samples) -> None:
    """The samples from `first` on, with zeros where there are none."""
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
        evens, odds = _sums(source, at, at + 1, 2, taps)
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
    """As `match` at a pace of 1, and again half a chip later. `taps` is the one row for the later."""
    out = aligned_empty(2 * -(-chips // _RUN) * _RUN, np.complex64).reshape(2, -1)
    _match_twice(samples, taps, position, oversampling, np.empty(taps.size + 4 * STEP, np.complex64), out)
    return out  # type: ignore[no-any-return]


@stage
def _shape(padded: Samples, taps: Floats, position: float, pace: float, out: Samples) -> None:
    for start in range(0, out.size, 2 * _RUN):
        first, row = _place(taps, position, pace, start, 2 * _RUN)
        first = min(max(first + 2 * _PADDING, 0), 2 * (padded.size - _PADDING))
        for n in range(0, _RUN, 4 * STEP):
            evens, odds = _sums(padded, (first + 1 >> 1) + n, (first + 2 >> 1) + n, 1, taps[row])
            early, late = (odds, evens) if first & 1 else (evens, odds)
            for i in range(4):
                store(out, start + 2 * (n + i * STEP), zip_low_pairs(early[i], late[i]))
                store(out, start + 2 * (n + i * STEP) + STEP, zip_high_pairs(early[i], late[i]))


@kernel
def shape(chips: Samples, taps: Floats, start: float, stretch: float, oversampling: int, size: int) -> Samples:
    """`size` samples, with chip n centred on start + n·oversampling·stretch."""
    if oversampling == 1:
        return match(chips, taps, -start / stretch, 1 / stretch, oversampling, size)
    padded = np.empty(chips.size + 2 * _PADDING + 1, np.complex64)
    out = np.empty(-(-size // (2 * _RUN)) * 2 * _RUN, np.complex64)
    _split(chips, 1, padded)
    _shape(padded, taps, -start / stretch, 1 / stretch, out)
    return out[:size]
