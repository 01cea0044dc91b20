"""Tracking and modelling a frame whose symbols are not decided, but expected: see `demod/letters.py`.

An expectation holds a part of the true symbol, and a part of the noise that it was made from. That noise must not count
as a measurement, nor be subtracted, or each frame would find its own errors confirmed.
"""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import thresholds, vectors
from mcrim_fast.kernels.demod.letters import MIN_PROBABILITY, Priors, Shares, add_expected
from mcrim_fast.kernels.demod.soft_decisions import MAX_LEAK, MAX_LLR
from mcrim_fast.kernels.estimation import gain_smoother, kalman, symbol_gains
from mcrim_fast.kernels.estimation.symbol_gains import Measurements
from mcrim_fast.kernels.sic.frame_iteration import Sender
from mcrim_fast.kernels.sync import tracking
from mcrim_fast.kernels.sync.estimate import SyncEstimate, Timing, packed
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Doubles, Floats, Samples


class _Moments(NamedTuple):
    """Of one symbol's expected chips. The first two are 1 if it is certain, and the third is 0."""

    energy: float
    known: float  # the correlation with the true symbol
    doubt: float  # that with the noise, over the gain


@stage
def _moments_of(amounts: Floats) -> _Moments:
    energy = known = doubt = 0.0
    for tone in range(len(amounts)):
        for amount in amounts[tone]:
            if amount == 0:
                break
            probability = MIN_PROBABILITY + amount * (1 - MIN_PROBABILITY)
            energy += amount * amount
            known += amount * probability
            doubt += probability * (1 - probability) / (1 - MIN_PROBABILITY)
    return _Moments(energy / len(amounts), known / len(amounts), doubt / len(amounts))


@allocating
def _expected_chips(sender: Sender, shares: Shares) -> Samples:
    indices, amounts, _ = shares
    chips = np.zeros((LEAD_IN_SYMBOLS + len(indices), sender.lead_in.shape[1]), np.complex64)
    vectors.add_scaled(sender.lead_in.reshape(-1), 0, np.complex64(1), False, chips[:LEAD_IN_SYMBOLS].reshape(-1))
    for s in range(len(indices)):
        add_expected(indices[s], amounts[s], sender.tones, np.complex64(1), chips[LEAD_IN_SYMBOLS + s])
    return chips


@stage
def _allow_for_doubt(
    received: Samples, measured: Measurements, shares: Shares, priors: Priors, mean_power: float, trusts: Floats
) -> None:
    """Take out of each gain what only echoes its prior, and replace the noise by the gain's variance."""
    _, amounts, _ = shares
    means, variances, _ = priors
    for s in range(len(amounts)):
        at = LEAD_IN_SYMBOLS + s
        moments = _moments_of(amounts[s])
        prior_mean = means[s] * trusts[s]
        prior_variance = variances[s] + (1 - trusts[s]) * mean_power
        known = max(moments.known, thresholds.MIN_KNOWN_SHARE)
        raw_gain = measured.gains[at]
        surprise = raw_gain * moments.energy - prior_mean * (moments.known + moments.doubt)
        gain = prior_mean + surprise / known
        # No symbol has more energy than was received with it.
        measured.gains[at] = gain * math.sqrt(min(vectors.energy_of(received[at]) / (power(gain) + 1e-300), 1))
        measured.noise_powers[at] = (measured.noise_powers[at] + max(1 - known, 0) * prior_variance) / known
        # The timing was measured at the raw gain, which is far too high where little is known.
        true_share = min((power(prior_mean) + prior_variance) / (power(raw_gain) + 1e-300), 1)
        measured.timing_errors[at] *= math.sqrt(true_share) / known
        measured.slope_energies[at] *= true_share / known


@allocating
def _model(
    received: Samples, measured: Measurements, shares: Shares, trusts: Floats, noise_powers: Floats, model: Samples
) -> None:
    """Turn expected chips into what is to be subtracted: at their gain, and less their leak. Measure what is left."""
    _, amounts, leaks = shares
    symbols, symbol_chips = model.shape
    means = np.empty(symbols, np.complex64)
    variances = np.empty(symbols, np.float32)
    gains = np.empty(symbols, np.complex64)
    mean_power = gain_smoother.foresee_gains(measured.gains, measured.noise_powers, means, variances, gains)
    for at in range(LEAD_IN_SYMBOLS):
        vectors.add_scaled(model[at], 0, gains[at], False, model[at])
    left = np.empty(symbol_chips, np.complex64)
    for s in range(leaks.size):
        at = LEAD_IN_SYMBOLS + s
        prior_variance = variances[at] + (1 - trusts[s]) * mean_power
        own_variance = measured.noise_powers[at]
        gain = np.complex64(kalman.with_own(means[at] * trusts[s], prior_variance, measured.gains[at], own_variance))
        vectors.add_scaled(received[at], 0, np.complex64(1), False, left)
        vectors.add_scaled(model[at], 0, -gain, True, left)
        leaked_dimensions = power(gain) * _moments_of(amounts[s]).doubt / (noise_powers[s] + 1e-30)
        leaked_dimensions += prior_variance / (prior_variance + own_variance)
        leak = min(leaked_dimensions / symbol_chips, MAX_LEAK)
        left_energy = vectors.energy_of(left)
        # No more is left than was received. Otherwise frames that are hopelessly wrong would blow each other up.
        boost = min(1 / (1 - leak), math.sqrt(vectors.energy_of(received[at]) / (left_energy + 1e-300)))
        leaks[s] = 1 - 1 / max(boost, 1)
        noise_powers[s] = left_energy / symbol_chips
        vectors.add_scaled(received[at], 0, np.complex64(1), False, model[at])
        vectors.add_scaled(left, 0, np.complex64(-boost), True, model[at])


@kernel
def track(
    received: Samples,
    sender: Sender,
    shares: Shares,
    priors: Priors,
    mean_power: float,
    trusts: Floats,
    noise_powers: Floats,
    sync: SyncEstimate,
    timing: Timing,
    model: Samples,
    gains: Samples,
    gain_variances: Floats,
) -> Doubles:
    """Measure all gains, with their variances, and return the sync estimate that fits them, packed.

    `model` takes what is to be subtracted, at the old estimate. The leaks of the `shares` are filled in, and the
    `noise_powers` become those of what the expectation leaves. Those and the priors begin after the lead-in.
    """
    expected = _expected_chips(sender, shares)
    measured = symbol_gains.measure(received, expected)
    _allow_for_doubt(received, measured, shares, priors, mean_power, trusts)
    vectors.add_scaled(expected.reshape(-1), 0, np.complex64(1), False, model.reshape(-1))
    _model(received, measured, shares, trusts, noise_powers, model)
    certain = np.full(gains.size, MAX_LLR, np.float32)  # since the variances hold the doubt
    better, _ = tracking.refit(sync, measured, certain, thresholds.PULL_IN_BINS, timing)
    for s in range(gains.size):
        gains[s] = measured.gains[s]
        gain_variances[s] = measured.noise_powers[s]
    return packed(better)
