"""The vector engine's tables in 16 bits: scales at which nothing can overflow, and the bound on the error.

Overflow. A value inside a transform is an inner product with the symbol, so by Cauchy-Schwarz it is at most the
product of two norms. Each symbol is scaled to a fixed norm, and each pass by its twiddles, to keep that under 2¹⁵.
CPUs differ only in the product of -2¹⁵ and -2¹⁵. No weight is that large, and neither is a bin's output, which is
squared. A slot that is no bin, or a lane with no usable symbol, may hold anything: its level is never used.

Error. A rounding adds an error within ±½, of variance 1/12. Dither on the input makes these independent of each other
and of the symbol, also for an impulse or DC. An output's error is then a weighted sum of uniform terms, which passes
t deviations with probability under exp(-t²/2). Its variance follows from the scales, pass by pass.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mcrim_fast.jit.pinning import pinned
from mcrim_fast.jit.simd import FIXED_POINT
from mcrim_fast.kernels.demod.coarse_pass import ONE, CoarseTables
from mcrim_fast.kernels.demod.dechirp import Correlation
from mcrim_fast.kernels.demod.transform import Grid
from mcrim_fast.modem import tables
from mcrim_fast.support.arrays import AnyArray, Doubles

DEVIATIONS = 7.5  # two bins change places unnoticed with probability under 1e-12
_HEADROOM = 0.995  # in each pass, for the errors themselves; it also keeps a scale off ½, where ties would round up
_DITHER_STEPS = 1.0  # the dither's standard deviation
_ROUNDING_VARIANCE = 1 / 12
_PRODUCT_VARIANCE = 2 * _ROUNDING_VARIANCE  # each part of a complex product is rounded twice
# A factor for what the sum leaves out: the 45° rotation in a radix-8 butterfly adds at most 1/16, and so does the
# rounding of the weights.
_VARIANCE_ALLOWANCE = 1.25
_MIN_POINTS = 1 << 6  # in a smaller transform, a repair's weight exceeds 1
_MAX_POINTS = 1 << 14  # in a larger one, the levels of noise are too coarse


def suits(size: int) -> bool:
    """Return whether this CPU can run a transform of this size in 16 bits."""
    return FIXED_POINT and _MIN_POINTS <= size <= _MAX_POINTS


def as_weights(values: AnyArray) -> NDArray[np.int64]:
    """Return complex values as the weights of `jit.arithmetic.FixedArithmetic`."""
    parts = np.rint(np.stack([values.real, values.real, values.imag, values.imag], axis=-1) * ONE)
    assert np.abs(parts).max(initial=0) < ONE
    return np.asarray(parts.astype(np.int16).view(np.int64)[..., 0])


def forward_scales(grid: Grid) -> tuple[Doubles, Doubles]:
    """Return the symbol's norm on entering each pass of the first transform, and the scale of the twiddles after it."""
    radices = grid.passes[:, 0]
    norms = (ONE - 1) * _HEADROOM ** np.arange(1, radices.size + 1) / np.sqrt(radices)
    return norms, np.append(norms[1:] / (norms[:-1] * np.sqrt(radices[:-1])), 0)


def scaled_twiddles(grid: Grid, scales: Doubles) -> NDArray[np.int64]:
    """Return the twiddles as weights, with one scale for each pass."""
    spans = grid.passes[:, 0] * grid.passes[:, 1]
    return as_weights(grid.twiddles * np.repeat(scales, spans))


def _back_gains(filters: AnyArray, radices: list[int]) -> Doubles:
    """Return the second transform's scale so far, at each pass from the innermost, for a spectrum of norm 1.

    A butterfly adds the two parts of the sum of its odd legs, so it is half of its legs that must fit, √2 times.
    """
    powers = np.square(np.abs(filters), dtype=float)
    gains = [math.inf]
    for number, radix in enumerate(reversed(radices)):
        halves = powers.reshape(-1, radix // 2, 2).sum(axis=1)
        gain_that_fits = _HEADROOM ** (number + 1) / math.sqrt(2 * halves.max())
        # No twiddle and no weight of the filter may be as large as 1.
        gains.append(min(gain_that_fits, _HEADROOM * gains[-1], _HEADROOM / np.abs(filters).max()))
        powers = halves.sum(axis=1)
    return np.array(gains[1:])


def for_coarse_pass(
    chirp_set: tables.ChirpSet, floats: Correlation, grid: Grid
) -> tuple[Correlation, Grid, CoarseTables]:
    """Return the tables of the 16-bit engine, made from those of `tables.for_vector`."""
    radices = grid.passes[:, 0]
    size = floats.filters.shape[1]
    period = chirp_set.chirps.shape[1]
    norms, forward = forward_scales(grid)
    gains = _back_gains(floats.filters, radices.tolist())
    back = np.append((gains[1:] / gains[:-1])[::-1], 0)
    gain = float(forward[:-1].prod() * gains[-1])

    output = gain * norms[0]  # where Y is the symbol's whole norm
    # The errors of the input, of the first transform, of the second, and of the repairs.
    variance = (_ROUNDING_VARIANCE + _DITHER_STEPS**2) * gain**2
    variance += _PRODUCT_VARIANCE * size / period * np.square(output / norms[1:]).sum()
    variance += _PRODUCT_VARIANCE * (np.cumprod(radices)[::-1] * np.square(gains[-1] / gains)).sum()
    variance += _PRODUCT_VARIANCE * np.bincount(floats.repairs[:, 0], minlength=1).max()

    dither = np.random.default_rng(0).uniform(-1, 1, 2 * chirp_set.samples) * _DITHER_STEPS * math.sqrt(3)
    coarse = CoarseTables(
        dither=dither.astype(np.float32).view(np.complex64),
        unsearched=np.flatnonzero(floats.penalties).astype(np.int32),
        tones=tables.tones(chirp_set),
        norm=np.float32(norms[0]),
        gain=np.float32(gain),
        margin=np.float32(DEVIATIONS * math.sqrt(2 * _VARIANCE_ALLOWANCE * variance)),
        scale=np.float32(period**-0.5),
    )
    correlation = floats._replace(
        filters=as_weights(floats.filters * gains[0]),
        repair_weights=as_weights(floats.repair_weights * gain),
    )
    scaled_grid = grid._replace(twiddles=scaled_twiddles(grid, forward), back_twiddles=scaled_twiddles(grid, back))
    return correlation, scaled_grid, pinned(coarse)
