"""Soft decisions of the likelihood rule: each symbol's log-likelihood ratio, and each tone's expected gain."""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels.demod.likelihood import (
    TINY,
    Overlaps,
    Work,
    measure_set,
    new_work,
    prepare,
    score_swaps,
    search,
    write_ascending,
)
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples

_MIN_PROBABILITY = 0.01  # a tone less likely than this is not worth synthesising
MAX_LLR = 16.0  # candidates whose likelihood ratio to the decision is under exp(-MAX_LLR) are ignored
_MIN_ENERGY = 1e-30  # of a window's noise; it keeps silence from dividing by 0
_MAX_RATIO = 1e30  # of likelihoods; it keeps the LLR finite
MAX_LEAK = 0.5  # soft cancellation divides by 1 - leak, so this lets it at most double an estimate


class Posteriors(NamedTuple):
    """It holds, for each symbol, the inputs of a soft decision (the first three fields) and its results."""

    energies: Floats
    prior_means: Samples
    prior_weights: Floats
    gains: Samples  # least squares, for a tone of unit energy
    noises: Floats  # variance per sample
    llrs: Floats  # log of the decision's probability over that of all other sets
    shares: Samples  # (symbols, shortlist): each tone's expected gain
    leaks: Floats  # the share of the window's noise that follows into that expectation


def new_posteriors(energies: Floats, prior_means: Samples, prior_weights: Floats, listed: int) -> Posteriors:
    noises, llrs, leaks = np.empty((3, energies.size), np.float32)
    gains = np.empty(energies.size, np.complex64)
    shares = np.empty((energies.size, listed), np.complex64)
    return Posteriors(energies, prior_means, prior_weights, gains, noises, llrs, shares, leaks)


@stage
def _fill_posteriors(
    s: int, bins: Indices, y: Samples, samples: int, overlaps: Overlaps, work: Work, posteriors: Posteriors
) -> None:
    """Fill in symbol s. Each member is compared with the candidates that could take its place, on its own."""
    members = work.members
    shares = posteriors.shares[s]
    weight = posteriors.prior_weights[s]
    prepare(bins, y, overlaps, work)
    total, energy = measure_set(y, members, overlaps, work)
    energy = max(energy, TINY)
    posteriors.gains[s] = total * (np.float32(1) / energy)
    residual_energy = posteriors.energies[s] - power(total) / energy
    noise = max(residual_energy, TINY * posteriors.energies[s], _MIN_ENERGY) / (samples - 1)
    total = total + posteriors.prior_means[s] * weight
    energy = energy + weight
    gain = total * (np.float32(1) / energy)
    best = power(total) / energy
    # Bins off the shortlist count together: as many as there are, by the chance that a tone is as weak as they.
    unlisted_bins = overlaps.last[-1] + 1 - y.size
    gap = (math.sqrt(power(gain)) - math.sqrt(power(y[-1]))) / math.sqrt(noise)
    unlisted = unlisted_bins * 0.5 * math.erfc(gap)
    for c in range(y.size):
        shares[c] = 0
    error_ratio = math.exp(-MAX_LLR)  # P(wrong) / P(right)
    variance = 0.0  # of which tones are present
    inverse_noise = 1 / noise
    for i in range(members.size):
        best_swap = score_swaps(y, members[i], total, energy, overlaps, work)
        candidates = y.size if best_swap >= best - MAX_LLR * noise else 0
        # `others` sums the likelihood ratios of all that could take this place, starting with the unlisted bins.
        absent_llr = (power(gain) - 2 * (gain.conjugate() * y[members[i]]).real) / noise
        others = unlisted * math.exp(min(absent_llr, MAX_LLR))
        for c in range(candidates):
            llr = np.float32(min(work.scores[c] - best, 0) * inverse_noise)
            is_ignored = work.scores[c] < 0 or llr < -MAX_LLR
            work.scores[c] = 0 if is_ignored else np.exp(llr)
            others += work.scores[c]
        member_probability = 1 / (1 + others)
        shares[members[i]] += gain * np.float32(member_probability)
        variance += 1 - member_probability * member_probability
        for c in range(candidates):
            probability = work.scores[c] * member_probability
            if probability > _MIN_PROBABILITY:
                shares[c] += gain * np.float32(probability)
                variance -= probability * probability
        error_ratio += others * (1 + error_ratio)
    posteriors.noises[s] = noise
    posteriors.llrs[s] = -math.log(min(error_ratio, _MAX_RATIO))
    leaked_dimensions = power(gain) * overlaps.own * variance / noise + 1 - weight / energy
    posteriors.leaks[s] = min(leaked_dimensions / samples, MAX_LEAK)


@stage
def _decide_each(
    first: int,
    stop: int,
    bins: Indices,
    values: Samples,
    samples: int,
    overlaps: Overlaps,
    work: Work,
    posteriors: Posteriors,
    out: Indices,
) -> None:
    for s in range(first, stop):
        weight = posteriors.prior_weights[s]
        search(bins[s], values[s], posteriors.prior_means[s] * weight, weight, overlaps, work)
        write_ascending(bins[s], values[s], work.members, out[s], values[s][:0])
        _fill_posteriors(s, bins[s], values[s], samples, overlaps, work, posteriors)


@kernel
def decide_softly(
    first: int,
    stop: int,
    bins: Indices,
    values: Samples,
    samples: int,
    overlaps: Overlaps,
    posteriors: Posteriors,
    out: Indices,
) -> int:
    """Decide as `likelihood.choose` does, but with a prior on each gain, and fill in the rest of `posteriors`."""
    work = new_work(out.shape[1], bins.shape[1])
    _decide_each(first, stop, bins, values, samples, overlaps, work, posteriors, out)
    return 0


@allocating
def swap_costs(
    bins: Indices, y: Samples, chosen: Indices, overlaps: Overlaps, posteriors: Posteriors, out: Floats
) -> None:
    """Write to out[s, i, c] the log-likelihood that symbol s loses if candidate c replaces chosen[s, i]."""
    work = new_work(chosen.shape[1], bins.shape[1])
    for s in range(len(bins)):
        for i in range(chosen.shape[1]):
            for c in range(bins.shape[1]):
                if bins[s, c] == chosen[s, i]:
                    work.members[i] = c
        prepare(bins[s], y[s], overlaps, work)
        total, energy = measure_set(y[s], work.members, overlaps, work)
        total = total + posteriors.prior_means[s] * posteriors.prior_weights[s]
        energy = energy + posteriors.prior_weights[s]
        for i in range(chosen.shape[1]):
            score_swaps(y[s], work.members[i], total, energy, overlaps, work)
            for c in range(bins.shape[1]):
                loss = power(total) / max(energy, TINY) - work.scores[c]
                out[s, i, c] = max(loss, 0) / posteriors.noises[s]
