"""The first work on every sample: unusable values become 0, and DC is removed."""

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.jit.simd import LANES, complex_sum, load, splat, store, zip_low
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.vectors import STEP
from mcrim_fast.support.arrays import Floats, Samples

MAX_MAGNITUDE = 1e12  # powers of larger samples could overflow float32
_MIN_MAGNITUDE = 1e-16  # powers of smaller ones are denormal, which is slow


@kernel
def copy_usable(source: Floats, out: Floats) -> int:
    """Copy floats, with 0 for any that cannot be used, and return how many those were."""
    unusable = np.int32(0)
    for n in range(source.size):
        magnitude = abs(source[n])
        usable = magnitude <= np.float32(MAX_MAGNITUDE)
        out[n] = source[n] if usable & (magnitude >= np.float32(_MIN_MAGNITUDE)) else np.float32(0)
        unusable = np.int32(unusable + np.int32(not usable))
    return int(unusable)


@stage
def _sums(samples: Samples) -> tuple[complex, float]:
    """Return the sum of the samples, and that of their powers."""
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
        total += samples[n]
        energy = energy + samples[n].real ** 2 + samples[n].imag ** 2
    return total, energy


@kernel
def remove_dc(samples: Samples, dc: complex, share: float, block_chips: int) -> complex:
    """Update the estimate `dc`, subtract it in place, and return it. The samples are a `share` of a block."""
    total, energy = _sums(samples)
    mean = total / samples.size
    surprise = mean - dc
    variance = max(energy / samples.size - abs(mean) ** 2, 0) / (share * block_chips)
    if abs(surprise) ** 2 > thresholds.MIN_DC_JUMP_SNR * variance:
        dc += surprise
    else:
        dc += surprise * share / thresholds.DC_MEMORY_BLOCKS
    level = np.complex64(-dc)
    levels = zip_low(splat(level.real), splat(level.imag))
    whole = samples.size - samples.size % STEP
    for n in range(0, whole, STEP):
        store(samples, n, load(samples, n) + levels)
    for n in range(whole, samples.size):
        samples[n] += level
    return dc
