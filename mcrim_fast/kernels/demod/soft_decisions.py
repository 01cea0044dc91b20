"""How sure the likelihood rule is of its choice: log odds of each rival, and each tone's expected gain."""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels.demod.likelihood import (
    TINY,
    Overlaps,
    Work,
    measure,
    new_work,
    prepare,
    search,
    swaps,
    write_ascending,
)
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples

_NEGLIGIBLE = 0.01  # a tone this unlikely is not worth synthesising
MAX_LLR = 16.0  # rivals less likely than exp(-MAX_LLR) are not looked at


class Posteriors(NamedTuple):
    """For each symbol, what is known of its window and what is concluded."""

    energies: Floats
    prior_means: Samples
    prior_weights: Floats
    gains: Samples  # least squares, for a tone of unit energy
    noises: Floats  # variance per sample
    llrs: Floats  # log of the decision's probability over that of its rivals
    shares: Samples  # (symbols, shortlist): each tone's expected gain
    leaks: Floats  # the share of the window's noise that follows into that expectation


def new_posteriors(energies: Floats, prior_means: Samples, prior_weights: Floats, listed: int) -> Posteriors:
    noises, llrs, leaks = np.empty((3, energies.size), np.float32)
    gains = np.empty(energies.size, np.complex64)
    shares = np.empty((energies.size, listed), np.complex64)
    return Posteriors(energies, prior_means, prior_weights, gains, noises, llrs, shares, leaks)


@stage
def _weigh(
    s: int, bins: Indices, y: Samples, samples: int, overlaps: Overlaps, work: Work, posteriors: Posteriors
) -> None:
    """How likely each member is against the candidates that could take its place, each place on its own."""
    members = work.members
    shares = posteriors.shares[s]
    weight = posteriors.prior_weights[s]
    prepare(bins, y, overlaps, work)
    total, energy = measure(y, members, overlaps, work)
    energy = max(energy, TINY)
    posteriors.gains[s] = total * (np.float32(1) / energy)
    noise = max(posteriors.energies[s] - power(total) / energy, TINY * posteriors.energies[s], 1e-30) / (samples - 1)
    total = total + posteriors.prior_means[s] * weight
    energy = energy + weight
    gain = total * (np.float32(1) / energy)
    best = power(total) / energy
    # Bins off the shortlist count together: as many as there are, by the chance that a tone is as weak as they.
    unlisted = (
        (overlaps.last[-1] + 1 - y.size)
        * 0.5
        * math.erfc((math.sqrt(power(gain)) - math.sqrt(power(y[-1]))) / math.sqrt(noise))
    )
    for c in range(y.size):
        shares[c] = 0
    doubt = math.exp(-MAX_LLR)
    spread = 0.0
    sharpness = 1 / noise
    for i in range(members.size):
        reached = y.size if swaps(y, members[i], total, energy, overlaps, work) >= best - MAX_LLR * noise else 0
        rivals = unlisted * math.exp(min((power(gain) - 2 * (gain.conjugate() * y[members[i]]).real) / noise, MAX_LLR))
        for c in range(reached):
            behind = np.float32(min(work.scores[c] - best, 0) * sharpness)
            work.scores[c] = 0 if work.scores[c] < 0 or behind < -MAX_LLR else np.exp(behind)
            rivals += work.scores[c]
        stays = 1 / (1 + rivals)
        shares[members[i]] += gain * np.float32(stays)
        spread += 1 - stays * stays
        for c in range(reached):
            share = work.scores[c] * stays
            if share > _NEGLIGIBLE:
                shares[c] += gain * np.float32(share)
                spread -= share * share
        doubt += rivals * (1 + doubt)
    posteriors.noises[s] = noise
    posteriors.llrs[s] = -math.log(min(doubt, 1e30))
    posteriors.leaks[s] = min((power(gain) * overlaps.own * spread / noise + 1 - weight / energy) / samples, 0.5)


@stage
def _weigh_each(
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
        _weigh(s, bins[s], values[s], samples, overlaps, work, posteriors)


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
    """As `likelihood.choose`, with a prior on each gain, and filling in the rest of `posteriors`."""
    work = new_work(out.shape[1], bins.shape[1])
    _weigh_each(first, stop, bins, values, samples, overlaps, work, posteriors, out)
    return 0


@allocating
def swap_costs(
    bins: Indices, y: Samples, chosen: Indices, overlaps: Overlaps, posteriors: Posteriors, out: Floats
) -> None:
    """out[s, i, c]: the log-likelihood that symbol s loses if candidate c takes the place of chosen[s, i]."""
    work = new_work(chosen.shape[1], bins.shape[1])
    for s in range(len(bins)):
        for i in range(chosen.shape[1]):
            for c in range(bins.shape[1]):
                if bins[s, c] == chosen[s, i]:
                    work.members[i] = c
        prepare(bins[s], y[s], overlaps, work)
        total, energy = measure(y[s], work.members, overlaps, work)
        total = total + posteriors.prior_means[s] * posteriors.prior_weights[s]
        energy = energy + posteriors.prior_weights[s]
        for i in range(chosen.shape[1]):
            swaps(y[s], work.members[i], total, energy, overlaps, work)
            for c in range(bins.shape[1]):
                out[s, i, c] = max(power(total) / max(energy, TINY) - work.scores[c], 0) / posteriors.noises[s]
