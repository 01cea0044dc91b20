"""The code of the LDPC frame's header: a number, followed by bits that are mixed from it.

There are so few numbers that the decoder can try them all. That is the best possible, and says how sure it is.
"""

import math

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel, stage
from mcrim_fast.kernels.fec.ldpc_graph import mix
from mcrim_fast.support.arrays import Floats, Indices

_NUMBER_BITS = 17
_CODE_BITS = 64
_NEGLIGIBLE_NATS = 12.0  # a number that is so much less likely than the best is skipped. It is the highest LLR too


@inline
def _bits_of(number: int) -> np.uint64:
    return np.uint64(number) | (mix(number) << np.uint64(_NUMBER_BITS))


@inline
def _letter_of(bits: np.uint64, place: int, letter_bits: int) -> int:
    return int(np.int64(bits >> np.uint64(place * letter_bits)) & ((1 << letter_bits) - 1))


@kernel
def encode(number: int, letter_bits: int, letters: Indices) -> None:
    places = _CODE_BITS // letter_bits
    for n in range(letters.size):
        letters[n] = _letter_of(_bits_of(number), n % places, letter_bits)


@allocating
def _scores_of(likelihoods: Floats, letter_bits: int) -> tuple[Floats, float]:
    """Return each value's log-likelihood at each place, where the best has 0; and that of letters drawn at random."""
    values = 1 << letter_bits
    scores = np.zeros((min(len(likelihoods), _CODE_BITS // letter_bits), values), np.float32)
    random_score = 0.0
    for n in range(len(likelihoods)):
        total = 0.0
        for value in range(values):
            scores[n % len(scores), value] += math.log(likelihoods[n, value])
            total += likelihoods[n, value]
        random_score += math.log(total / values)
    for place in range(len(scores)):
        highest = scores[place, 0]
        for value in range(values):
            highest = max(highest, scores[place, value])
        for value in range(values):
            scores[place, value] -= highest
        random_score -= highest
    return scores, random_score


@stage
def _score(number: int, scores: Floats, letter_bits: int, min_score: float) -> float:
    """Return a number's log-likelihood; or anything below `min_score`, as soon as it is sure to be that low."""
    bits = _bits_of(number)
    score = 0.0
    for place in range(len(scores)):
        score += scores[place, _letter_of(bits, place, letter_bits)]
        if score < min_score:
            break
    return score


@kernel
def decode(likelihoods: Floats, letter_bits: int, numbers: int) -> tuple[int, float]:
    """Return the likeliest of so many numbers; and its log-odds against all others, and against no header at all."""
    scores, random_score = _scores_of(likelihoods, letter_bits)
    values = scores.shape[1]
    likeliest_first = 0
    while scores[0, likeliest_first] < 0:
        likeliest_first += 1
    best_number = 0
    best = -np.inf
    scale = random_score + math.log(numbers)  # beforehand, no header is as likely as all numbers together
    others = 1.0  # the likelihood of all but the best number, over exp(scale)
    for change in range(values):
        first_letter = likeliest_first ^ change  # a good start lets most of the rest be skipped
        if scores[0, first_letter] < scale - _NEGLIGIBLE_NATS:
            continue
        for number in range(first_letter, numbers, values):
            score = _score(number, scores, letter_bits, scale - _NEGLIGIBLE_NATS)
            if score < scale - _NEGLIGIBLE_NATS:
                continue
            others += math.exp(min(score, best) - scale)
            if score > best:
                best = score
                best_number = number
            if score > scale:
                others *= math.exp(scale - score)
                scale = score
    return best_number, best - scale - math.log(others + math.exp(-_NEGLIGIBLE_NATS))
