"""One visit to a frame: deciding its next symbols, what the decisions teach, and what to take off.

A frame's symbols are its lead-in, then the `known` ones, then those that are only `decided`.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import vectors
from mcrim_fast.kernels.demod import soft_decisions
from mcrim_fast.kernels.demod.likelihood import Overlaps
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR, Posteriors
from mcrim_fast.kernels.estimation import gain_smoother
from mcrim_fast.kernels.mapping import synthesis
from mcrim_fast.kernels.mapping.synthesis import Tones
from mcrim_fast.kernels.sic import soft_cancellation
from mcrim_fast.kernels.sync import tracking
from mcrim_fast.kernels.sync.tracking import Lock, LockFields, Timing, fields_of
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples

_new_posteriors = allocating(soft_decisions.new_posteriors)


class Sender(NamedTuple):
    lead_in: Samples
    tones: Tones


@kernel
def chips_of(sender: Sender, known: Indices, decided: Indices) -> Samples:
    """(symbols, N), each symbol of unit energy."""
    (first, length) = sender.lead_in.shape
    middle = len(sender.lead_in) + len(known)
    chips = np.empty((middle + len(decided), length), np.complex64)
    amplitude = np.complex64((length * known.shape[1]) ** -0.5)
    vectors.add_scaled(sender.lead_in.reshape(-1), 0, np.complex64(1), False, chips[:first].reshape(-1))
    synthesis.add_up(known, sender.tones, amplitude, chips[first:])
    synthesis.add_up(decided, sender.tones, amplitude, chips[middle:])
    return chips


@kernel
def snrs_of(heard: Samples, sent: Samples) -> Floats:
    readings = tracking.read(heard, sent)
    return tracking.evidence(readings.gains, readings.noises)


@stage
def _expect(windows: Samples, tones: int, posteriors: Posteriors) -> None:
    """Fill in the energies, and turn each symbol's prior into that of one tone."""
    for s in range(len(windows)):
        posteriors.energies[s] = energy = vectors.energy_of(windows[s])
        # Or silence would be given a signal.
        posteriors.prior_weights[s] *= tones * (energy > power(posteriors.prior_means[s]) / 4)
        posteriors.prior_means[s] *= tones**-0.5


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
    """Decide the last symbols, from their shortlists and their neighbours' gains. Returns their llrs.

    `model` takes their expectations, and `indices` the decisions.
    """
    (gains, noises, llrs) = findings
    (count, listed) = bins.shape
    length = heard.shape[1]
    means = np.zeros(len(heard), np.complex64)
    weights = np.zeros(len(heard), np.float32)
    gain_smoother.gain_priors(gains, noises, llrs, means[: gains.size], weights[: gains.size])
    first = len(heard) - count
    tones = overlaps.last.size
    posteriors = _new_posteriors(np.empty(count, np.float32), means[first:], weights[first:], listed)
    windows = heard[first:].view(np.float32)
    expected = model[first:].view(np.float32)
    _expect(heard[first:], tones, posteriors)
    soft_decisions.decide_softly(0, count, bins, y, length, overlaps, posteriors, indices)
    soft_decisions.swap_costs(bins[: len(costs)], y, indices, overlaps, posteriors, costs)
    for s in range(count):
        shares = posteriors.shares[s]
        leak = posteriors.leaks[s]
        soft_cancellation.estimate_softly(windows[s], bins[s], shares, leak, chirps, length**-0.5, expected[s])
    return posteriors.llrs


@allocating
def _model_known(gains: Samples, noises: Floats, sent: Samples, model: Samples) -> None:
    """Each symbol with the best blend of its own gain and its neighbours'."""
    means = np.empty_like(gains)
    weights = np.empty_like(noises)
    gain_smoother.gain_priors(gains, noises, noises[:0], means, weights)
    for s in range(gains.size):
        gain = np.complex64((gains[s] + weights[s] * means[s]) / (1 + weights[s]))
        vectors.add_scaled(sent[s], 0, gain, False, model[s])


@kernel
def learn(
    heard: Samples,
    sender: Sender,
    known: Indices,
    decided: Indices,
    decided_llrs: Floats,
    lock: Lock,
    reach: float,
    timing: Timing,
    model: Samples,
    findings: tuple[Samples, Floats, Floats],
) -> tuple[LockFields, float]:
    """`tracking.refit` to all symbols, and the mean noise. `findings` takes their gains, noises and llrs.

    Unless `model` is empty, it takes the lead-in and the known symbols as they were heard.
    """
    sent = chips_of(sender, known, decided)
    first = len(sender.lead_in) + len(known)
    gains, noises, llrs = findings
    readings = tracking.read(heard, sent)
    if len(model):
        _model_known(readings.gains[:first], readings.noises[:first], sent, model)
    noise = 0.0
    for s in range(llrs.size):
        llrs[s] = MAX_LLR if s < first else decided_llrs[s - first]
        noise += readings.noises[s]
    better, _ = tracking.refit(lock, readings, llrs, reach, timing)
    for s in range(llrs.size):  # the refit has turned the gains to the new lock
        gains[s] = readings.gains[s]
        noises[s] = readings.noises[s]
    return fields_of(better), noise / llrs.size
