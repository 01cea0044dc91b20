"""How a known frame was heard: through an amplifier that may saturate, and then through echoes that may fade.

The frame's wave is fitted at TAPS delays, by way of a basis of filters that make it uncorrelated. Each filter's gain is
read once a symbol and smoothed, and one that does not stand out of the noise is left at 0. Fits are repeated on what
is left, since a symbol is too short for the filters to be quite uncorrelated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, complex_sum, load, splat, store, swap_neighbours, zip_low
from mcrim_fast.kernels import smoothing
from mcrim_fast.kernels.likelihood import power
from mcrim_fast.kernels.settling import correlate_step, correlation_of
from mcrim_fast.kernels.synthesis import scaled
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

TAPS, EARLIEST = 16, 4  # tap t is the wave t - EARLIEST samples late
PADDING = 64  # zeros after the samples, and on both sides of the wave
_STEP = LANES // 2
_RUN = 4 * _STEP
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
    zero, one = (splat(np.float32(0)), splat(np.float32(0))), np.float32(1)
    for s in range(len(work.matches)):
        start, stop, energy, noise = work.edges[s], work.edges[s + 1], zero, zero
        for n in range(start, stop, _STEP):
            x, w = load(work.left, n), load(wave, PADDING + n)
            energy, noise = (energy[0] + w * w, energy[1]), (noise[0] + x * x, noise[1])
        total, rest = max(correlation_of(energy, one).real, np.float32(1e-3)), correlation_of(noise, one).real
        for tap in range(first_tap, stop_tap, 4):
            a = b = c = d = zero
            for n in range(start, stop, _STEP):
                x, at = load(work.left, n), PADDING + EARLIEST + n - tap
                y = swap_neighbours(x, x)
                a, b = correlate_step(x, y, wave, at, a), correlate_step(x, y, wave, at - 1, b)
                c, d = correlate_step(x, y, wave, at - 2, c), correlate_step(x, y, wave, at - 3, d)
            work.matches[s, tap], work.matches[s, tap + 1] = (
                correlation_of(a, one / total),
                correlation_of(b, one / total),
            )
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
    symbols, variances, spreads, active = len(work.matches), work.variances, work.spreads, 0
    for s in range(symbols):
        for tap in range(TAPS):
            work.taps[s + 1, tap] = 0
    for number in range(len(basis)):
        gains, steady, weight, moving = work.gains[number], 0j, 0.0, 0.0
        for s in range(symbols):
            sums = splat(np.float32(0))
            for tap in range(0, TAPS, _STEP):
                sums = sums + load(work.matches[s], tap) * load(basis[number], 2 * tap)
            reading = gains[s] + complex_sum(sums)
            work.readings[s], gains[s] = reading, 0
            steady, weight = steady + reading / variances[s], weight + 1 / variances[s]
            moving += power(reading) / variances[s]
        if number and power(steady) < 8 * weight and moving < symbols + 4 * math.sqrt(symbols):
            continue
        active += 1
        smoothing.smooth(work.readings, variances, work.kalman, work.means, spreads)
        for s in range(symbols):
            gains[s] = work.means[s] + (work.readings[s] - work.means[s]) * (spreads[s] / (spreads[s] + variances[s]))
            gain, taps = zip_low(splat(gains[s].real), splat(gains[s].imag)), work.taps[s + 1]
            for tap in range(0, TAPS, _STEP):
                store(taps, tap, load(taps, tap) + gain * load(basis[number], 2 * tap))
    for tap in range(TAPS):
        work.taps[0, tap] = np.float32(2) * work.taps[1, tap] - work.taps[2, tap]
        work.taps[symbols + 1, tap] = np.float32(2) * work.taps[symbols, tap] - work.taps[symbols - 1, tap]
    return active


@inline
def _between(taps: Samples, symbols: int, time: float, tap: int) -> Any:
    """The parabola through the three nearest symbols' taps, less what its bend adds to their means."""
    nearest = min(max(int(time), 0), symbols - 1)
    before, here, after = taps[nearest, tap], taps[nearest + 1, tap], taps[nearest + 2, tap]
    t = np.float32(time - nearest - 0.5)
    slope, bend, half = after - before, after + before - here - here, np.float32(0.5)
    along, across = t * half, t * t * half - np.float32(1 / 24)
    return here + complex(slope.real * along + bend.real * across, slope.imag * along + bend.imag * across)


@stage
def _render(
    heard: Samples, wave: Samples, start: float, period: float, echoing: bool, work: _Work, model: Samples
) -> None:
    symbols, size = len(work.matches), heard.size - PADDING
    now, piece = work.taps[symbols + 2], _RUN * max(1, int(period) // (16 * _RUN))
    first_tap, stop_tap = (0, TAPS) if echoing else (EARLIEST, EARLIEST + 1)
    for first in range(0, size, piece):
        for tap in range(first_tap, stop_tap):
            now[tap] = _between(work.taps, symbols, (first + piece / 2 - start) / period, tap)
        for n in range(first, min(first + piece, size), _RUN):
            a = b = c = d = splat(np.float32(0))
            for tap in range(first_tap, stop_tap):
                at, gain = PADDING + EARLIEST + n - tap, now[np.uintp(tap)]
                a, b = a + scaled(load(wave, at), gain), b + scaled(load(wave, at + _STEP), gain)
                c, d = c + scaled(load(wave, at + 2 * _STEP), gain), d + scaled(load(wave, at + 3 * _STEP), gain)
            for i, part in enumerate((a, b, c, d)):
                store(model, n + i * _STEP, part)
                store(work.left, n + i * _STEP, load(heard, n + i * _STEP) - part)


@stage
def _bend(sent: Samples, model: Samples, stride: int, work: _Work, wave: Samples) -> bool:
    """If the gain depends on the amplitude that was sent, put that into the wave. Looks at every `stride`-th sample."""
    sums, scale = work.levels, np.float32(_LEVELS / 2.5 / math.sqrt(work.mean_power))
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
    squares, whole = splat(np.float32(0)), source.size - source.size % _STEP
    for n in range(0, whole, _STEP):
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
    size, space = sent.size, np.empty((3, sent.size + 2 * PADDING), np.complex64)
    padded, left, wave, model = space[0, :-PADDING], space[1], space[2], np.empty_like(space[0])
    space[:, size:] = wave[:PADDING] = 0
    _copy(heard, padded)
    _copy(heard, left)
    energy = 1e-30 + _copy(sent, wave[PADDING:])
    edges = np.empty(symbols + 1, np.int64)
    for s in range(symbols + 1):
        edges[s] = min(max(int(start + s * period), 0), size) // 8 * 8
    tables, rows = np.zeros((2 * symbols + 3, TAPS), np.complex64), np.zeros((len(basis) + 2, symbols), np.complex64)
    numbers = np.empty(symbols, np.float32), np.empty(symbols, np.float32), energy / max(size, 1)
    doubles = np.empty((3, _LEVELS)), smoothing.new_work(symbols)
    work = _Work(left, edges, tables[:symbols], rows[2:], tables[symbols:], rows[0], rows[1], *(numbers + doubles))
    _fit(padded, sent, wave, start, period, basis, work, model)
    return model[:size]  # type: ignore[no-any-return]
