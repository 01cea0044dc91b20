"""The small vector library under all kernels: sums and products of interleaved complex samples."""

from typing import Any

import numpy as np

from mcrim_fast.jit.options import inline
from mcrim_fast.jit.simd import (
    LANES,
    Vector,
    bits_of,
    complex_sum,
    larger,
    load,
    pair_evens,
    pair_odds,
    splat,
    store,
    swap_neighbours,
    zip_low,
)
from mcrim_fast.support.arrays import Samples

STEP = LANES // 2  # complex samples in a vector; no symbol is shorter
_ROUNDER = np.float32(3 << 22)  # adding it leaves the nearest integer in a float's low bits
_TAILS = np.repeat(np.array([0, 1], np.float32), LANES)


@inline
def power(value: Any) -> Any:
    """Return |value|², without the square root that `abs` would take."""
    return value.real * value.real + value.imag * value.imag


@inline
def sum_of_lanes(values: Vector) -> Any:
    halves = complex_sum(values)
    return halves.real + halves.imag


@inline
def two_sums(first: Vector, second: Vector) -> Any:
    """Return the sums of two vectors' lanes, as the real and the imaginary part of one number."""
    return complex_sum(pair_evens(first, second) + pair_odds(first, second))


@inline
def paired(low: Vector, high: Vector) -> Vector:
    """Round two vectors of floats to 16 bits, and return them in the halves of 32-bit lanes."""
    return (bits_of(low + _ROUNDER) & 0xFFFF) ^ (bits_of(high + _ROUNDER) << 16)


@inline
def rough_exp(x: Vector) -> Vector:
    """Return exp(x) in a few multiplications, as exp(x / 256)**256. It is within 1% from -11 to 11."""
    # Clip x to -60..30. The vector type has only `larger`, so the upper end is clipped with the sign changed.
    clipped = larger(x, splat(np.float32(-60)))
    negated = larger(clipped * -1, splat(np.float32(-30)))
    t = negated * np.float32(-1 / 256)
    value = (t * np.float32(0.5) + 1) * t + 1
    for _ in range(8):
        value = value * value
    return value


@inline
def correlate_step(x: Vector, swapped: Vector, chirps: Samples, at: int, sums: Any) -> Any:
    """Add one vector of samples to the two sums of a correlation. `swapped` is `x` with I and Q exchanged."""
    chirp = load(chirps, at)
    return sums[0] + x * chirp, sums[1] + swapped * chirp


@inline
def correlation_terms(sums: Any, scale: np.float32) -> Vector:
    """Return interleaved complex terms that add up to the correlation, from the sums of `correlate_step`."""
    alternating = zip_low(splat(scale), splat(-scale))
    return pair_evens(*sums) * scale + pair_odds(*sums) * alternating


@inline
def correlation_of(sums: Any, scale: np.float32) -> Any:
    """Return scale·Σ x·conj(chirp), from the sums of `correlate_step`."""
    return complex_sum(correlation_terms(sums, scale))


@inline
def tail(size: int) -> Vector:
    """Return the mask for the last vector of `size` samples: 0 where it overlaps the vector before it, else 1."""
    new_samples = ((size - 1) & (STEP - 1)) + 1
    return load(_TAILS, 2 * new_samples)


@inline
def energy_of(samples: Samples) -> Any:
    """Return Σ|x|². Two sums take turns, so that no addition waits for the one before it."""
    last = samples.size - STEP
    x = load(samples, last)
    a = x * x * tail(samples.size)
    b = splat(np.float32(0))
    for n in range(0, last, STEP):
        x = load(samples, n)
        a, b = b, a + x * x
    return sum_of_lanes(a + b)


@inline
def scaled(samples: Vector, factor: np.complex64) -> Vector:
    """Multiply interleaved complex samples by one complex number."""
    real, imaginary = np.float32(factor.real), np.float32(factor.imag)
    swapped = swap_neighbours(samples, samples)
    return samples * real + swapped * zip_low(splat(-imaginary), splat(imaginary))


@inline
def product(x: Vector, y: Vector) -> Vector:
    """Multiply two vectors of interleaved complex samples."""
    signs = zip_low(splat(np.float32(-1)), splat(np.float32(1)))
    return x * pair_evens(y, y) + swap_neighbours(x, x) * pair_odds(y, y) * signs


@inline
def multiply(first: Samples, second: Samples, out: Samples) -> None:
    """Multiply the first `second.size` samples of two arrays. `out` may be `first`."""
    whole = second.size - second.size % STEP
    for n in range(0, whole, STEP):
        store(out, n, product(load(first, n), load(second, n)))
    for n in range(whole, second.size):
        out[n] = first[n] * second[n]


@inline
def add_scaled(source: Samples, start: int, factor: np.complex64, accumulate: bool, out: Samples) -> None:
    """Write factor·source[start:] to `out`, or add it if `accumulate`. The two may be one array."""
    last = out.size - STEP
    # The last vector overlaps the one before, so it is computed before that one is stored.
    end = scaled(load(source, start + last), factor)
    if accumulate:
        end = end + load(out, last)
        for n in range(0, last, STEP):
            store(out, n, load(out, n) + scaled(load(source, start + n), factor))
    else:
        for n in range(0, last, STEP):
            store(out, n, scaled(load(source, start + n), factor))
    store(out, last, end)
