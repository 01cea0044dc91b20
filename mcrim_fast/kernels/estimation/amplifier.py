"""The sender's amplifier: a gain that depends on the amplitude that was sent, as when it saturates."""

import math

import numpy as np

from mcrim_fast.jit.options import allocating, inline, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

_LEVELS = thresholds.AMPLIFIER_LEVELS
_ERROR_REAL, _ERROR_IMAG, _SNR = range(3)  # the rows of the sums, which have a column for each level


@allocating
def new_sums() -> Doubles:
    return np.empty((3, _LEVELS), np.float64)


@inline
def _scale_for(mean_power: float) -> np.float32:
    return np.float32(_LEVELS / thresholds.AMPLIFIER_RANGE_RMS / math.sqrt(mean_power))


@inline
def _level_of(sample: complex, scale: np.float32) -> int:
    return min(int(np.sqrt(power(sample)) * scale), _LEVELS - 1)


@stage
def measure(
    sent: Samples,
    model: Samples,
    residual: Samples,
    edges: Indices,
    variances: Floats,
    mean_power: float,
    stride: int,
    sums: Doubles,
) -> bool:
    """Sum the model's error by the amplitude that was sent, and return whether it depends on that.

    Symbol s lies from edges[s] to edges[s + 1], and its gain is known to variances[s]. Every `stride`-th sample counts.
    """
    scale = _scale_for(mean_power)
    for row in range(3):
        for level in range(_LEVELS):
            sums[row, level] = 0
    for s in range(variances.size):
        weight = np.float32(1 / (variances[s] * (edges[s + 1] - edges[s] + 1) * mean_power))
        for n in range(edges[s], edges[s + 1], stride):
            at = np.uintp(n)
            level = _level_of(sent[at], scale)
            error = residual[at] * model[at].conjugate()
            sums[_ERROR_REAL, level] += error.real * weight
            sums[_ERROR_IMAG, level] += error.imag * weight
            sums[_SNR, level] += power(model[at]) * weight
    error_snr = 0.0
    for level in range(_LEVELS):
        error_snr += (sums[_ERROR_REAL, level] ** 2 + sums[_ERROR_IMAG, level] ** 2) / (sums[_SNR, level] + 1)
    return error_snr >= thresholds.MIN_DISTORTION_SNR


@stage
def distort(sent: Samples, mean_power: float, sums: Doubles, wave: Samples) -> None:
    """Multiply the wave by the gains that `measure` found."""
    scale = _scale_for(mean_power)
    for n in range(sent.size):
        level = _level_of(sent[n], scale)
        error = complex(sums[_ERROR_REAL, level], sums[_ERROR_IMAG, level])
        # The 1 in the divisor is the SNR of noise, so that a level with few samples keeps a gain near 1.
        wave[n] *= np.complex64(1 + error / (sums[_SNR, level] + 1))
