"""The multipath fit: how a known frame arrived, through an amplifier that may saturate and paths that may fade.

The frame's wave is fitted at TAPS delays, by way of a basis of filters whose outputs are uncorrelated. Each filter's
gain is measured once a symbol and smoothed, and one that does not stand out of the noise is left at 0. The fit is
repeated on its residual, since a symbol is too short for the outputs to be quite uncorrelated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import complex_sum, load, splat, store, swap_neighbours, zip_low
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation import amplifier, gain_smoother
from mcrim_fast.kernels.vectors import STEP, correlate_step, correlation_of, power, scaled
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

TAPS = 16  # one a sample: 8 chips of shaped signal, in whole vectors
MAIN_TAP = 4  # tap t is the wave t - MAIN_TAP samples late
_PADDING_SAMPLES = 64  # zeros after the samples, and on both sides of the wave
_RUN_SAMPLES = 4 * STEP  # that are rendered at once
_EDGE_GRID_SAMPLES = 8  # symbols begin at a whole vector, on every CPU alike


class _Work(NamedTuple):
    residual: Samples
    edges: Indices  # of the symbols, in samples
    correlations: Samples  # (symbols, TAPS)
    gains: Samples  # (filters, symbols)
    taps: Samples  # (symbols + 2, TAPS), with a symbol extrapolated at each end
    present_taps: Samples
    measured: Samples  # one filter's gain in each symbol
    variances: Floats  # of those measurements
    means: Samples  # from the smoother
    mean_variances: Floats
    sent_power: float
    amplifier_sums: Doubles
    smoother: Doubles


@stage
def _correlate(wave: Samples, first_tap: int, stop_tap: int, work: _Work) -> None:
    """Correlate each symbol's residual with the wave at these delays, and estimate the variance of the results."""
    zero = splat(np.float32(0))
    one = np.float32(1)
    for s in range(len(work.correlations)):
        start, stop = work.edges[s], work.edges[s + 1]
        wave_squares = residual_squares = zero
        for n in range(start, stop, STEP):
            x = load(work.residual, n)
            w = load(wave, _PADDING_SAMPLES + n)
            wave_squares = wave_squares + w * w
            residual_squares = residual_squares + x * x
        wave_energy = max(correlation_of((wave_squares, zero), one).real, np.float32(1e-3))
        noise_energy = correlation_of((residual_squares, zero), one).real
        for tap in range(first_tap, stop_tap, 4):
            a = b = c = d = zero, zero
            for n in range(start, stop, STEP):
                x = load(work.residual, n)
                swapped = swap_neighbours(x, x)
                at = _PADDING_SAMPLES + MAIN_TAP + n - tap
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
def _measure_filter(weights: Floats, gains: Samples, work: _Work) -> bool:
    """Measure one filter's gain in each symbol, and return whether it stands out of the noise, steady or fading."""
    symbols = gains.size
    coherent_sum = 0j
    total_weight = snr_sum = 0.0
    for s in range(symbols):
        sums = splat(np.float32(0))
        for tap in range(0, TAPS, STEP):
            sums = sums + load(work.correlations[s], tap) * load(weights, 2 * tap)
        measured = gains[s] + complex_sum(sums)
        work.measured[s] = measured
        coherent_sum += measured / work.variances[s]
        total_weight += 1 / work.variances[s]
        snr_sum += power(measured) / work.variances[s]
    is_steady_path = power(coherent_sum) >= thresholds.MIN_STEADY_PATH_SNR * total_weight
    is_fading_path = snr_sum >= symbols + thresholds.MIN_FADING_PATH_SIGMAS * math.sqrt(symbols)
    return bool(is_steady_path or is_fading_path)


@stage
def _update_taps(basis: Floats, work: _Work) -> int:
    """Smooth each filter's gain anew, and add the filters up into the taps. Return how many are in use.

    Each weight of the basis stands twice, for the real and the imaginary part.
    """
    symbols = len(work.correlations)
    for s in range(symbols):
        for tap in range(TAPS):
            work.taps[s + 1, tap] = 0
    in_use = 0
    for number in range(len(basis)):
        gains = work.gains[number]
        stands_out = _measure_filter(basis[number], gains, work)
        if number > 0 and not stands_out:
            for s in range(symbols):
                gains[s] = 0
            continue
        in_use += 1
        gain_smoother.smooth(work.measured, work.variances, work.smoother, work.means, work.mean_variances)
        for s in range(symbols):
            own_share = work.mean_variances[s] / (work.mean_variances[s] + work.variances[s])
            gains[s] = work.means[s] + (work.measured[s] - work.means[s]) * own_share
            gain = zip_low(splat(gains[s].real), splat(gains[s].imag))
            taps = work.taps[s + 1]
            for tap in range(0, TAPS, STEP):
                store(taps, tap, load(taps, tap) + gain * load(basis[number], 2 * tap))
    for tap in range(TAPS):
        work.taps[0, tap] = np.float32(2) * work.taps[1, tap] - work.taps[2, tap]
        work.taps[symbols + 1, tap] = np.float32(2) * work.taps[symbols, tap] - work.taps[symbols - 1, tap]
    return in_use


@inline
def _interpolate(taps: Samples, symbols: int, time_symbols: float, tap: int) -> Any:
    """Return a tap's value on the parabola whose means over the three nearest symbols are those symbols' taps."""
    nearest = min(max(int(time_symbols), 0), symbols - 1)
    before = taps[nearest, tap]
    here = taps[nearest + 1, tap]
    after = taps[nearest + 2, tap]
    t = np.float32(time_symbols - nearest - 0.5)
    slope = after - before
    curvature = after + before - here - here
    linear = t * np.float32(0.5)
    quadratic = t * t * np.float32(0.5) - np.float32(1 / 24)
    real = slope.real * linear + curvature.real * quadratic
    imaginary = slope.imag * linear + curvature.imag * quadratic
    return here + complex(real, imaginary)


@stage
def _render(
    received: Samples, wave: Samples, start: float, symbol_samples: float, all_taps: bool, work: _Work, model: Samples
) -> None:
    """Pass the wave through the taps, into the model, and update the residual."""
    symbols = len(work.correlations)
    size = received.size - _PADDING_SAMPLES
    runs_per_update = max(1, int(symbol_samples) // (thresholds.TAP_UPDATES_PER_SYMBOL * _RUN_SAMPLES))
    piece_samples = _RUN_SAMPLES * runs_per_update
    first_tap, stop_tap = (0, TAPS) if all_taps else (MAIN_TAP, MAIN_TAP + 1)
    for first in range(0, size, piece_samples):
        time_symbols = (first + piece_samples / 2 - start) / symbol_samples
        for tap in range(first_tap, stop_tap):
            work.present_taps[tap] = _interpolate(work.taps, symbols, time_symbols, tap)
        for n in range(first, min(first + piece_samples, size), _RUN_SAMPLES):
            a = b = c = d = splat(np.float32(0))
            for tap in range(first_tap, stop_tap):
                at = _PADDING_SAMPLES + MAIN_TAP + n - tap
                gain = work.present_taps[np.uintp(tap)]
                a = a + scaled(load(wave, at), gain)
                b = b + scaled(load(wave, at + STEP), gain)
                c = c + scaled(load(wave, at + 2 * STEP), gain)
                d = d + scaled(load(wave, at + 3 * STEP), gain)
            for i, part in enumerate((a, b, c, d)):
                store(model, n + i * STEP, part)
                store(work.residual, n + i * STEP, load(received, n + i * STEP) - part)


@stage
def _fit(
    received: Samples,
    sent: Samples,
    wave: Samples,
    start: float,
    symbol_samples: float,
    basis: Floats,
    work: _Work,
    model: Samples,
) -> None:
    """Fit the main path alone. Then fit all paths and the amplifier in turn, until neither finds anything more."""
    _correlate(wave, MAIN_TAP, MAIN_TAP + 1, work)
    _update_taps(basis[:1], work)
    _render(received, wave, start, symbol_samples, False, work, model)
    for fit_round in range(thresholds.MAX_MULTIPATH_ROUNDS):
        _correlate(wave, 0, TAPS, work)
        has_multipath = _update_taps(basis, work) > 1
        _render(received, wave, start, symbol_samples, has_multipath, work, model)
        if fit_round == thresholds.MAX_MULTIPATH_ROUNDS - 1:
            return
        stride = thresholds.FIRST_AMPLIFIER_STRIDE if fit_round == 0 else 1
        sums = work.amplifier_sums
        if amplifier.measure(sent, model, work.residual, work.edges, work.variances, work.sent_power, stride, sums):
            amplifier.distort(sent, work.sent_power, sums, wave[_PADDING_SAMPLES:])
            _render(received, wave, start, symbol_samples, has_multipath, work, model)
        elif fit_round > 0 or not has_multipath:
            return


@stage
def _copy(source: Samples, out: Samples) -> float:
    """Copy the samples, and return about their energy."""
    squares = splat(np.float32(0))
    whole = source.size - source.size % STEP
    for n in range(0, whole, STEP):
        part = load(source, n)
        store(out, n, part)
        squares = squares + part * part
    for n in range(whole, source.size):
        out[n] = source[n]
    halves = complex_sum(squares)
    return float(halves.real + halves.imag)


@kernel
def fit(received: Samples, sent: Samples, start: float, symbol_samples: float, symbols: int, basis: Floats) -> Samples:
    """Return the part of `received` that stems from `sent`, which has two or more symbols from sample `start` on."""
    size = sent.size
    space = np.empty((3, size + 2 * _PADDING_SAMPLES), np.complex64)
    space[:, size:] = 0
    padded = space[0, :-_PADDING_SAMPLES]
    residual = space[1]
    wave = space[2]
    wave[:_PADDING_SAMPLES] = 0
    _copy(received, padded)
    _copy(received, residual)
    sent_energy = 1e-30 + _copy(sent, wave[_PADDING_SAMPLES:])
    edges = np.empty(symbols + 1, np.int64)
    for s in range(symbols + 1):
        edge = min(max(int(start + s * symbol_samples), 0), size)
        edges[s] = edge - edge % _EDGE_GRID_SAMPLES
    work = _Work(
        residual=residual,
        edges=edges,
        correlations=np.zeros((symbols, TAPS), np.complex64),
        gains=np.zeros((len(basis), symbols), np.complex64),
        taps=np.zeros((symbols + 2, TAPS), np.complex64),
        present_taps=np.empty(TAPS, np.complex64),
        measured=np.empty(symbols, np.complex64),
        variances=np.empty(symbols, np.float32),
        means=np.empty(symbols, np.complex64),
        mean_variances=np.empty(symbols, np.float32),
        sent_power=sent_energy / max(size, 1),
        amplifier_sums=amplifier.new_sums(),
        smoother=gain_smoother.new_work(symbols),
    )
    model = np.empty_like(space[0])
    _fit(padded, sent, wave, start, symbol_samples, basis, work, model)
    return model[:size]  # type: ignore[no-any-return]
