"""Shifting samples in frequency."""

import cmath
import math

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.jit.simd import load, store, swap_neighbours
from mcrim_fast.kernels.vectors import STEP, scaled
from mcrim_fast.support.arrays import Samples

_RUN_SAMPLES = 64  # that share one phasor in float64; within them, a table in float32 is exact enough


@stage
def _mix(source: Samples, cycles: float, frequency: float, cosines: Samples, sines: Samples, out: Samples) -> None:
    phasor = 1 + 0j
    step = cmath.rect(1.0, 2 * math.pi * frequency)
    for n in range(_RUN_SAMPLES):
        cosines[n] = complex(phasor.real, phasor.real)
        sines[n] = complex(-phasor.imag, phasor.imag)
        phasor *= step
    base = cmath.rect(1.0, 2 * math.pi * cycles)
    whole = out.size - out.size % _RUN_SAMPLES
    for start in range(0, whole, _RUN_SAMPLES):
        for n in range(0, _RUN_SAMPLES, STEP):
            rotated = scaled(load(source, start + n), np.complex64(base))
            store(out, start + n, rotated * load(cosines, n) + swap_neighbours(rotated, rotated) * load(sines, n))
        base *= phasor
    for n in range(whole, out.size):
        out[n] = source[n] * base
        base *= step


@kernel
def mix(source: Samples, cycles: float, frequency: float, out: Samples) -> None:
    """Make out[n] = source[n]·exp(2πj·(cycles + frequency·n)). The two may be one array."""
    _mix(source, cycles, frequency, np.empty(_RUN_SAMPLES, np.complex64), np.empty(_RUN_SAMPLES, np.complex64), out)
