"""The Kalman smoother's answer, from the whole covariance of a value whose slope walks at random."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mcrim_fast.reference.modem import Array

# kernels/thresholds.py gives the reasons for the numbers in this file.
DOPPLERS_PER_SYMBOL = (0, 0.001, 0.003, 0.008, 0.02, 0.05, 0.12, 0.3)
DOPPLER_PENALTY_NATS = 1.0
PROCESS_NOISE = 0.75


class Model(NamedTuple):
    first_variance: float
    first_slope_variance: float
    process_noise: float
    penalty_nats: float


class Smoothed(NamedTuple):
    model: int  # the number of the likeliest
    means: Array  # each from all other measurements; and then those that are foreseen
    variances: Array
    with_own: Array  # the means from all measurements


def smooth(measured: Array, variances: Array, models: Iterable[Model], foreseen: int = 0) -> Smoothed:
    count = measured.size
    t = np.arange(count + foreseen)
    earlier = np.minimum.outer(t, t)
    later = np.maximum.outer(t, t)
    walk = earlier**2 * later / 2 - earlier**3 / 6
    fits = []
    for number, model in enumerate(models):
        covariance = model.first_variance + model.first_slope_variance * earlier * later + model.process_noise * walk
        precision = np.linalg.inv(covariance[:count, :count] + np.diag(variances))
        likelihood = np.linalg.slogdet(precision)[1] - np.vdot(measured, precision @ measured).real
        fits.append((likelihood - model.penalty_nats, number, covariance, precision))
    _, number, covariance, precision = max(fits, key=lambda fit: fit[0])
    with_own = covariance[:, :count] @ precision @ measured
    ahead = covariance[count:, :count]
    means = np.append(measured - precision @ measured / np.diag(precision), with_own[count:])
    ahead_variances = np.diag(covariance[count:, count:] - ahead @ precision @ ahead.T)
    return Smoothed(number, means, np.append(1 / np.diag(precision) - variances, ahead_variances), with_own)


def mean_power_of(gains: Array, variances: Array) -> float:
    return float((1 + np.sum(np.abs(gains) ** 2 / variances)) / np.sum(1 / variances))


def smooth_gains(gains: Array, variances: Array, foreseen: int = 0) -> Smoothed:
    """Smooth as for fading at the likeliest of some Dopplers."""
    power = mean_power_of(gains, variances)
    models = [
        Model(power, power * doppler**2 / 2, power * PROCESS_NOISE * doppler**3, DOPPLER_PENALTY_NATS * number)
        for number, doppler in enumerate(2 * np.pi * np.array(DOPPLERS_PER_SYMBOL))
    ]
    return smooth(gains, variances, models, foreseen)
