"""The first work on every sample: unusable values become 0, and DC is removed."""

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.jit.simd import LANES, complex_sum, load, splat, store, zip_low
from mcrim_fast.kernels.vectors import STEP
from mcrim_fast.support.arrays import Floats, Samples

LOUDEST = 1e12  # powers of larger samples could overflow float32
_FAINTEST = 1e-16  # and those of smaller ones are denormal, which is slow
_DC_STEP = 16  # a block's mean that is off by this many variances replaces the estimate
_DC_MEMORY = 16  # blocks; a shorter memory would take more of the signal for DC


@kernel
def clean(source: Floats, out: Floats) -> int:
    """Copy floats, with 0 for any that cannot be used; returns how many."""
    unusable = np.int32(0)
    for n in range(source.size):
        size = abs(source[n])
        usable = size <= np.float32(LOUDEST)
        out[n] = source[n] if usable & (size >= np.float32(_FAINTEST)) else np.float32(0)
        unusable = np.int32(unusable + np.int32(not usable))
    return int(unusable)


@stage
def _sums(samples: Samples) -> tuple[complex, float]:
    """Of the samples, and of their powers."""
    a = b = c = d = splat(np.float32(0))
    whole = samples.size - samples.size % LANES
    for n in range(0, whole, LANES):
        x = load(samples, n)
        y = load(samples, n + STEP)
        a = a + x
        b = b + y
        c = c + x * x
        d = d + y * y
    total = complex(complex_sum(a + b))
    squares = complex_sum(c + d)
    energy = float(squares.real + squares.imag)
    for n in range(whole, samples.size):
        total = total + samples[n]
        energy = energy + samples[n].real ** 2 + samples[n].imag ** 2
    return total, energy


@kernel
def remove_dc(samples: Samples, dc: complex, share: float, chips: int) -> complex:
    """In place, from this `share` of a block of `chips`. Returns the estimate `dc`, updated."""
    total, energy = _sums(samples)
    mean = total / samples.size
    surprise = mean - dc
    variance = max(energy / samples.size - abs(mean) ** 2, 0) / (share * chips)
    dc += surprise if abs(surprise) ** 2 > _DC_STEP * variance else surprise * share / _DC_MEMORY
    level = np.complex64(-dc)
    levels = zip_low(splat(level.real), splat(level.imag))
    whole = samples.size - samples.size % STEP
    for n in range(0, whole, STEP):
        store(samples, n, load(samples, n) + levels)
    for n in range(whole, samples.size):
        samples[n] += level
    return dc
