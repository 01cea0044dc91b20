"""Letters: from a symbol's spectrum to each tone's likelihoods, and from its beliefs back to the expected chips.

The spectrum is taken of the *remainder*: the symbol, less its last expectation. So a frame's own tones do not disturb
each other. That expectation is kept as *shares*: the few likeliest indices of each letter, and how much of each tone.
A share is its value's probability, less MIN_PROBABILITY and scaled back up to 1. A plain cut would be a step, whose
effect on the noise could not be told.
"""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import inline, kernel, stage
from mcrim_fast.jit.simd import LANES, even_lanes, larger, largest, load, odd_lanes, splat, store
from mcrim_fast.kernels import thresholds, vectors
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR
from mcrim_fast.kernels.fec.belief_propagation import likeliest_value, normalise
from mcrim_fast.kernels.mapping.synthesis import Tones, add_tone
from mcrim_fast.kernels.vectors import STEP, power, rough_exp, sum_of_lanes
from mcrim_fast.support.arrays import Floats, Indices, Ints, Samples

MIN_PROBABILITY = thresholds.MIN_SHARED_PROBABILITY
MAX_SHARES = int(1 / MIN_PROBABILITY)  # of one letter
_NEVER = np.float32(-1e30)  # the exponent of the values that only fill a row up

# Indices and amounts, (symbols, tones, any number), with zeros after the last of a letter; and for each symbol
# its *leak*, the share of its noise that has followed into that expectation.
Shares = tuple[Ints, Floats, Floats]
# For each symbol: the mean of its gain, as the others foretell it; the variance; and the gain of its last expectation.
Priors = tuple[Samples, Floats, Samples]


class Alphabet(NamedTuple):
    tones: Tones
    section_starts: Indices  # the index of each tone's value 0
    size: int  # the values of a letter
    rates: int


@stage
def add_expected(indices: Ints, amounts: Floats, tones: Tones, gain: np.complex64, out: Samples) -> None:
    """Add one symbol's expected chips, times a gain. A symbol that is certain has unit energy."""
    amplitude = gain * np.float32((out.size * len(indices)) ** -0.5)
    for tone in range(len(indices)):
        for n in range(indices.shape[1]):
            if amounts[tone, n] == 0:
                break
            add_tone(tones, indices[tone, n], amplitude * amounts[tone, n], True, out)


@kernel
def remainders(received: Samples, alphabet: Alphabet, shares: Shares, gains: Samples, noise_powers: Floats) -> Samples:
    """Return the symbols' remainders, and measure their power. Symbols past the last share have no expectation yet."""
    indices, amounts, leaks = shares
    out = np.empty_like(received)
    for s in range(len(received)):
        vectors.add_scaled(received[s], 0, np.complex64(1), False, out[s])
        if s < leaks.size:
            add_expected(indices[s], amounts[s], alphabet.tones, -gains[s], out[s])
            # The leak has taken a part of the noise off. Put that back, but for what each share returns to its own bin.
            boost = (1 - leaks[s] / alphabet.rates) / (1 - leaks[s])
            vectors.add_scaled(out[s], 0, np.complex64(boost), False, out[s])
        noise_powers[s] = vectors.energy_of(out[s]) / out.shape[1]
    return out


@inline
def _exponents(bins: Samples, size: int, mean: complex, variance: float, out: Floats) -> np.float32:
    """Write each bin's log-likelihood of holding a tone whose gain is Gaussian, in noise of 1. Return the highest."""
    of_power = np.float32(variance / (variance + 1))
    of_real = np.float32(2 * mean.real / (variance + 1))
    of_imaginary = np.float32(2 * mean.imag / (variance + 1))
    constant = np.float32(-power(mean) / (variance + 1) - math.log1p(variance))
    for at in range(0, out.size, LANES):
        first, second = load(bins, at), load(bins, at + STEP)
        real, imaginary = even_lanes(first, second), odd_lanes(first, second)
        store(
            out, at, (real * of_power + of_real) * real + (imaginary * of_power + of_imaginary) * imaginary + constant
        )
    for value in range(size, out.size):
        out[value] = _NEVER
    highest = splat(_NEVER)
    for at in range(0, out.size, LANES):
        highest = larger(highest, load(out, at))
    return largest(highest)  # type: ignore[no-any-return]


@stage
def _weigh_letter(
    bins: Samples, size: int, mean: complex, variance: float, mean_power: float, spare: Floats, out: Floats
) -> float:
    """Write a letter's likelihoods. Return its *trust*: the probability that its gain is as foretold."""
    highest_foretold = _exponents(bins, size, mean, variance, out)
    highest_stray = _exponents(bins, size, 0j, mean_power, spare)
    highest = max(highest_foretold, highest_stray)
    foretold_total = total = splat(np.float32(0))
    for at in range(0, out.size, LANES):
        foretold = rough_exp(load(out, at) - highest)
        either = foretold + rough_exp(load(spare, at) - highest) * np.float32(thresholds.STRAY_GAIN_ODDS)
        store(out, at, either)
        foretold_total = foretold_total + foretold
        total = total + either
    floor = sum_of_lanes(total) * np.float32(thresholds.LOST_LETTER_ODDS / size)
    for at in range(0, out.size, LANES):
        store(out, at, load(out, at) + floor)
    for value in range(size, out.size):
        out[value] = 0
    return float(sum_of_lanes(foretold_total) / sum_of_lanes(total))


@kernel
def weigh(
    first: int,
    spectra: Samples,
    alphabet: Alphabet,
    shares: Shares,
    priors: Priors,
    mean_power: float,
    noise_powers: Floats,
    likelihoods: Floats,
    trusts: Floats,
) -> None:
    """Fill in the likelihoods and trusts of the symbols from `first` on, from the spectra of their remainders."""
    indices, amounts, leaks = shares
    means, variances, gains = priors
    tones = alphabet.section_starts.size
    bins = np.zeros(likelihoods.shape[2], np.complex64)
    spare = np.empty(likelihoods.shape[2], np.float32)
    for s in range(first, first + len(spectra)):
        noise = noise_powers[s] + thresholds.MIN_LETTER_NOISE_SHARE * mean_power
        # In units of the noise, no scale of the samples can overflow a float32.
        scale = np.float32(noise**-0.5)
        tone_scale = scale * np.float32(tones**-0.5)
        tone_share = 1 / (noise * tones)
        trusts[s] = 0
        for tone in range(tones):
            start = alphabet.section_starts[tone]
            for value in range(alphabet.size):
                bins[value] = spectra[s - first, start + value] * scale
            for n in range(indices.shape[2] if s < leaks.size else 0):
                if amounts[s, tone, n] == 0:
                    break
                bins[indices[s, tone, n] - start] += gains[s] * tone_scale * amounts[s, tone, n]
            mean, variance = complex(means[s] * tone_scale), variances[s] * tone_share
            out = likelihoods[s, tone]
            trusts[s] += _weigh_letter(bins, alphabet.size, mean, variance, mean_power * tone_share, spare, out) / tones


@stage
def _share_letter(belief: Floats, start: int, indices: Ints, amounts: Floats) -> None:
    count = 0
    for at in range(0, belief.size, LANES):
        if largest(load(belief, at)) > MIN_PROBABILITY:
            for value in range(at, at + LANES):
                if belief[value] > MIN_PROBABILITY and count < indices.size:
                    indices[count] = start + value
                    amounts[count] = (belief[value] - MIN_PROBABILITY) / (1 - MIN_PROBABILITY)
                    count += 1
    for n in range(count, indices.size):
        amounts[n] = 0


@kernel
def share_out(beliefs: Floats, alphabet: Alphabet, shares: Shares, decided: Indices, llrs: Floats) -> float:
    """Turn (symbols, tones, values) beliefs into shares, and into decisions with their LLRs.

    It returns the frame's *certainty*, which is the share of its letters that are expected to be right.
    """
    indices, amounts, _ = shares
    certainty = 0.0
    for s in range(len(beliefs)):
        all_right = 1.0
        for tone in range(beliefs.shape[1]):
            belief = beliefs[s, tone]
            start = alphabet.section_starts[tone]
            normalise(belief)
            _share_letter(belief, start, indices[s, tone], amounts[s, tone])
            value = likeliest_value(belief)
            decided[s, tone] = start + value
            all_right *= belief[value]
            certainty += belief[value] / decided.size
        least = math.exp(-MAX_LLR)
        llrs[s] = math.log(max(all_right, least) / max(1 - all_right, least))
    return certainty
