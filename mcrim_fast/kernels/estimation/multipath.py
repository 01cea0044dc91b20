"""How a known frame was heard: through an amplifier that may saturate, and then through echoes that may fade.

The frame's wave is fitted at TAPS delays, by way of a basis of filters that make it uncorrelated. Each filter's gain is
read once a symbol and smoothed, and one that does not stand out of the noise is left at 0. Fits are repeated on what
is left, since a symbol is too short for the filters to be quite uncorrelated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import complex_sum, load, splat, store, swap_neighbours, zip_low
from mcrim_fast.kernels.estimation import gain_smoother
from mcrim_fast.kernels.vectors import STEP, correlate_step, correlation_of, power, scaled
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

TAPS, EARLIEST = 16, 4  # tap t is the wave t - EARLIEST samples late
PADDING = 64  # zeros after the samples, and on both sides of the wave
_RUN = 4 * STEP
_ROUNDS = 4
_LEVELS = 24  # of amplitude, each with a gain of its own
_CROWDING = 1.6  # other frames fill less of the band than white noise does, and so weigh more


class _Work(NamedTuple):
    left: Samples
    edges: Indices  # of the symbols
    matches: Samples  # (symbols, TAPS)
    gains: Samples  # (filters, symbols)
    taps: Samples  # (symbols + 2, TAPS), and one more row to work in
    readings: Samples
    means: Samples
    variances: Floats  # of each symbol's readings
    spreads: Floats
    mean_power: float  # of the wave as sent
    levels: Doubles
    kalman: Doubles


@stage
def _correlate(wave: Samples, first_tap: int, stop_tap: int, work: _Work) -> None:
    """What is left, against the wave at these delays; and each symbol's variance for such a reading."""
    zero = (splat(np.float32(0)), splat(np.float32(0)))
    one = np.float32(1)
    for s in range(len(work.matches)):
        start = work.edges[s]
        stop = work.edges[s + 1]
        energy = zero
        noise = zero
        for n in range(start, stop, STEP):
            x = load(work.left, n)
            w = load(wave, PADDING + n)
            energy = (energy[0] + w * w, energy[1])
            noise = (noise[0] + x * x, noise[1])
        total = max(correlation_of(energy, one).real, np.float32(1e-3))
        rest = correlation_of(noise, one).real
        for tap in range(first_tap, stop_tap, 4):
            a = b = c = d = zero
            for n in range(start, stop, STEP):
                x = load(work.left, n)
                at = PADDING + EARLIEST + n - tap
                y = swap_neighbours(x, x)
                a = correlate_step(x, y, wave, at, a)
                b = correlate_step(x, y, wave, at - 1, b)
                c = correlate_step(x, y, wave, at - 2, c)
                d = correlate_step(x, y, wave, at - 3, d)
            work.matches[s, tap] = correlation_of(a, one / total)
            work.matches[s, tap + 1] = correlation_of(b, one / total)
            work.matches[s, tap + 2] = correlation_of(c, one / total)
            work.matches[s, tap + 3] = correlation_of(d, one / total)
        rest -= power(work.matches[s, EARLIEST]) * total
        floor = 1e-7 * power(work.matches[s, EARLIEST] + work.gains[0, s]) + 1e-30
        work.variances[s] = max(_CROWDING * rest / (max(stop - start, 1) * total), floor)
    typical = work.variances.sum() / len(work.matches)
    for s in range(len(work.matches)):
        work.variances[s] += 0.01 * typical  # or silence would outweigh all


@stage
def _update(basis: Floats, work: _Work) -> int:
    """Smooth each filter's gain anew, into `taps`; returns how many filters stand out. Weights stand twice."""
    symbols = len(work.matches)
    variances = work.variances
    spreads = work.spreads
    active = 0
    for s in range(symbols):
        for tap in range(TAPS):
            work.taps[s + 1, tap] = 0
    for number in range(len(basis)):
        gains = work.gains[number]
        steady = 0j
        weight = 0.0
        moving = 0.0
        for s in range(symbols):
            sums = splat(np.float32(0))
            for tap in range(0, TAPS, STEP):
                sums = sums + load(work.matches[s], tap) * load(basis[number], 2 * tap)
            reading = gains[s] + complex_sum(sums)
            work.readings[s] = reading
            gains[s] = 0
            steady = steady + reading / variances[s]
            weight = weight + 1 / variances[s]
            moving += power(reading) / variances[s]
        if number and power(steady) < 8 * weight and moving < symbols + 4 * math.sqrt(symbols):
            continue
        active += 1
        gain_smoother.smooth(work.readings, variances, work.kalman, work.means, spreads)
        for s in range(symbols):
            gains[s] = work.means[s] + (work.readings[s] - work.means[s]) * (spreads[s] / (spreads[s] + variances[s]))
            gain = zip_low(splat(gains[s].real), splat(gains[s].imag))
            taps = work.taps[s + 1]
            for tap in range(0, TAPS, STEP):
                store(taps, tap, load(taps, tap) + gain * load(basis[number], 2 * tap))
    for tap in range(TAPS):
        work.taps[0, tap] = np.float32(2) * work.taps[1, tap] - work.taps[2, tap]
        work.taps[symbols + 1, tap] = np.float32(2) * work.taps[symbols, tap] - work.taps[symbols - 1, tap]
    return active


@inline
def _between(taps: Samples, symbols: int, time: float, tap: int) -> Any:
    """The parabola through the three nearest symbols' taps, less what its bend adds to their means."""
    nearest = min(max(int(time), 0), symbols - 1)
    before = taps[nearest, tap]
    here = taps[nearest + 1, tap]
    after = taps[nearest + 2, tap]
    t = np.float32(time - nearest - 0.5)
    slope = after - before
    bend = after + before - here - here
    half = np.float32(0.5)
    along = t * half
    across = t * t * half - np.float32(1 / 24)
    return here + complex(slope.real * along + bend.real * across, slope.imag * along + bend.imag * across)


@stage
def _render(
    heard: Samples, wave: Samples, start: float, period: float, echoing: bool, work: _Work, model: Samples
) -> None:
    symbols = len(work.matches)
    size = heard.size - PADDING
    now = work.taps[symbols + 2]
    piece = _RUN * max(1, int(period) // (16 * _RUN))
    first_tap, stop_tap = (0, TAPS) if echoing else (EARLIEST, EARLIEST + 1)
    for first in range(0, size, piece):
        for tap in range(first_tap, stop_tap):
            now[tap] = _between(work.taps, symbols, (first + piece / 2 - start) / period, tap)
        for n in range(first, min(first + piece, size), _RUN):
            a = b = c = d = splat(np.float32(0))
            for tap in range(first_tap, stop_tap):
                at = PADDING + EARLIEST + n - tap
                gain = now[np.uintp(tap)]
                a = a + scaled(load(wave, at), gain)
                b = b + scaled(load(wave, at + STEP), gain)
                c = c + scaled(load(wave, at + 2 * STEP), gain)
                d = d + scaled(load(wave, at + 3 * STEP), gain)
            for i, part in enumerate((a, b, c, d)):
                store(model, n + i * STEP, part)
                store(work.left, n + i * STEP, load(heard, n + i * STEP) - part)


@stage
def _bend(sent: Samples, model: Samples, stride: int, work: _Work, wave: Samples) -> bool:
    """If the gain depends on the amplitude that was sent, put that into the wave. Looks at every `stride`-th sample."""
    sums = work.levels
    scale = np.float32(_LEVELS / 2.5 / math.sqrt(work.mean_power))
    for row in range(3):
        for level in range(_LEVELS):
            sums[row, level] = 0
    for s in range(len(work.matches)):
        weight = np.float32(1 / (work.variances[s] * (work.edges[s + 1] - work.edges[s] + 1) * work.mean_power))
        for n in range(work.edges[s], work.edges[s + 1], stride):
            at = np.uintp(n)
            level = min(int(np.sqrt(power(sent[at])) * scale), _LEVELS - 1)
            match = work.left[at] * model[at].conjugate()
            sums[0, level] += match.real * weight
            sums[1, level] += match.imag * weight
            sums[2, level] += power(model[at]) * weight
    evidence = 0.0
    for level in range(_LEVELS):
        evidence += (sums[0, level] ** 2 + sums[1, level] ** 2) / (sums[2, level] + 1)
    if evidence < 2 * _LEVELS:
        return False
    for n in range(sent.size):
        level = min(int(np.sqrt(power(sent[n])) * scale), _LEVELS - 1)
        wave[PADDING + n] *= np.complex64(1 + complex(sums[0, level], sums[1, level]) / (sums[2, level] + 4))
    return True


@stage
def _fit(
    heard: Samples,
    sent: Samples,
    wave: Samples,
    start: float,
    period: float,
    basis: Floats,
    work: _Work,
    model: Samples,
) -> None:
    _correlate(wave, EARLIEST, EARLIEST + 1, work)
    _update(basis[:1], work)
    _render(heard, wave, start, period, False, work, model)
    for turn in range(_ROUNDS):
        _correlate(wave, 0, TAPS, work)
        echoing = _update(basis, work) > 1
        _render(heard, wave, start, period, echoing, work, model)
        bent = turn < _ROUNDS - 1 and _bend(sent, model, 1 if turn else 3, work, wave)
        if bent:
            _render(heard, wave, start, period, echoing, work, model)
        elif turn or not echoing:
            return


@stage
def _copy(source: Samples, out: Samples) -> float:
    """Returns the energy."""
    squares = splat(np.float32(0))
    whole = source.size - source.size % STEP
    for n in range(0, whole, STEP):
        part = load(source, n)
        store(out, n, part)
        squares = squares + part * part
    for n in range(whole, source.size):
        out[n] = source[n]
    total = complex_sum(squares)
    return float(total.real + total.imag)


@kernel
def fit(heard: Samples, sent: Samples, start: float, period: float, symbols: int, basis: Floats) -> Samples:
    """The part of `heard` that is `sent`: two or more symbols, of `period` samples each, from `start` on."""
    size = sent.size
    space = np.empty((3, sent.size + 2 * PADDING), np.complex64)
    padded = space[0, :-PADDING]
    left = space[1]
    wave = space[2]
    model = np.empty_like(space[0])
    space[:, size:] = wave[:PADDING] = 0
    _copy(heard, padded)
    _copy(heard, left)
    energy = 1e-30 + _copy(sent, wave[PADDING:])
    edges = np.empty(symbols + 1, np.int64)
    for s in range(symbols + 1):
        edges[s] = min(max(int(start + s * period), 0), size) // 8 * 8
    tables = np.zeros((2 * symbols + 3, TAPS), np.complex64)
    rows = np.zeros((len(basis) + 2, symbols), np.complex64)
    numbers = np.empty(symbols, np.float32), np.empty(symbols, np.float32), energy / max(size, 1)
    doubles = np.empty((3, _LEVELS)), gain_smoother.new_work(symbols)
    work = _Work(left, edges, tables[:symbols], rows[2:], tables[symbols:], rows[0], rows[1], *(numbers + doubles))
    _fit(padded, sent, wave, start, period, basis, work, model)
    return model[:size]  # type: ignore[no-any-return]
