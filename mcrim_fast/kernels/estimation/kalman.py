"""A Kalman smoother for a value whose slope is a random walk, from one noisy measurement a symbol.

It follows a fading gain, each path of a multipath profile, and a carrier that wanders. How fast the value moves is not
known. So one filter runs for each of MODELS models, in its own SIMD lane, and the likeliest is taken.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mcrim_fast.jit.options import allocating, inline, stage
from mcrim_fast.jit.simd import LANES, larger, load, splat, store
from mcrim_fast.support.arrays import Doubles, Floats, Samples

MODELS = 8
_WIDTH = max(MODELS, LANES)
_MIN_VARIANCE_SHARE = 1e-4  # a mean's variance is a difference, which rounding could make negative
_LOG_EVERY = 8  # symbols whose precisions are multiplied before one logarithm; more could underflow

# The rows of a table of models.
_FIRST_SLOPE_VARIANCE, _PROCESS_NOISE, _PENALTY = range(3)
# What the forward pass keeps of each symbol, as rows of the work array.
_INNOVATION_REAL, _INNOVATION_IMAG, _PRECISION, _TO_VALUE, _TO_SLOPE = range(5)
# What it keeps after the last symbol. The log-likelihood is the difference of the first two.
_MISFIT, _LOG_PRECISION, _VALUE_VARIANCE, _COVARIANCE, _SLOPE_VARIANCE = range(5)


def table_of(first_slope_variances: ArrayLike, process_noises: ArrayLike, penalties_nats: ArrayLike) -> Doubles:
    """Return a table of models. A process noise is the variance that the slope gains in one symbol."""
    return np.array([np.resize(row, _WIDTH) for row in (first_slope_variances, process_noises, penalties_nats)], float)


@allocating
def new_work(symbols: int) -> Doubles:
    return np.empty((symbols + 1, 5, _WIDTH), np.float64)


@stage
def _filter(
    measured: Samples,
    variances: Floats,
    first_variance: float,
    models: Doubles,
    scale: float,
    first_lane: int,
    work: Doubles,
) -> None:
    """Run the forward pass for one vector of models."""
    zero = splat(0.0)
    one = splat(1.0)
    process_noise = load(models, _PROCESS_NOISE * _WIDTH + first_lane) * scale
    value_real = value_imag = slope_real = slope_imag = zero
    value_variance = splat(first_variance)
    slope_variance = load(models, _FIRST_SLOPE_VARIANCE * _WIDTH + first_lane) * scale
    covariance = misfit = zero
    precision_product = one
    totals = work[measured.size]
    store(totals, _LOG_PRECISION * _WIDTH + first_lane, zero)
    for s in range(measured.size):
        innovation_real = splat(np.float64(measured[s].real)) - value_real
        innovation_imag = splat(np.float64(measured[s].imag)) - value_imag
        precision = one / (value_variance + variances[s])
        misfit = misfit + (innovation_real * innovation_real + innovation_imag * innovation_imag) * precision
        precision_product = precision_product * precision * first_variance
        if (s + 1) % _LOG_EVERY == 0 or s == measured.size - 1:
            store(totals, _MISFIT * _WIDTH + first_lane, precision_product)  # that row is free until the end
            for lane in range(first_lane, min(first_lane + LANES, MODELS)):
                totals[_LOG_PRECISION, lane] += math.log(totals[_MISFIT, lane])
            precision_product = one
        to_value = value_variance * precision
        to_slope = covariance * precision
        for row, values in enumerate((innovation_real, innovation_imag, precision, to_value + to_slope, to_slope)):
            store(work[s], row * _WIDTH + first_lane, values)
        # Update with this symbol, and predict the next.
        slope_real = slope_real + to_slope * innovation_real
        slope_imag = slope_imag + to_slope * innovation_imag
        value_real = value_real + to_value * innovation_real + slope_real
        value_imag = value_imag + to_value * innovation_imag + slope_imag
        kept = precision * variances[s]
        slope_variance = larger(slope_variance - covariance * to_slope, zero)
        value_variance = (value_variance + covariance * 2) * kept + (slope_variance + process_noise * (1 / 3))
        covariance = covariance * kept + slope_variance + process_noise * 0.5
        slope_variance = slope_variance + process_noise
    store(totals, _MISFIT * _WIDTH + first_lane, misfit)
    store(totals, _VALUE_VARIANCE * _WIDTH + first_lane, value_variance)
    store(totals, _COVARIANCE * _WIDTH + first_lane, covariance)
    store(totals, _SLOPE_VARIANCE * _WIDTH + first_lane, slope_variance)


@stage
def _likeliest_lane(totals: Doubles, models: Doubles) -> int:
    best = -np.inf
    best_lane = 0
    for lane in range(MODELS):
        likelihood = totals[_LOG_PRECISION, lane] - totals[_MISFIT, lane] - models[_PENALTY, lane]
        if likelihood > best:
            best = likelihood
            best_lane = lane
    return best_lane


@stage
def _predict(work: Doubles, symbols: int, lane: int, process_noise: float, means: Samples, variances: Floats) -> None:
    """Go on in a straight line after so many measured symbols."""
    value = slope = 0j
    for s in range(symbols):
        innovation = complex(work[s, _INNOVATION_REAL, lane], work[s, _INNOVATION_IMAG, lane])
        value += slope + work[s, _TO_VALUE, lane] * innovation
        slope += work[s, _TO_SLOPE, lane] * innovation
    totals = work[symbols]
    for t in range(means.size - symbols):
        means[symbols + t] = value + slope * t
        of_slope = 2 * t * totals[_COVARIANCE, lane] + t * t * totals[_SLOPE_VARIANCE, lane]
        variances[symbols + t] = totals[_VALUE_VARIANCE, lane] + of_slope + process_noise * t * t * t / 3


@stage
def smooth(
    measured: Samples,
    variances: Floats,
    first_variance: float,
    models: Doubles,
    scale: float,
    work: Doubles,
    means: Samples,
    mean_variances: Floats,
) -> int:
    """Estimate each value from all measurements but its own, and return the number of the likeliest model.

    The measurements' `variances` must be above 0. The first value has mean 0 and `first_variance`, and the models'
    variances are multiplied by `scale`. Where `means` is longer than `measured`, it takes predictions.
    """
    for first_lane in range(0, MODELS, LANES):
        _filter(measured, variances, first_variance, models, scale, first_lane, work)
    lane = _likeliest_lane(work[measured.size], models)
    if means.size > measured.size:
        _predict(work, measured.size, lane, scale * models[_PROCESS_NOISE, lane], means, mean_variances)
    # De Jong's backward pass. r is the pull of later measurements on value and slope, and n is its covariance.
    r_value = r_slope = 0j
    n00 = n01 = n11 = 0.0
    for s in range(measured.size - 1, -1, -1):
        innovation = complex(work[s, _INNOVATION_REAL, lane], work[s, _INNOVATION_IMAG, lane])
        precision = work[s, _PRECISION, lane]
        to_value = work[s, _TO_VALUE, lane]
        to_slope = work[s, _TO_SLOPE, lane]
        pull = innovation * precision - to_value * r_value - to_slope * r_slope
        n_value = to_value * n00 + to_slope * n01
        n_slope = to_value * n01 + to_slope * n11
        pull_variance = precision + to_value * n_value + to_slope * n_slope
        means[s] = measured[s] - pull / pull_variance
        mean_variances[s] = max(1 / pull_variance - variances[s], _MIN_VARIANCE_SHARE * variances[s])
        r_slope += r_value
        r_value += pull
        n11 = n00 + 2 * n01 + n11
        n01 = n00 + n01 - n_value - n_slope
        n00 = n00 + pull_variance - 2 * n_value
    return lane


@inline
def with_own(mean: complex, mean_variance: float, measured: complex, variance: float) -> complex:
    """Return the estimate from all measurements, given that from all but this one."""
    return mean + (measured - mean) * (mean_variance / (mean_variance + variance))
