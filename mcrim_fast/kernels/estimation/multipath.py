"""The multipath fit: how a frame arrived, through an amplifier that may saturate and paths that may fade.

The frame's wave is fitted at the delays of `delay_line`, by way of a basis of filters whose outputs are uncorrelated.
Each filter's gain is measured once a symbol and smoothed, and one that does not stand out of the noise is left at 0.
"""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, stage
from mcrim_fast.jit.simd import complex_sum, load, splat, store, swap_neighbours, zip_low
from mcrim_fast.kernels import thresholds, vectors
from mcrim_fast.kernels.estimation import amplifier, delay_line, gain_smoother, kalman
from mcrim_fast.kernels.estimation.delay_line import MAIN_TAP, PADDING_SAMPLES, TAPS
from mcrim_fast.kernels.vectors import STEP, correlate_step, correlation_of, power
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

_EDGE_GRID_SAMPLES = 8  # symbols begin at a whole vector, on every CPU alike


class _Work(NamedTuple):
    edges: Indices  # of the symbols, in samples
    correlations: Samples  # (symbols, TAPS)
    variances: Floats  # of those
    measured: Samples  # (filters, symbols): the gains, or 0 for a filter that is not in use
    gains: Samples  # (filters, symbols and those to foresee), smoothed
    gain_variances: Floats
    smoother: Doubles


@allocating
def _new_work(size: int, start: float, symbol_samples: float, symbols: int, foreseen: int, filters: int) -> _Work:
    edges = np.empty(symbols + 1, np.int64)
    for s in range(symbols + 1):
        edge = min(max(int(start + s * symbol_samples), 0), size)
        edges[s] = edge - edge % _EDGE_GRID_SAMPLES
    return _Work(
        edges=edges,
        correlations=np.zeros((symbols, TAPS), np.complex64),
        variances=np.empty(symbols, np.float32),
        measured=np.empty((filters, symbols), np.complex64),
        gains=np.zeros((filters, symbols + foreseen), np.complex64),
        gain_variances=np.empty((filters, symbols + foreseen), np.float32),
        smoother=kalman.new_work(symbols),
    )


@stage
def _correlate(residual: Samples, wave: Samples, first_tap: int, stop_tap: int, work: _Work) -> None:
    """Correlate each symbol's residual with the wave at these delays, and estimate the variance of the results."""
    zero = splat(np.float32(0))
    one = np.float32(1)
    for s in range(len(work.correlations)):
        start, stop = work.edges[s], work.edges[s + 1]
        wave_squares = residual_squares = zero
        for n in range(start, stop, STEP):
            x = load(residual, n)
            w = load(wave, PADDING_SAMPLES + n)
            wave_squares = wave_squares + w * w
            residual_squares = residual_squares + x * x
        wave_energy = max(correlation_of((wave_squares, zero), one).real, np.float32(1e-3))
        noise_energy = correlation_of((residual_squares, zero), one).real
        for tap in range(first_tap, stop_tap, 4):
            a = b = c = d = zero, zero
            for n in range(start, stop, STEP):
                x = load(residual, n)
                swapped = swap_neighbours(x, x)
                at = PADDING_SAMPLES + MAIN_TAP + n - tap
                a = correlate_step(x, swapped, wave, at, a)
                b = correlate_step(x, swapped, wave, at - 1, b)
                c = correlate_step(x, swapped, wave, at - 2, c)
                d = correlate_step(x, swapped, wave, at - 3, d)
            work.correlations[s, tap] = correlation_of(a, one / wave_energy)
            work.correlations[s, tap + 1] = correlation_of(b, one / wave_energy)
            work.correlations[s, tap + 2] = correlation_of(c, one / wave_energy)
            work.correlations[s, tap + 3] = correlation_of(d, one / wave_energy)
        main = work.correlations[s, MAIN_TAP]
        noise_energy -= power(main) * wave_energy
        variance = thresholds.NOISE_COLOUR_FACTOR * noise_energy / (max(stop - start, 1) * wave_energy)
        work.variances[s] = max(variance, thresholds.ROUNDING_NOISE * power(main + work.gains[0, s]) + 1e-30)
    mean_variance = work.variances.sum() / len(work.correlations)
    for s in range(len(work.correlations)):
        work.variances[s] += thresholds.SMOOTHER_FLOOR_SHARE * mean_variance


@stage
def _measure_filter(weights: Floats, number: int, work: _Work) -> bool:
    """Measure one filter's gain in each symbol, and return whether it stands out of the noise, steady or fading."""
    symbols = len(work.correlations)
    coherent_sum = 0j
    total_weight = snr_sum = 0.0
    for s in range(symbols):
        sums = splat(np.float32(0))
        for tap in range(0, TAPS, STEP):
            sums = sums + load(work.correlations[s], tap) * load(weights, 2 * tap)
        measured = work.gains[number, s] + complex_sum(sums)
        work.measured[number, s] = measured
        weight = 1 / work.variances[s]
        coherent_sum += complex(measured.real * weight, measured.imag * weight)
        total_weight += weight
        snr_sum += power(measured) * weight
    is_steady_path = power(coherent_sum) >= thresholds.MIN_STEADY_PATH_SNR * total_weight
    is_fading_path = snr_sum >= symbols + thresholds.MIN_FADING_PATH_SIGMAS * math.sqrt(symbols)
    return bool(is_steady_path or is_fading_path)


@stage
def _smooth_gains(basis: Floats, with_own: bool, work: _Work) -> int:
    """Smooth each filter's gain anew, with or without each symbol's own measurement. Return how many are in use."""
    in_use = 0
    for number in range(len(basis)):
        measured = work.measured[number]
        gains = work.gains[number]
        gain_variances = work.gain_variances[number]
        stands_out = _measure_filter(basis[number], number, work)
        if number > 0 and not stands_out:
            for s in range(gains.size):
                gains[s] = gain_variances[s] = 0
            continue
        in_use += 1
        gain_smoother.smooth(measured, work.variances, work.smoother, gains, gain_variances)
        for s in range(measured.size if with_own else 0):
            gains[s] = kalman.with_own(gains[s], gain_variances[s], measured[s], work.variances[s])
    return in_use


@allocating
def _taps_of(gains: Samples, symbols: int, basis: Floats) -> Samples:
    """Add the filters up. Each weight of the basis stands twice, for the real and the imaginary part."""
    taps = np.zeros((symbols + 2, TAPS), np.complex64)
    for number in range(len(basis)):
        for s in range(symbols if gains[number, 0] != 0 or number == 0 else 0):
            gain = zip_low(splat(gains[number, s].real), splat(gains[number, s].imag))
            for tap in range(0, TAPS, STEP):
                at = (s + 1) * TAPS + tap
                store(taps, at, load(taps, at) + gain * load(basis, 2 * (number * TAPS + tap)))
    delay_line.extend_ends(taps)
    return taps


@stage
def _subtract(received: Samples, model: Samples, residual: Samples) -> None:
    for n in range(0, received.size - STEP + 1, STEP):
        store(residual, n, load(received, n) - load(model, n))


@allocating
def fit_decoded(
    received: Samples, sent: Samples, start: float, symbol_samples: float, symbols: int, basis: Floats
) -> Samples:
    """Return the part of `received` that stems from `sent`, which has two or more symbols from sample `start` on.

    It fits the main path alone. Then it fits all paths and the amplifier in turn, until neither finds anything more.
    Each round works on what the last one left, since a symbol is too short for the filters to be quite uncorrelated.
    """
    work = _new_work(sent.size, start, symbol_samples, symbols, 0, len(basis))
    wave = delay_line.padded(sent)
    residual = np.empty_like(received)
    sums = amplifier.new_sums()
    sent_power = (1e-30 + vectors.energy_of(wave)) / max(sent.size, 1)
    _correlate(received, wave, MAIN_TAP, MAIN_TAP + 1, work)
    _smooth_gains(basis[:1], True, work)
    model = delay_line.through(wave, _taps_of(work.gains, symbols, basis[:1]), start, symbol_samples, False)
    for fit_round in range(thresholds.MAX_MULTIPATH_ROUNDS):
        _subtract(received, model, residual)
        _correlate(residual, wave, 0, TAPS, work)
        has_multipath = _smooth_gains(basis, True, work) > 1
        taps = _taps_of(work.gains, symbols, basis)
        model = delay_line.through(wave, taps, start, symbol_samples, has_multipath)
        if fit_round == thresholds.MAX_MULTIPATH_ROUNDS - 1:
            break
        _subtract(received, model, residual)
        stride = thresholds.FIRST_AMPLIFIER_STRIDE if fit_round == 0 else 1
        if amplifier.measure(sent, model, residual, work.edges, work.variances, sent_power, stride, sums):
            amplifier.distort(sent, sent_power, sums, wave[PADDING_SAMPLES:])
            model = delay_line.through(wave, taps, start, symbol_samples, has_multipath)
        elif fit_round > 0 or not has_multipath:
            break
    return model


@stage
def _foreseeable_symbols(work: _Work) -> int:
    """Return for how many symbols the paths are known well enough; or 0, if the echoes are too weak to matter."""
    filters, symbols = work.measured.shape
    total_power = echo_power = 0.0
    for number in range(filters):
        for s in range(symbols):
            total_power += power(work.gains[number, s])
            echo_power += power(work.gains[number, s]) if number > 0 else 0
    if echo_power <= thresholds.MIN_ECHO_SHARE * total_power:
        return 0
    for s in range(symbols + thresholds.MIN_FORESEEN_PATH_SYMBOLS, work.gains.shape[1]):
        variance = 0.0
        for number in range(filters):
            variance += work.gain_variances[number, s]
        if variance > thresholds.MAX_FORESEEN_PATH_ERROR * total_power / symbols:
            return s
    return int(work.gains.shape[1])


@stage
def _divide_by_common_gain(symbols: int, work: _Work, common_gains: Samples) -> None:
    """Scale each symbol's gains to unit energy, in phase with those before. Measure the common gain under them."""
    filters = len(work.gains)
    for s in range(symbols):
        energy = 1e-60
        rotation = 0j
        for number in range(filters):
            energy += power(np.complex128(work.gains[number, s]))
            rotation += work.gains[number, s] * work.gains[number, s - 1].conjugate() if s > 0 else 0j
        turn = rotation.conjugate() / math.sqrt(power(rotation)) if rotation != 0 else 1 + 0j
        for number in range(filters):
            work.gains[number, s] *= turn / math.sqrt(energy)
    for s in range(common_gains.size):
        common_gains[s] = 0
        for number in range(filters):
            common_gains[s] += work.measured[number, s] * work.gains[number, s].conjugate()


@allocating
def fit_profile(
    received: Samples,
    sent: Samples,
    start: float,
    symbol_samples: float,
    symbols: int,
    basis: Floats,
    common_gains: Samples,
    llrs: Floats,
) -> Samples:
    """Return the profile for up to so many symbols, from the first ones, which have `llrs`; or none, for one path.

    A symbol's profile rests on the other symbols alone, so that a wrong decision cannot confirm itself.
    The symbols' `common_gains` become those that a RAKE with this profile would measure.
    """
    work = _new_work(sent.size, start, symbol_samples, llrs.size, symbols - llrs.size, len(basis))
    wave = delay_line.padded(sent)
    residual = np.empty_like(received)
    _correlate(received, wave, MAIN_TAP, MAIN_TAP + 1, work)
    _smooth_gains(basis[:1], True, work)
    for fit_round in range(thresholds.PROFILE_ROUNDS):
        taps = _taps_of(work.gains, llrs.size, basis)
        _subtract(received, delay_line.through(wave, taps, start, symbol_samples, fit_round > 0), residual)
        _correlate(residual, wave, 0, TAPS, work)
        for s in range(llrs.size):
            work.variances[s] += power(common_gains[s]) / (1 + math.exp(llrs[s]))
        _smooth_gains(basis, fit_round < thresholds.PROFILE_ROUNDS - 1, work)
    foreseeable = _foreseeable_symbols(work)
    if foreseeable == 0:
        return delay_line.one_path()
    _divide_by_common_gain(foreseeable, work, common_gains)
    return _taps_of(work.gains, foreseeable, basis)
