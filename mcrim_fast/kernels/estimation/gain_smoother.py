"""The gain smoother: following a fading gain, from one noisy measurement a symbol.

The gain's slope is a random walk, scaled like fading of some Doppler. A Doppler of 0 is a constant gain.
"""

import math

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation import kalman
from mcrim_fast.kernels.estimation.symbol_gains import noise_floor
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Doubles, Floats, Samples

_DOPPLER_RADIANS = 2 * np.pi * np.array(thresholds.DOPPLERS_PER_SYMBOL)
_MODELS = kalman.table_of(
    first_slope_variances=_DOPPLER_RADIANS**2 / 2,  # as in Clarke's model of fading
    process_noises=thresholds.PROCESS_NOISE * _DOPPLER_RADIANS**3,
    penalties_nats=thresholds.DOPPLER_PENALTY_NATS * np.arange(kalman.MODELS),
)


@stage
def smooth(measured: Samples, variances: Floats, work: Doubles, means: Samples, mean_variances: Floats) -> float:
    """Run `kalman.smooth` on gains, and return their mean power."""
    weighted_power = 1.0  # as from one measurement of noise, so that silence has a power too
    total_weight = 0.0
    for s in range(measured.size):
        weighted_power += power(measured[s]) / variances[s]
        total_weight += 1 / variances[s]
    mean_power = weighted_power / total_weight
    kalman.smooth(measured, variances, mean_power, _MODELS, mean_power, work, means, mean_variances)
    return mean_power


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
    smooth(gains, variances, kalman.new_work(gains.size), means, weights)
    for s in range(gains.size):
        weights[s] = (noise_powers[s] + floor) / weights[s]


@stage
def _allow_for_offset(gains: Samples, variances: Floats, means: Samples, mean_variances: Floats) -> None:
    """The carrier is fitted to these gains. Its error turns a gain the more, the further that is from their centre."""
    sum_snr = sum_t = sum_tt = 1e-9
    for s in range(gains.size):
        snr = power(means[s]) / variances[s]
        sum_snr += snr
        sum_t += snr * s
        sum_tt += snr * s * s
    centre = sum_t / sum_snr
    step_variance = 0.5 / max(sum_tt - sum_t * centre, 1e-9)  # in radians²
    for s in range(means.size):
        coherent_share = math.exp(-step_variance * (s - centre) ** 2)
        mean_variances[s] += (1 - coherent_share) * power(means[s])
        means[s] *= np.float32(math.sqrt(coherent_share))


@allocating
def foresee_gains(
    gains: Samples, gain_variances: Floats, means: Samples, mean_variances: Floats, blends: Samples
) -> float:
    """Give a prior to each symbol, from the others, and to those that follow. Return the gains' mean power.

    `blends` takes the estimate of each measured symbol from all symbols, itself too.
    """
    floor = noise_floor(gains[:LEAD_IN_SYMBOLS], gain_variances, thresholds.SMOOTHER_FLOOR_SHARE)
    variances = np.empty_like(gain_variances)
    for s in range(gains.size):
        variances[s] = gain_variances[s] + floor
    mean_power = smooth(gains, variances, kalman.new_work(gains.size), means, mean_variances)
    _allow_for_offset(gains, variances, means, mean_variances)
    for s in range(means.size):
        if s >= gains.size:  # a straight line leads anywhere in the end, but a gain keeps to its mean power
            kept = mean_power / (mean_power + mean_variances[s])
            means[s] *= np.float32(kept)
            mean_variances[s] *= kept
        else:
            blends[s] = kalman.with_own(means[s], mean_variances[s], gains[s], variances[s])
    return mean_power


@kernel
def foresee(gains: Samples, gain_variances: Floats, means: Samples, mean_variances: Floats, blends: Samples) -> float:
    return foresee_gains(gains, gain_variances, means, mean_variances, blends)
