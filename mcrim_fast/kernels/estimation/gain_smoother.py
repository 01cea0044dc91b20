"""The gain smoother: a Kalman smoother that follows a fading gain, from one noisy measurement a symbol.

The gain's slope is a random walk, scaled like fading of some Doppler. One filter runs for each Doppler, in its own SIMD
lane, and the likeliest is taken. A Doppler of 0 is a constant gain.
"""

import math

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.jit.simd import LANES, larger, load, splat, store
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation.symbol_gains import noise_floor
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Doubles, Floats, Samples

_DOPPLERS = len(thresholds.DOPPLERS_PER_SYMBOL)
_DOPPLER_RADIANS = np.resize(2 * np.pi * np.array(thresholds.DOPPLERS_PER_SYMBOL), max(_DOPPLERS, LANES))
_WIDTH = _DOPPLER_RADIANS.size
_MIN_VARIANCE_SHARE = 1e-4  # a mean's variance is a difference, which rounding could make negative
_LOG_EVERY = 8  # symbols whose precisions are multiplied before one logarithm; more could underflow

# What the forward pass keeps of each symbol, as rows of the work array.
_INNOVATION_REAL, _INNOVATION_IMAG, _PRECISION, _TO_GAIN, _TO_SLOPE = range(5)
# What it keeps after the last symbol. The log-likelihood is their difference.
_MISFIT, _LOG_PRECISION = range(2)


@allocating
def new_work(symbols: int) -> Doubles:
    return np.empty((symbols + 1, 5, _WIDTH), np.float64)


@stage
def _filter(measured: Samples, variances: Floats, mean_power: float, first_lane: int, work: Doubles) -> None:
    """Run the forward pass for one vector of Dopplers."""
    zero = splat(0.0)
    one = splat(1.0)
    doppler = load(_DOPPLER_RADIANS, first_lane)
    process_noise = doppler * doppler * doppler * (thresholds.PROCESS_NOISE * mean_power)
    gain_real = gain_imag = slope_real = slope_imag = zero
    gain_variance = splat(mean_power)
    slope_variance = doppler * doppler * (mean_power / 2)  # as in Clarke's model of fading
    covariance = misfit = zero
    precision_product = one
    totals = work[measured.size]
    store(totals, _LOG_PRECISION * _WIDTH + first_lane, zero)
    for s in range(measured.size):
        innovation_real = splat(np.float64(measured[s].real)) - gain_real
        innovation_imag = splat(np.float64(measured[s].imag)) - gain_imag
        precision = one / (gain_variance + variances[s])
        misfit = misfit + (innovation_real * innovation_real + innovation_imag * innovation_imag) * precision
        precision_product = precision_product * precision * mean_power
        if (s + 1) % _LOG_EVERY == 0 or s == measured.size - 1:
            store(totals, _MISFIT * _WIDTH + first_lane, precision_product)  # that row is free until the end
            for lane in range(first_lane, min(first_lane + LANES, _DOPPLERS)):
                totals[_LOG_PRECISION, lane] += math.log(totals[_MISFIT, lane])
            precision_product = one
        to_gain = gain_variance * precision
        to_slope = covariance * precision
        for row, values in enumerate((innovation_real, innovation_imag, precision, to_gain + to_slope, to_slope)):
            store(work[s], row * _WIDTH + first_lane, values)
        # Update with this symbol, and predict the next.
        slope_real = slope_real + to_slope * innovation_real
        slope_imag = slope_imag + to_slope * innovation_imag
        gain_real = gain_real + to_gain * innovation_real + slope_real
        gain_imag = gain_imag + to_gain * innovation_imag + slope_imag
        kept = precision * variances[s]
        slope_variance = larger(slope_variance - covariance * to_slope, zero)
        gain_variance = (gain_variance + covariance * 2) * kept + (slope_variance + process_noise * (1 / 3))
        covariance = covariance * kept + slope_variance + process_noise * 0.5
        slope_variance = slope_variance + process_noise
    store(totals, _MISFIT * _WIDTH + first_lane, misfit)


@stage
def _likeliest_lane(totals: Doubles) -> int:
    best = -np.inf
    best_lane = 0
    for lane in range(_DOPPLERS):
        likelihood = totals[_LOG_PRECISION, lane] - totals[_MISFIT, lane] - thresholds.DOPPLER_PENALTY_NATS * lane
        if likelihood > best:
            best = likelihood
            best_lane = lane
    return best_lane


@stage
def smooth(measured: Samples, variances: Floats, work: Doubles, means: Samples, mean_variances: Floats) -> None:
    """Estimate each gain from all measurements but its own. The measurements' `variances` must be above 0."""
    weighted_power = 1.0  # as from one measurement of noise, so that silence has a power too
    total_weight = 0.0
    for s in range(measured.size):
        weighted_power += power(measured[s]) / variances[s]
        total_weight += 1 / variances[s]
    for first_lane in range(0, _DOPPLERS, LANES):
        _filter(measured, variances, weighted_power / total_weight, first_lane, work)
    lane = _likeliest_lane(work[measured.size])
    # De Jong's backward pass. r is the pull of later measurements on gain and slope, and n is its covariance.
    r_gain = r_slope = 0j
    n00 = n01 = n11 = 0.0
    for s in range(measured.size - 1, -1, -1):
        innovation = complex(work[s, _INNOVATION_REAL, lane], work[s, _INNOVATION_IMAG, lane])
        precision = work[s, _PRECISION, lane]
        to_gain = work[s, _TO_GAIN, lane]
        to_slope = work[s, _TO_SLOPE, lane]
        pull = innovation * precision - to_gain * r_gain - to_slope * r_slope
        n_gain = to_gain * n00 + to_slope * n01
        n_slope = to_gain * n01 + to_slope * n11
        pull_variance = precision + to_gain * n_gain + to_slope * n_slope
        means[s] = measured[s] - pull / pull_variance
        mean_variances[s] = max(1 / pull_variance - variances[s], _MIN_VARIANCE_SHARE * variances[s])
        r_slope += r_gain
        r_gain += pull
        n11 = n00 + 2 * n01 + n11
        n01 = n00 + n01 - n_gain - n_slope
        n00 = n00 + pull_variance - 2 * n_gain


@kernel
def gain_priors(gains: Samples, noise_powers: Floats, llrs: Floats, means: Samples, weights: Floats) -> None:
    """Give each symbol a prior on its gain, from the other symbols. A weight of w is as sure as w measurements.

    `llrs` say how sure each symbol's decision is; it is empty if all are certain.
    """
    floor = noise_floor(gains, noise_powers, thresholds.SMOOTHER_FLOOR_SHARE)
    variances = np.empty_like(noise_powers)
    for s in range(gains.size):
        error_probability = 1 / (1 + math.exp(llrs[s])) if llrs.size else 0.0
        variances[s] = noise_powers[s] + floor + error_probability * power(gains[s])
    smooth(gains, variances, new_work(gains.size), means, weights)
    for s in range(gains.size):
        weights[s] = (noise_powers[s] + floor) / weights[s]
