"""One iteration on an LDPC frame, either side of its decoder, with every tone of a symbol written out.

Arrays over letters are (symbols, tones, values), and begin after the lead-in. Those over gains begin with it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mcrim_fast.reference import ldpc, smoothing
from mcrim_fast.reference.frame import LEAD_IN_SYMBOLS, lead_in
from mcrim_fast.reference.modem import Array, Modem
from mcrim_fast.reference.receiver import ROUNDING_NOISE, SMOOTHER_FLOOR_SHARE, Measurements, measure

# kernels/thresholds.py gives the reasons for the numbers in this file.
STRAY_GAIN_ODDS = 0.02
LOST_LETTER_ODDS = 1e-4
MIN_LETTER_NOISE_SHARE = 1e-6
MIN_SHARED_PROBABILITY = 0.02
MIN_KNOWN_SHARE = 0.05

_LATER = slice(LEAD_IN_SYMBOLS, None)


class Priors(NamedTuple):
    means: Array
    variances: Array
    blends: Array  # of each measured gain with its prior
    mean_power: float


def foresee(gains: Array, variances: Array, symbols: int) -> Priors:
    """Return each of so many gains as the others foretell it, with the error that the carrier's fit adds."""
    first = slice(LEAD_IN_SYMBOLS)
    variances = variances + np.mean(SMOOTHER_FLOOR_SHARE * variances[first] + ROUNDING_NOISE * abs(gains[first]) ** 2)
    smoothed = smoothing.smooth_gains(gains, variances, symbols - gains.size)
    mean_power = smoothing.mean_power_of(gains, variances)
    snrs = abs(smoothed.means[: gains.size]) ** 2 / variances
    times = np.arange(symbols) - np.average(np.arange(gains.size), weights=snrs)
    phase_variances = times**2 / (2 * snrs @ times[: gains.size] ** 2)
    means = smoothed.means * np.exp(-phase_variances / 2)
    mean_variances = smoothed.variances + abs(smoothed.means) ** 2 - abs(means) ** 2
    kept = np.where(np.arange(symbols) < gains.size, 1, mean_power / (mean_power + mean_variances))
    blends = _blend(means[: gains.size], mean_variances[: gains.size], gains, variances)
    return Priors(means * kept, mean_variances * kept, blends, mean_power)


def _blend(means: Array, mean_variances: Array, measured: Array, variances: Array) -> Array:
    return np.asarray((means * variances + measured * mean_variances) / (variances + mean_variances))


def _tones(modem: Modem) -> Array:
    """Return (tones, values, N) chips, each with its share of a symbol's unit energy."""
    starts, bits = ldpc.sections_of(modem)
    tones = [[modem.tone(start + value) for value in range(2**bits)] for start in starts]
    return np.asarray(np.array(tones) / np.sqrt(modem.length * modem.tones))


class Evidence(NamedTuple):
    likelihoods: Array  # each letter's add up to 1
    trusts: Array
    noise_powers: Array


def weigh(received: Array, modem: Modem, priors: Priors, shares: Array, leaks: Array) -> Evidence:
    """Return what each symbol says of its letters, with its last `shares` taken off and put back in their bins."""
    tones = _tones(modem)
    last_gains = np.pad(priors.blends, (0, len(received) - priors.blends.size))[_LATER]
    last_tones = last_gains[:, None, None] * shares
    remainders = received[_LATER] - np.einsum("stv,tvn->sn", last_tones, tones)
    remainders *= ((1 - leaks / modem.rates) / (1 - leaks))[:, None]
    noise_powers = np.mean(abs(remainders) ** 2, axis=1)
    # Each bin measures the symbol's gain if it holds the tone, and 0 if not, in this noise.
    bins = modem.tones * np.einsum("sn,tvn->stv", remainders, tones.conj()) + last_tones
    noise = modem.tones * (noise_powers + MIN_LETTER_NOISE_SHARE * priors.mean_power)[:, None, None]

    def log_ratios(mean: Array | float, variance: Array | float) -> Array:
        with_tone = -(abs(bins - mean) ** 2) / (variance + noise) - np.log(variance + noise)
        return np.asarray(with_tone + abs(bins) ** 2 / noise + np.log(noise))

    foretold = log_ratios(priors.means[_LATER, None, None], priors.variances[_LATER, None, None])
    stray = log_ratios(0, priors.mean_power) + np.log(STRAY_GAIN_ODDS)
    joint = softmax([foretold, stray], axis=(0, 3))
    likelihoods = (joint.sum(axis=0) + LOST_LETTER_ODDS / bins.shape[2]) / (1 + LOST_LETTER_ODDS)
    return Evidence(likelihoods, joint[0].sum(axis=2).mean(axis=1), noise_powers)


def shares_of(beliefs: Array) -> Array:
    return np.asarray(np.maximum(beliefs - MIN_SHARED_PROBABILITY, 0) / (1 - MIN_SHARED_PROBABILITY))


def _doubts(beliefs: Array) -> Array:
    """Return how far each symbol's expectation follows its noise."""
    slopes = beliefs * (1 - beliefs) * (beliefs > MIN_SHARED_PROBABILITY) / (1 - MIN_SHARED_PROBABILITY)
    return np.asarray(slopes.sum(axis=2).mean(axis=1))


def _expected(beliefs: Array, modem: Modem) -> Array:
    return np.vstack([lead_in(modem, "ldpc"), np.einsum("stv,tvn->sn", shares_of(beliefs), _tones(modem))])


def _trusted(priors: Priors, trusts: Array) -> tuple[Array, Array]:
    return trusts * priors.means[_LATER], priors.variances[_LATER] + (1 - trusts) * priors.mean_power


def measure_softly(received: Array, modem: Modem, beliefs: Array, priors: Priors, trusts: Array) -> Measurements:
    """Measure each symbol by its expectation. The noise powers are the variances of the gains."""
    gains, noise_powers, lags_chips, slope_energies = measure(received, _expected(beliefs, modem))
    shares = shares_of(beliefs)
    energies = (shares * shares).sum(axis=2).mean(axis=1)
    known = (shares * beliefs).sum(axis=2).mean(axis=1)
    floored = np.maximum(known, MIN_KNOWN_SHARE)
    means, variances = _trusted(priors, trusts)
    true_shares = np.minimum((abs(means) ** 2 + variances) / (abs(gains[_LATER]) ** 2 + 1e-300), 1)
    gains[_LATER] = means + (gains[_LATER] * energies - means * (known + _doubts(beliefs))) / floored
    gains[_LATER] *= np.minimum(np.linalg.norm(received[_LATER], axis=1) / abs(gains[_LATER]), 1)
    noise_powers[_LATER] = (noise_powers[_LATER] + (1 - floored) * variances) / floored
    lags_chips[_LATER] /= np.sqrt(true_shares)
    slope_energies[_LATER] *= true_shares / floored
    return Measurements(gains, noise_powers, lags_chips, slope_energies)


def model_of(
    received: Array, modem: Modem, beliefs: Array, measured: Measurements, evidence: Evidence
) -> tuple[Array, Array]:
    """Return the chips to subtract, and the leaks."""
    priors = foresee(measured.gains, measured.noise_powers, len(received))
    means, variances = _trusted(priors, evidence.trusts)
    own_variances = measured.noise_powers[_LATER]
    gains = priors.blends
    gains[_LATER] = _blend(means, variances, measured.gains[_LATER], own_variances)
    of_letters = abs(gains[_LATER]) ** 2 * _doubts(beliefs) / evidence.noise_powers
    leaks = np.minimum((of_letters + variances / (variances + own_variances)) / modem.length, 0.5)
    model = gains[:, None] * _expected(beliefs, modem)
    left = (received - model)[_LATER]
    boosts = np.minimum(1 / (1 - leaks), np.linalg.norm(received[_LATER], axis=1) / np.linalg.norm(left, axis=1))
    model[_LATER] = received[_LATER] - boosts[:, None] * left
    return model, np.maximum(1 - 1 / boosts, 0)
