"""Comparing received symbols with those that were sent: each one's gain, noise and timing error."""

from typing import Any, NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel, stage
from mcrim_fast.jit.simd import Vector, complex_sum, load, splat, swap_neighbours
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.vectors import STEP, correlate_step, correlation_of, power, scaled, tail, two_sums
from mcrim_fast.support.arrays import Floats, Samples

# The raised cosine's slope 1, 2 and 3 chips before its peak. As a filter, they differentiate the chips.
_SLOPE_1 = np.float32(0.943)
_SLOPE_2 = np.float32(-0.393)
_SLOPE_3 = np.float32(0.189)
_EDGE_CHIPS = 3  # at each end of a symbol, where that filter does not fit


class Measurements(NamedTuple):
    """Each array has one entry for each symbol."""

    gains: Samples  # by least squares
    noise_powers: Floats  # per chip, of all that the symbol does not explain
    timing_errors: Floats  # how many chips late it is, times its slope's energy
    slope_energies: Floats


@inline
def _slope(sent: Samples, n: int) -> Vector:
    near = load(sent, n + 1) - load(sent, n - 1)
    middle = load(sent, n + 2) - load(sent, n - 2)
    far = load(sent, n + 3) - load(sent, n - 3)
    return near * _SLOPE_1 + middle * _SLOPE_2 + far * _SLOPE_3


@inline
def _gain(received: Samples, sent: Samples) -> Any:
    last = received.size - STEP
    zero = splat(np.float32(0))
    chips = load(sent, last) * tail(received.size)
    sums = correlate_step(chips, swap_neighbours(chips, chips), received, last, (zero, zero))
    squares = chips * chips
    for n in range(0, last, STEP):
        chips = load(sent, n)
        sums = correlate_step(chips, swap_neighbours(chips, chips), received, n, sums)
        squares = squares + chips * chips
    halves = complex_sum(squares)
    energy = max(halves.real + halves.imag, np.float32(1e-6))
    return correlation_of(sums, np.float32(1) / energy).conjugate()


@inline
def _error(received: Samples, sent: Samples, gain: Any, n: int) -> Vector:
    return load(received, n) - scaled(load(sent, n), gain)


@stage
def _measure(received: Samples, sent: Samples, out: Measurements) -> None:
    length = received.shape[1]
    last = length - STEP - _EDGE_CHIPS
    inner_tail = tail(length - 2 * _EDGE_CHIPS)
    for s in range(len(sent)):
        out.gains[s] = _gain(received[s], sent[s])
    for s in range(len(sent)):
        symbol = received[s]
        chips = sent[s]
        gain = out.gains[s]
        error = _error(symbol, chips, gain, last) * inner_tail
        slope = scaled(_slope(chips, last), gain) * inner_tail
        error_squares = error * error
        products = error * slope
        slope_squares = slope * slope
        for n in range(_EDGE_CHIPS, last, STEP):
            error = _error(symbol, chips, gain, n)
            slope = scaled(_slope(chips, n), gain)
            error_squares = error_squares + error * error
            products = products + error * slope
            slope_squares = slope_squares + slope * slope
        sums = two_sums(products, slope_squares)
        out.timing_errors[s] = -sums.real
        out.slope_energies[s] = sums.imag
        noise_energy = two_sums(error_squares, splat(np.float32(0))).real
        for n in range(_EDGE_CHIPS):
            mirrored = length - 1 - n
            noise_energy += power(symbol[n] - gain * chips[n]) + power(symbol[mirrored] - gain * chips[mirrored])
        out.noise_powers[s] = noise_energy / (length - 1)


@allocating
def measure(received: Samples, sent: Samples) -> Measurements:
    """Compare (symbols, N) received chips with those that were sent."""
    reals = np.empty((3, len(sent)), np.float32)
    measured = Measurements(np.empty(len(sent), np.complex64), reals[0], reals[1], reals[2])
    _measure(received, sent, measured)
    return measured


@stage
def noise_floor(gains: Samples, noise_powers: Floats, share: float) -> float:
    """Return a noise power to add to each symbol's own, so that a stretch of digital silence cannot outweigh all."""
    floor = 1e-30
    for s in range(gains.size):
        floor += share * noise_powers[s] / gains.size
        floor += thresholds.ROUNDING_NOISE * power(gains[s]) / gains.size
    return floor


@kernel
def snrs(gains: Samples, noise_powers: Floats) -> Floats:
    """Return each symbol's SNR, its energy over the noise per chip. It is about 1 where the symbol is absent."""
    out = np.empty_like(noise_powers)
    for s in range(gains.size):
        energy = power(gains[s])
        out[s] = energy / (noise_powers[s] + thresholds.ROUNDING_NOISE * energy + 1e-30)
    return out
