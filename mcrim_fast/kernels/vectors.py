"""The small vector library under all kernels: sums and products of interleaved complex samples."""

from typing import Any

import numpy as np

from mcrim_fast.jit.options import inline
from mcrim_fast.jit.simd import (
    LANES,
    Vector,
    complex_sum,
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
_TAILS = np.repeat(np.array([0, 1], np.float32), LANES)


@inline
def power(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@inline
def correlate_step(x: Vector, swapped: Vector, chirps: Samples, at: int, sums: Any) -> Any:
    chirp = load(chirps, at)
    return sums[0] + x * chirp, sums[1] + swapped * chirp


@inline
def correlation_terms(sums: Any, scale: np.float32) -> Vector:
    return pair_evens(*sums) * scale + pair_odds(*sums) * zip_low(splat(scale), splat(-scale))


@inline
def correlation_of(sums: Any, scale: np.float32) -> Any:
    """scale·Σ x·conj(chirp), from the sums of `correlate_step`."""
    return complex_sum(correlation_terms(sums, scale))


@inline
def tail(size: int) -> Vector:
    """1 in the lanes of the last vector of so many samples that the vectors before it do not cover; else 0."""
    return load(_TAILS, 2 * (size - 1 & STEP - 1) + 2)


@inline
def energy_of(samples: Samples) -> Any:
    last = samples.size - STEP
    x = load(samples, last)
    a = x * x * tail(samples.size)
    b = splat(np.float32(0))
    for n in range(0, last, STEP):
        x = load(samples, n)
        a, b = b, a + x * x
    total = complex_sum(a + b)
    return total.real + total.imag


@inline
def scaled(samples: Vector, factor: np.complex64) -> Vector:
    """Interleaved complex samples times one complex number."""
    real, imaginary = np.float32(factor.real), np.float32(factor.imag)
    return samples * real + swap_neighbours(samples, samples) * zip_low(splat(-imaginary), splat(imaginary))


@inline
def product(x: Vector, y: Vector) -> Vector:
    """Of interleaved complex samples."""
    signs = zip_low(splat(np.float32(-1)), splat(np.float32(1)))
    return x * pair_evens(y, y) + swap_neighbours(x, x) * pair_odds(y, y) * signs


@inline
def multiply(first: Samples, second: Samples, out: Samples) -> None:
    """The first `second.size` products. `out` may be `first`."""
    whole = second.size - second.size % STEP
    for n in range(0, whole, STEP):
        store(out, n, product(load(first, n), load(second, n)))
    for n in range(whole, second.size):
        out[n] = first[n] * second[n]


@inline
def add_scaled(source: Samples, start: int, factor: np.complex64, keep: bool, out: Samples) -> None:
    """out = factor·source[start:], plus what it held if `keep`. The two may be one array."""
    last = out.size - STEP
    # The last vector overlaps the one before, so it is computed before that one is stored.
    end = scaled(load(source, start + last), factor)
    if keep:
        end = end + load(out, last)
        for n in range(0, last, STEP):
            store(out, n, load(out, n) + scaled(load(source, start + n), factor))
    else:
        for n in range(0, last, STEP):
            store(out, n, scaled(load(source, start + n), factor))
    store(out, last, end)
