"""The radio's work on every sample: cleaning, mixing, short-time spectra, and the two ends of the filter bank."""

import cmath
import math

import numpy as np

from mcrim_fast.jit import fftw
from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.jit.simd import LANES, aligned_empty, complex_sum, load, splat, store, swap_neighbours, zip_low
from mcrim_fast.kernels.synthesis import multiply, scaled
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

_STEP = LANES // 2  # complex samples in a vector
_RUN = 64  # samples that share one phasor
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
        x, y = load(samples, n), load(samples, n + _STEP)
        a, b, c, d = a + x, b + y, c + x * x, d + y * y
    total, squares = complex(complex_sum(a + b)), complex_sum(c + d)
    energy = float(squares.real + squares.imag)
    for n in range(whole, samples.size):
        total, energy = total + samples[n], energy + samples[n].real ** 2 + samples[n].imag ** 2
    return total, energy


@kernel
def remove_dc(samples: Samples, dc: complex, share: float, chips: int) -> complex:
    """In place, from this `share` of a block of `chips`. Returns the estimate `dc`, updated."""
    total, energy = _sums(samples)
    mean = total / samples.size
    surprise, variance = mean - dc, max(energy / samples.size - abs(mean) ** 2, 0) / (share * chips)
    dc += surprise if abs(surprise) ** 2 > _DC_STEP * variance else surprise * share / _DC_MEMORY
    level = np.complex64(-dc)
    levels, whole = zip_low(splat(level.real), splat(level.imag)), samples.size - samples.size % _STEP
    for n in range(0, whole, _STEP):
        store(samples, n, load(samples, n) + levels)
    for n in range(whole, samples.size):
        samples[n] += level
    return dc


@stage
def _mix(source: Samples, turns: float, frequency: float, cosines: Samples, sines: Samples, out: Samples) -> None:
    phasor, step = 1 + 0j, cmath.rect(1.0, 2 * math.pi * frequency)
    for n in range(_RUN):
        cosines[n], sines[n] = complex(phasor.real, phasor.real), complex(-phasor.imag, phasor.imag)
        phasor *= step
    base, whole = cmath.rect(1.0, 2 * math.pi * turns), out.size - out.size % _RUN
    for start in range(0, whole, _RUN):
        for n in range(0, _RUN, _STEP):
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


@stage
def _transform(
    samples: Samples, starts: Indices, stride: int, tapers: Samples, plan: fftw.Plan, work: Samples, out: Samples
) -> None:
    width = tapers.shape[1]
    for row, start in enumerate(starts):
        source = samples[start:]
        if stride > 1:
            for n in range(width):
                work[1, n] = source[np.uintp(n * stride)]
            source = work[1]
        for taper in range(len(tapers)):
            multiply(source, tapers[taper], work[0])
            if plan.execute:
                fftw.execute(plan, work[0], out[row, taper])
            else:
                for n in range(work.shape[1]):
                    out[row, taper, n] = work[0, n]


@kernel
def transform(samples: Samples, starts: Indices, stride: int, tapers: Samples, size: int, plan: fftw.Plan) -> Samples:
    """See `dsp.fourier.Fourier.spectra`. Without a plan, the tapered samples themselves."""
    work = aligned_empty(2 * size, np.complex64).reshape(2, size)
    out = aligned_empty(starts.size * len(tapers) * size, np.complex64).reshape(starts.size, len(tapers), size)
    for n in range(tapers.shape[1], size):
        work[0, n] = 0
    _transform(samples, starts, stride, tapers, plan, work, out)
    return out  # type: ignore[no-any-return]


@kernel
def pick_bands(spectra: Samples, lowest: Indices, weights: Floats, out: Samples) -> None:
    """out[band, row] = weights times the row's bins from lowest[band] on, cyclically. Each weight stands twice."""
    size, width = spectra.shape[1], out.shape[2]
    for row in range(len(spectra)):
        bins = spectra[row].view(np.float32)
        for band in range(lowest.size):
            first, picked = 2 * (lowest[band] % size), out[band, row].view(np.float32)
            before_wrap = min(2 * width, 2 * size - first)
            for n in range(before_wrap):
                picked[n] = bins[np.uintp(first + n)] * weights[n]
            for n in range(before_wrap, 2 * width):
                picked[np.uintp(n)] = bins[np.uintp(n - before_wrap)] * weights[np.uintp(n)]


@kernel
def join_rows(rows: Samples, turns: Doubles, frequencies: Doubles, out: Samples) -> None:
    """out[band, row] = the middle of rows[band, row], mixed as from turns[band, row] at the row's start."""
    margin = (rows.shape[2] - out.shape[2]) // 2
    for band in range(len(rows)):
        for row in range(rows.shape[1]):
            phase = turns[band, row] + margin * frequencies[band]
            mix(rows[band, row][margin:], phase, frequencies[band], out[band, row])
