"""One iteration on one frame: deciding its symbols, tracking by those decisions, and modelling what to subtract.

A frame's symbols are its lead-in, then the `known` ones, which have passed a CRC, and then those that are only
`decided`. The `model` is the frame's expected chips, as the matched filter gives them.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import thresholds, vectors
from mcrim_fast.kernels.demod import soft_decisions
from mcrim_fast.kernels.demod.likelihood import Overlaps
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR, Posteriors
from mcrim_fast.kernels.estimation import gain_smoother, symbol_gains
from mcrim_fast.kernels.mapping import synthesis
from mcrim_fast.kernels.mapping.synthesis import Tones
from mcrim_fast.kernels.sic.soft_cancellation import estimate_softly
from mcrim_fast.kernels.sync import tracking
from mcrim_fast.kernels.sync.estimate import SyncEstimate, Timing, packed
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

_new_posteriors = allocating(soft_decisions.new_posteriors)

# Each symbol's gain, noise power and LLR. Numba takes a plain tuple from Python far faster than a named one.
SymbolEstimates = tuple[Samples, Floats, Floats]


class Sender(NamedTuple):
    lead_in: Samples
    tones: Tones


@kernel
def chips_of(sender: Sender, known: Indices, decided: Indices) -> Samples:
    """Return a frame's (symbols, N) chips, each symbol of unit energy."""
    first_known, symbol_chips = sender.lead_in.shape
    first_decided = first_known + len(known)
    chips = np.empty((first_decided + len(decided), symbol_chips), np.complex64)
    amplitude = np.complex64((symbol_chips * known.shape[1]) ** -0.5)
    vectors.add_scaled(sender.lead_in.reshape(-1), 0, np.complex64(1), False, chips[:first_known].reshape(-1))
    synthesis.add_up(known, sender.tones, amplitude, chips[first_known:])
    synthesis.add_up(decided, sender.tones, amplitude, chips[first_decided:])
    return chips


@stage
def _prepare_priors(symbols: Samples, tones: int, posteriors: Posteriors) -> None:
    """Fill in the energies, and turn the prior on each symbol's gain into that of one tone."""
    for s in range(len(symbols)):
        energy = vectors.energy_of(symbols[s])
        posteriors.energies[s] = energy
        is_present = energy > thresholds.MIN_PRESENT_SHARE * vectors.power(posteriors.prior_means[s])
        posteriors.prior_weights[s] *= tones if is_present else 0
        posteriors.prior_means[s] *= tones**-0.5


@kernel
def decide(
    received: Samples,
    bins: Indices,
    y: Samples,
    estimates: SymbolEstimates,
    chirps: Tones,
    overlaps: Overlaps,
    model: Samples,
    indices: Indices,
    swap_costs: Floats,
) -> Floats:
    """Decide the last symbols from their shortlists, `bins` with their `y`, and return the decisions' LLRs.

    The `estimates` of the iteration before give the priors on the gains. `indices` takes the decisions, and `model`
    their expectations. `swap_costs`, unless it is empty, takes those of `soft_decisions.swap_costs`.
    """
    gains, noise_powers, llrs = estimates
    symbols, symbol_chips = received.shape
    count, listed = bins.shape
    first = symbols - count
    means = np.zeros(symbols, np.complex64)
    weights = np.zeros(symbols, np.float32)  # symbols that are new in this iteration have no prior
    gain_smoother.gain_priors(gains, noise_powers, llrs, means[: gains.size], weights[: gains.size])
    posteriors = _new_posteriors(np.empty(count, np.float32), means[first:], weights[first:], listed)
    _prepare_priors(received[first:], overlaps.last.size, posteriors)
    soft_decisions.decide_softly(0, count, bins, y, symbol_chips, overlaps, posteriors, indices)
    soft_decisions.swap_costs(bins[: len(swap_costs)], y, indices, overlaps, posteriors, swap_costs)
    windows = received[first:].view(np.float32)
    expected = model[first:].view(np.float32)
    scale = symbol_chips**-0.5
    for s in range(count):
        estimate_softly(windows[s], bins[s], posteriors.shares[s], posteriors.leaks[s], chirps, scale, expected[s])
    return posteriors.llrs


@allocating
def _model_known(gains: Samples, noise_powers: Floats, sent: Samples, model: Samples) -> None:
    """Model each symbol with the best blend of its own gain and the smoother's."""
    means = np.empty_like(gains)
    weights = np.empty_like(noise_powers)
    no_llrs = noise_powers[:0]
    gain_smoother.gain_priors(gains, noise_powers, no_llrs, means, weights)
    for s in range(gains.size):
        gain = np.complex64((gains[s] + weights[s] * means[s]) / (1 + weights[s]))
        vectors.add_scaled(sent[s], 0, gain, False, model[s])


@kernel
def track(
    received: Samples,
    sender: Sender,
    known: Indices,
    decided: Indices,
    decided_llrs: Floats,
    sync: SyncEstimate,
    timing: Timing,
    model: Samples,
    estimates: SymbolEstimates,
) -> Doubles:
    """Measure all symbols into `estimates`, and return the sync estimate that fits them, packed.

    Unless `model` is empty, it takes the lead-in and the known symbols, at the old sync estimate.
    """
    gains, noise_powers, llrs = estimates
    sent = chips_of(sender, known, decided)
    first_decided = len(sender.lead_in) + len(known)
    measured = symbol_gains.measure(received, sent)
    if len(model):
        _model_known(measured.gains[:first_decided], measured.noise_powers[:first_decided], sent, model)
    for s in range(llrs.size):
        llrs[s] = MAX_LLR if s < first_decided else decided_llrs[s - first_decided]
    better, _ = tracking.refit(sync, measured, llrs, thresholds.PULL_IN_BINS, timing)
    for s in range(llrs.size):
        gains[s] = measured.gains[s]
        noise_powers[s] = measured.noise_powers[s]
    return packed(better)
