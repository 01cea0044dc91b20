"""The gain smoother: following a fading gain, from one noisy measurement a symbol.

The gain's slope is a random walk, scaled like fading of some Doppler. A Doppler of 0 is a constant gain.
"""

import math

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation import kalman
from mcrim_fast.kernels.estimation.symbol_gains import noise_floor
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Doubles, Floats, Samples

_DOPPLER_RADIANS = 2 * np.pi * np.array(thresholds.DOPPLERS_PER_SYMBOL)
_MODELS = kalman.table_of(
    first_slope_variances=_DOPPLER_RADIANS**2 / 2,  # as in Clarke's model of fading
    process_noises=thresholds.PROCESS_NOISE * _DOPPLER_RADIANS**3,
    penalties_nats=thresholds.DOPPLER_PENALTY_NATS * np.arange(kalman.MODELS),
)


@stage
def smooth(measured: Samples, variances: Floats, work: Doubles, means: Samples, mean_variances: Floats) -> None:
    """Run `kalman.smooth` on gains."""
    weighted_power = 1.0  # as from one measurement of noise, so that silence has a power too
    total_weight = 0.0
    for s in range(measured.size):
        weighted_power += power(measured[s]) / variances[s]
        total_weight += 1 / variances[s]
    mean_power = weighted_power / total_weight
    kalman.smooth(measured, variances, mean_power, _MODELS, mean_power, work, means, mean_variances)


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
