"""What a frame's symbols, once known or decided, say of its gain, carrier and clock."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel, stage
from mcrim_fast.jit.simd import Vector, complex_sum, load, pair_evens, pair_odds, splat, swap_neighbours
from mcrim_fast.kernels.vectors import STEP, correlate_step, correlation_of, power, scaled, tail
from mcrim_fast.support.arrays import Floats, Samples

# The raised cosine's slope 1, 2 and 3 chips before its peak.
_NEAR = np.float32(0.943)
_MIDDLE = np.float32(-0.393)
_FAR = np.float32(0.189)
_REACH = 3  # chips that the slope filter needs on each side
_SWEEP_EVIDENCE = 20  # a sweep's square must be this many times its variance
_STEADY = 0.7  # gains that add up to less of their lengths have no one carrier
_WANDER = 0.05  # chips by which echoes move a symbol's lag, however strong it is
_LIKELY_CLOCK_ERROR = 30e-6
_MAX_CLOCK_ERROR = 300e-6
_MAX_SWEEP = 3e-8  # turns a chip²: 470 Hz/s at a bandwidth of 125 kHz
_MAX_SWEEP_BINS = 0.45  # a symbol; with more, the phases of neighbouring symbols are ambiguous


class Lock(NamedTuple):
    """Positions count samples of the working rate from the stream's start."""

    start: float  # the centre of the first chip
    stretch: float  # the sender's chip over ours
    frequency: float  # turns a sample; the phase is 0 at `start`
    sweep: float = 0.0  # bins by which the frequency grows each symbol, as when a crystal warms up


LockFields = tuple[float, float, float, float]  # a Lock as kernels return it, since they may not return named tuples


@inline
def fields_of(lock: Lock) -> LockFields:
    return lock.start, lock.stretch, lock.frequency, lock.sweep


class Timing(NamedTuple):
    length: int  # chips in a symbol
    samples_per_chip: int


class Readings(NamedTuple):
    """For each symbol."""

    gains: Samples
    noises: Floats  # variance per chip of what the symbol does not explain
    lags: Floats  # how many chips late it is, times its sharpness
    sharpness: Floats  # the energy of its slope


@inline
def _slope(sent: Samples, n: int) -> Vector:
    near = load(sent, n + 1) - load(sent, n - 1)
    middle = load(sent, n + 2) - load(sent, n - 2)
    return near * _NEAR + middle * _MIDDLE + (load(sent, n + 3) - load(sent, n - 3)) * _FAR


@inline
def _gain(heard: Samples, sent: Samples) -> Any:
    last = heard.size - STEP
    zero = splat(np.float32(0))
    x = load(sent, last) * tail(heard.size)
    sums = correlate_step(x, swap_neighbours(x, x), heard, last, (zero, zero))
    squares = x * x
    for n in range(0, last, STEP):
        x = load(sent, n)
        sums = correlate_step(x, swap_neighbours(x, x), heard, n, sums)
        squares = squares + x * x
    energy = complex_sum(squares)
    return correlation_of(sums, np.float32(1) / max(energy.real + energy.imag, np.float32(1e-6))).conjugate()


@inline
def _left(heard: Samples, sent: Samples, gain: Any, n: int) -> Vector:
    return load(heard, n) - scaled(load(sent, n), gain)


@stage
def _read(heard: Samples, sent: Samples, readings: Readings) -> None:
    length = heard.shape[1]
    zero = splat(np.float32(0))
    for s in range(len(sent)):
        readings.gains[s] = _gain(heard[s], sent[s])
    for s in range(len(sent)):
        x = heard[s]
        chips = sent[s]
        gain = readings.gains[s]
        last = length - STEP - _REACH
        left = _left(x, chips, gain, last) * tail(length - 2 * _REACH)
        slope = scaled(_slope(chips, last), gain) * tail(length - 2 * _REACH)
        noise = left * left
        lags = left * slope
        squares = slope * slope
        for n in range(_REACH, last, STEP):
            left = _left(x, chips, gain, n)
            slope = scaled(_slope(chips, n), gain)
            noise = noise + left * left
            lags = lags + left * slope
            squares = squares + slope * slope
        totals = complex_sum(pair_evens(lags, squares) + pair_odds(lags, squares))
        rest = complex_sum(pair_evens(noise, zero) + pair_odds(noise, zero)).real
        for n in range(_REACH):
            rest += power(x[n] - gain * chips[n]) + power(x[length - 1 - n] - gain * chips[length - 1 - n])
        readings.noises[s] = rest / (length - 1)
        readings.lags[s] = -totals.real
        readings.sharpness[s] = totals.imag


@allocating
def read(heard: Samples, sent: Samples) -> Readings:
    """Compare (symbols, N) chips with those that were sent."""
    numbers = np.empty((3, len(sent)), np.float32)
    readings = Readings(np.empty(len(sent), np.complex64), numbers[0], numbers[1], numbers[2])
    _read(heard, sent, readings)
    return readings


@kernel
def evidence(gains: Samples, noises: Floats) -> Floats:
    """Each symbol's SNR: about 1 where it is absent, whatever the gain of the receiver."""
    snrs = np.empty_like(noises)
    for s in range(gains.size):
        snrs[s] = power(gains[s]) / (noises[s] + 1e-6 * power(gains[s]) + 1e-30)
    return snrs


@kernel
def total_evidence(snrs: Floats) -> float:
    """To compare two locks. Each symbol counts by its decibels, so that no strong one outvotes the rest."""
    total = 0.0
    for snr in snrs:
        total += math.log1p(snr / 8)
    return total


@stage
def _coherent_sum(gains: Samples, weights: Floats, frequency: float) -> float:
    total = 0j
    step = cmath.rect(1.0, 2 * math.pi * frequency)
    for s in range(gains.size):
        total = total * step + gains[s] * weights[s]
    return math.sqrt(power(total))


@stage
def _fit_carrier(gains: Samples, weights: Floats, reach: float) -> tuple[float, float]:
    """The turns a symbol, within ±reach, at which the gains add up best; and that sum."""
    spacing = 0.25 / gains.size
    frequency = 0.0
    best = 0.0
    for trial in range(-int(reach / spacing), int(reach / spacing) + 1):
        height = _coherent_sum(gains, weights, trial * spacing)
        if height > best:
            frequency = trial * spacing
            best = height
    for _ in range(2):
        below = _coherent_sum(gains, weights, frequency - spacing)
        above = _coherent_sum(gains, weights, frequency + spacing)
        if 2 * best > below + above:
            frequency += spacing * min(max(0.5 * (above - below) / (2 * best - below - above), -1), 1)
        spacing = spacing / 4
        best = _coherent_sum(gains, weights, frequency)
    return frequency, best


@stage
def _unwind(gains: Samples, carrier: float, sweep: float, out: Samples) -> None:
    """Take carrier·t + sweep·t²/2 turns off the gain at each symbol's middle t."""
    phasor = cmath.rect(1.0, -2 * math.pi * (carrier / 2 + sweep / 8))
    step = cmath.rect(1.0, -2 * math.pi * (carrier + sweep))
    bend = cmath.rect(1.0, -2 * math.pi * sweep)
    for s in range(gains.size):
        out[s] = gains[s] * phasor
        phasor = phasor * step
        step = step * bend


@inline
def _turn(gains: Samples, weights: Floats, s: int) -> Any:
    """From the gain before to this one, with a length that is about the inverse variance of its angle."""
    turn = (
        np.complex128(gains[s])
        * np.complex128(gains[s - 1]).conjugate()
        * math.sqrt(weights[s] * np.float64(weights[s - 1]))
    )
    return turn * math.sqrt(power(turn)) / (power(gains[s]) * weights[s] + power(gains[s - 1]) * weights[s - 1] + 1)


@stage
def _mean_turn(gains: Samples, weights: Floats) -> float:
    """Turns a symbol. Unlike a sum of all gains, this holds while they fade."""
    total = 0j
    for s in range(1, gains.size):
        total += _turn(gains, weights, s)
    return cmath.phase(total) / (2 * math.pi)


@stage
def _fit_line(gains: Samples, weights: Floats) -> tuple[float, float, float]:
    """The slope of the turns from symbol to symbol, its variance, and the time at which they are best known.

    The variance is judged by the scatter and by how slowly that changes, since fading turns the gain too.
    """
    back = cmath.rect(1.0, -2 * math.pi * _mean_turn(gains, weights))
    ones = 1e-30
    times = 0.0
    squares = 0.0
    angles = 0.0
    timed = 0.0
    for s in range(1, gains.size):
        turn = _turn(gains, weights, s) * back
        weight = math.sqrt(power(turn))
        angle = cmath.phase(turn) / (2 * math.pi)
        ones = ones + weight
        times = times + weight * s
        squares = squares + weight * s * s
        angles = angles + weight * angle
        timed = timed + weight * angle * s
    middle = times / ones
    span = max(squares - times * times / ones, 1e-30)
    slope = (timed - angles * middle) / span
    scatter = 1e-30
    lasting = 0.0
    before = 0.0
    for s in range(1, gains.size):
        turn = _turn(gains, weights, s) * back
        miss = cmath.phase(turn) / (2 * math.pi) - angles / ones - slope * (s - middle)
        miss *= math.sqrt(math.sqrt(power(turn)))
        scatter = scatter + miss * miss
        lasting = lasting + miss * before
        before = miss
    alike = min(max(lasting / scatter + 3 / gains.size, -0.3), 0.9)
    return slope, max(scatter / (gains.size - 3), 0.25 / (2 * math.pi) ** 2) / span * (1 + alike) / (1 - alike), middle


@stage
def _fit_sweep(gains: Samples, weights: Floats, known: float, most: float, work: Samples) -> tuple[float, float]:
    """What to add to the `known` sweep, and about which time. A sweep that is not plain is 0."""
    slope, variance, middle = _fit_line(gains, weights)
    if most * gains.size > 1:  # the turns may wrap around, but their changes do not
        bend = 0j
        for s in range(2, gains.size):
            bend += _turn(gains, weights, s) * _turn(gains, weights, s - 1).conjugate()
        rough = cmath.phase(bend) / (2 * math.pi)
        _unwind(gains, 0.0, rough, work)
        more, other_variance, _ = _fit_line(work, weights)
        if other_variance < variance:
            slope = rough + more
            variance = other_variance
    total = known + slope
    return slope if _SWEEP_EVIDENCE * variance < total * total < (1.5 * most) ** 2 else -known, middle


@stage
def _finer_sweep(gains: Samples, weights: Floats, carrier: float, middle: float, work: Samples) -> float:
    """For steady gains: the small further sweep at which they add up best."""
    step = 0.25 / gains.size**2
    bend = 0.0
    slope = 0.0
    for trial in range(-1, 2):
        _unwind(gains, -trial * step * middle, trial * step, work)
        height = _coherent_sum(work, weights, carrier)
        bend = bend + (-height if trial else 2 * height)
        slope = slope + trial * height
    return step * min(max(0.5 * slope / bend, -4), 4) if bend > 0 else 0.0


@stage
def _fit_clock(readings: Readings, weights: Floats, drift: float, likely_drift: float) -> tuple[float, float]:
    """Weighted least squares for lag = delay + slope·(s + ½), with a prior that keeps drift + slope small."""
    ones = 1e-3
    times = 0.0
    squares = 0.5 / likely_drift**2
    lags = 0.0
    timed_lags = -drift * squares
    for s in range(weights.size):
        trust = weights[s] / (1 + _WANDER**2 * weights[s] * readings.sharpness[s])
        weight = trust * readings.sharpness[s]
        lag = trust * readings.lags[s]
        time = s + 0.5
        ones = ones + weight
        times = times + weight * time
        squares = squares + weight * time * time
        lags = lags + lag
        timed_lags = timed_lags + lag * time
    slope = (timed_lags - lags * times / ones) / (squares - times * times / ones)
    return (lags - slope * times) / ones, slope


@allocating
def refit(lock: Lock, readings: Readings, llrs: Floats, reach: float, timing: Timing) -> tuple[Lock, float]:
    """A better lock, with its carrier within `reach` bins of the old; and the SNR of all symbols added up.

    `llrs` are the symbols' log odds of being right. The gains are turned to what the new lock would give.
    """
    drift = (lock.stretch - 1) * timing.length
    most_sweep = min(_MAX_SWEEP * timing.length**2, _MAX_SWEEP_BINS)
    gains = readings.gains
    weights = np.empty(llrs.size, np.float32)
    floor = 1e-30
    for s in range(llrs.size):
        floor += (0.05 * readings.noises[s] + 1e-7 * power(gains[s])) / llrs.size  # or silence would outweigh all
    variance = 1e-300
    aligned = 0.0
    for s in range(llrs.size):
        weights[s] = 1 / ((readings.noises[s] + floor) * (1 + math.exp(-llrs[s])))
        variance += np.float64(weights[s]) ** 2 * max(readings.noises[s], floor)
        aligned += weights[s] * math.sqrt(power(gains[s]))
    work = np.empty_like(gains)
    sweep, middle = _fit_sweep(gains, weights, lock.sweep, most_sweep, work)
    _unwind(gains, -sweep * middle, sweep, work)
    carrier, height = _fit_carrier(work, weights, reach)
    if sweep + lock.sweep and height >= _STEADY * aligned:
        sweep += _finer_sweep(work, weights, carrier, middle, np.empty_like(work))
        _unwind(gains, -sweep * middle, sweep, work)
        carrier, height = _fit_carrier(work, weights, reach)
    if height < _STEADY * aligned:
        carrier = min(max(_mean_turn(work, weights), -3 * reach), 3 * reach)
    carrier -= sweep * middle
    _unwind(gains, carrier, sweep, gains)
    delay, slope = _fit_clock(readings, weights, drift, _LIKELY_CLOCK_ERROR * timing.length)
    shift = min(max(delay, -1), 1) * timing.samples_per_chip
    stretch = 1 + min(max((drift + slope) / timing.length, -_MAX_CLOCK_ERROR), _MAX_CLOCK_ERROR)
    turn = np.complex64(cmath.rect(1.0, 2 * math.pi * lock.frequency * shift))
    for s in range(gains.size):
        gains[s] *= turn
    frequency = lock.frequency + carrier / (timing.length * timing.samples_per_chip)
    return Lock(lock.start + shift, stretch, frequency, lock.sweep + sweep), height * height / variance
