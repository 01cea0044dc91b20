"""A gain that may move, from one noisy reading a symbol: a Kalman smoother whose speed the readings choose.

The gain's slope is a random walk, scaled like fading of some Doppler. The likeliest Doppler is taken; 0 is a constant.
"""

import math

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.jit.simd import LANES, larger, load, splat, store
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Doubles, Floats, Samples

_DOPPLERS = 2 * np.pi * np.array([0, 0.001, 0.003, 0.008, 0.02, 0.05, 0.12, 0.3])  # radians a symbol
_TRIED = _DOPPLERS.size
_IN_LANES = np.resize(_DOPPLERS, max(_TRIED, LANES))
_WIDTH = _IN_LANES.size
_RELUCTANCE = 1.0  # the log-likelihood that each faster one must gain


@allocating
def new_work(symbols: int) -> Doubles:
    """For each step and Doppler: the surprise, its precision and the two Kalman gains. Then one more row for sums."""
    return np.empty((symbols + 1, 5, _WIDTH))


@stage
def _filter(readings: Samples, variances: Floats, level: float, first: int, work: Doubles) -> None:
    """One Doppler in each lane, from the `first` on. Leaves the misfit and the log of the volume in the last row."""
    doppler = load(_IN_LANES, first)
    zero = splat(0.0)
    one = splat(1.0)
    sums = work[readings.size]
    real = imaginary = real_slope = imaginary_slope = shared = misfit = zero
    wander = doppler * doppler * doppler * (0.75 * level)
    gain_spread = splat(level)
    slope_spread = doppler * doppler * (level / 2)
    volume = one
    store(sums, _WIDTH + first, zero)
    for s in range(readings.size):
        x = splat(np.float64(readings[s].real)) - real
        y = splat(np.float64(readings[s].imag)) - imaginary
        precision = one / (gain_spread + variances[s])
        misfit = misfit + (x * x + y * y) * precision
        volume = volume * precision * level
        if s & 7 == 7 or s == readings.size - 1:
            store(sums, first, volume)
            for lane in range(first, min(first + LANES, _TRIED)):
                sums[1, lane] += math.log(sums[0, lane])
            volume = one
        to_gain = gain_spread * precision
        to_slope = shared * precision
        for row, values in enumerate((x, y, precision, to_gain + to_slope, to_slope)):
            store(work[s], row * _WIDTH + first, values)
        real_slope = real_slope + to_slope * x
        imaginary_slope = imaginary_slope + to_slope * y
        real, imaginary = real + to_gain * x + real_slope, imaginary + to_gain * y + imaginary_slope
        kept = precision * variances[s]
        slope_spread = larger(slope_spread - shared * to_slope, zero)
        gain_spread = (gain_spread + shared * 2) * kept + (slope_spread + wander * (1 / 3))
        shared = shared * kept + slope_spread + wander * 0.5
        slope_spread = slope_spread + wander
    store(sums, first, misfit)


@stage
def smooth(readings: Samples, variances: Floats, work: Doubles, means: Samples, spreads: Floats) -> None:
    """What all other readings say of each gain: its mean and its variance. Variances must be above 0."""
    level = total = 0.0
    for s in range(readings.size):
        level = level + (power(readings[s]) + 0.1 * variances[s]) / variances[s]
        total = total + 1 / variances[s]
    for first in range(0, _TRIED, LANES):
        _filter(readings, variances, level / total, first, work)
    best = -np.inf
    lane = 0
    for number in range(_TRIED):
        likelihood = work[readings.size, 1, number] - work[readings.size, 0, number] - _RELUCTANCE * number
        if likelihood > best:
            best = likelihood
            lane = number
    # De Jong's backward pass: the pull of later readings on gain and slope, and its variance.
    pull_gain = pull_slope = 0j
    n00 = n01 = n11 = 0.0
    for s in range(readings.size - 1, -1, -1):
        precision = work[s, 2, lane]
        a = work[s, 3, lane]
        b = work[s, 4, lane]
        pull = complex(work[s, 0, lane], work[s, 1, lane]) * precision - a * pull_gain - b * pull_slope
        first = a * n00 + b * n01
        second = a * n01 + b * n11
        sureness = precision + a * first + b * second
        means[s] = readings[s] - pull / sureness
        spreads[s] = max(1 / sureness - variances[s], 1e-4 * variances[s])
        pull_gain, pull_slope = pull_gain + pull, pull_gain + pull_slope
        n00, n01, n11 = n00 + sureness - 2 * first, n00 + n01 - first - second, n00 + 2 * n01 + n11


@kernel
def gain_priors(gains: Samples, noises: Floats, llrs: Floats, means: Samples, weights: Floats) -> None:
    """`smooth` for decided symbols, with `llrs` of being right, if any. A weight is the noise over the spread."""
    variances = np.empty_like(noises)
    floor = 1e-30
    for s in range(gains.size):
        floor += (0.01 * noises[s] + 1e-7 * power(gains[s])) / gains.size  # or silence would outweigh all
    for s in range(gains.size):
        wrong = 1 / (1 + math.exp(llrs[s])) if llrs.size else 0.0
        variances[s] = noises[s] + floor + wrong * power(gains[s])
    smooth(gains, variances, new_work(gains.size), means, weights)
    for s in range(gains.size):
        weights[s] = (noises[s] + floor) / weights[s]
