"""Shifting samples in frequency."""

import cmath
import math

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.jit.simd import load, store, swap_neighbours
from mcrim_fast.kernels.vectors import STEP, scaled
from mcrim_fast.support.arrays import Samples

_RUN = 64  # samples that share one phasor


@stage
def _mix(source: Samples, turns: float, frequency: float, cosines: Samples, sines: Samples, out: Samples) -> None:
    phasor = 1 + 0j
    step = cmath.rect(1.0, 2 * math.pi * frequency)
    for n in range(_RUN):
        cosines[n] = complex(phasor.real, phasor.real)
        sines[n] = complex(-phasor.imag, phasor.imag)
        phasor *= step
    base = cmath.rect(1.0, 2 * math.pi * turns)
    whole = out.size - out.size % _RUN
    for start in range(0, whole, _RUN):
        for n in range(0, _RUN, STEP):
            turned = scaled(load(source, start + n), np.complex64(base))
            store(out, start + n, turned * load(cosines, n) + swap_neighbours(turned, turned) * load(sines, n))
        base *= phasor
    for n in range(whole, out.size):
        out[n] = source[n] * base
        base *= step


@kernel
def mix(source: Samples, turns: float, frequency: float, out: Samples) -> None:
    """out[n] = source[n]·exp(2πj·(turns + frequency·n)). The two may be one array."""
    _mix(source, turns, frequency, np.empty(_RUN, np.complex64), np.empty(_RUN, np.complex64), out)
