"""One visit to a frame: deciding its next symbols, what the decisions teach, and what to take off.

A frame's symbols are its lead-in, then the `known` ones, then those that are only `decided`.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import cancellation, smoothing, synthesis, tracking, weighing
from mcrim_fast.kernels.likelihood import Overlaps, power
from mcrim_fast.kernels.synthesis import Tones
from mcrim_fast.kernels.tracking import Lock, LockFields, Timing, fields_of
from mcrim_fast.kernels.weighing import MOST_ODDS, Beliefs
from mcrim_fast.support.arrays import Floats, Indices, Samples

_new_beliefs = allocating(weighing.new_beliefs)


class Sender(NamedTuple):
    lead_in: Samples
    tones: Tones


@kernel
def chips_of(sender: Sender, known: Indices, decided: Indices) -> Samples:
    """(symbols, N), each symbol of unit energy."""
    (first, length), middle = sender.lead_in.shape, len(sender.lead_in) + len(known)
    chips = np.empty((middle + len(decided), length), np.complex64)
    amplitude = np.complex64((length * known.shape[1]) ** -0.5)
    synthesis.add_scaled(sender.lead_in.reshape(-1), 0, np.complex64(1), False, chips[:first].reshape(-1))
    synthesis.add_up(known, sender.tones, amplitude, chips[first:])
    synthesis.add_up(decided, sender.tones, amplitude, chips[middle:])
    return chips


@kernel
def snrs_of(heard: Samples, sent: Samples) -> Floats:
    readings = tracking.read(heard, sent)
    return tracking.evidence(readings.gains, readings.noises)


@stage
def _expect(windows: Samples, tones: int, beliefs: Beliefs) -> None:
    """Fill in the energies, and turn each symbol's prior into that of one tone."""
    for s in range(len(windows)):
        beliefs.energies[s] = energy = synthesis.energy_of(windows[s])
        # Or silence would be given a signal.
        beliefs.prior_weights[s] *= tones * (energy > power(beliefs.prior_means[s]) / 4)
        beliefs.prior_means[s] *= tones**-0.5


@kernel
def decide(
    heard: Samples,
    bins: Indices,
    y: Samples,
    findings: tuple[Samples, Floats, Floats],
    chirps: Tones,
    overlaps: Overlaps,
    model: Samples,
    indices: Indices,
    costs: Floats,
) -> Floats:
    """Decide the last symbols, from their shortlists and their neighbours' gains. Returns their odds.

    `model` takes their expectations, and `indices` the decisions. `costs`, unless empty, takes `weighing.swap_costs`.
    """
    (gains, noises, odds), (count, listed), length = findings, bins.shape, heard.shape[1]
    means, weights = np.zeros(len(heard), np.complex64), np.zeros(len(heard), np.float32)
    smoothing.gain_priors(gains, noises, odds, means[: gains.size], weights[: gains.size])
    first, tones = len(heard) - count, overlaps.last.size
    beliefs = _new_beliefs(np.empty(count, np.float32), means[first:], weights[first:], listed)
    windows, expected = heard[first:].view(np.float32), model[first:].view(np.float32)
    _expect(heard[first:], tones, beliefs)
    weighing.weigh_all(0, count, bins, y, length, overlaps, beliefs, indices)
    weighing.swap_costs(bins[: len(costs)], y, indices, overlaps, beliefs, costs)
    for s in range(count):
        shares, leak = beliefs.shares[s], beliefs.leaks[s]
        cancellation.estimate_softly(windows[s], bins[s], shares, leak, chirps, length**-0.5, expected[s])
    return beliefs.odds


@allocating
def _model_known(gains: Samples, noises: Floats, sent: Samples, model: Samples) -> None:
    """Each symbol with the best blend of its own gain and its neighbours'."""
    means, weights = np.empty_like(gains), np.empty_like(noises)
    smoothing.gain_priors(gains, noises, noises[:0], means, weights)
    for s in range(gains.size):
        gain = np.complex64((gains[s] + weights[s] * means[s]) / (1 + weights[s]))
        synthesis.add_scaled(sent[s], 0, gain, False, model[s])


@kernel
def learn(
    heard: Samples,
    sender: Sender,
    known: Indices,
    decided: Indices,
    decided_odds: Floats,
    lock: Lock,
    reach: float,
    timing: Timing,
    model: Samples,
    findings: tuple[Samples, Floats, Floats],
) -> tuple[LockFields, float]:
    """`tracking.refit` to all symbols, and the mean noise. `findings` takes their gains, noises and odds.

    Unless `model` is empty, it takes the lead-in and the known symbols as they were heard.
    """
    sent, first = chips_of(sender, known, decided), len(sender.lead_in) + len(known)
    gains, noises, odds = findings
    readings = tracking.read(heard, sent)
    if len(model):
        _model_known(readings.gains[:first], readings.noises[:first], sent, model)
    noise = 0.0
    for s in range(odds.size):
        odds[s] = MOST_ODDS if s < first else decided_odds[s - first]
        noise += readings.noises[s]
    better, _ = tracking.refit(lock, readings, odds, reach, timing)
    for s in range(odds.size):  # the refit has turned the gains to the new lock
        gains[s] = readings.gains[s]
        noises[s] = readings.noises[s]
    return fields_of(better), noise / odds.size
