"""Jumps in timing: finding where a frame's samples were dropped or repeated, and how many.

Under a wrong delay of whole chips a symbol still gives its peaks, in other bins. But their phases are then as good as
random, while under the right delay all tones of all symbols agree. So each symbol is scored at every delay, by how it
agrees with the one before, and the Viterbi algorithm finds the likeliest course through those scores.

Delays run in half chips, over one symbol: column c stands for c / 2 - N // 2 chips.
"""

import math

import numpy as np

from mcrim_fast.jit.options import kernel, stage
from mcrim_fast.kernels import thresholds, vectors
from mcrim_fast.kernels.mapping.synthesis import Tones
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Indices, Samples


@stage
def _slide(chips: Samples, tone: Samples, out: Samples) -> None:
    """Correlate N chips, from each of N starts on, with a tone that goes round and round, and has phase 0 there.

    `tone` is one period. It is in step with the middle start, N // 2.
    """
    length = tone.size
    at = length - length // 2
    total = 0j
    for n in range(length):
        total += chips[n] * tone[np.uintp(at % length)].conjugate()
        at += 1
    at %= length
    for n in range(length):
        out[n] = total * tone[np.uintp(at)]
        total += (chips[n + length] - chips[n]) * tone[np.uintp(at)].conjugate()
        at = at + 1 if at + 1 < length else 0


@stage
def _add_strongest(correlations: Samples, count: int, out: Samples) -> float:
    """For each start, add up so many of the strongest correlations, and clear them. Return their highest energy."""
    max_energy = 0.0
    for n in range(out.size):
        total = np.complex64(0)
        energy = 0.0
        for _ in range(count):
            strongest = 0
            for row in range(1, len(correlations)):
                is_stronger = power(correlations[row, n]) > power(correlations[strongest, n])
                strongest = row if is_stronger else strongest
            total += correlations[strongest, n]
            energy += power(correlations[strongest, n])
            correlations[strongest, n] = 0
        out[n] = total
        max_energy = max(max_energy, energy)
    return max_energy


@kernel
def agreements(received: Samples, bins: Indices, chirps: Tones, tones: int) -> Floats:
    """Return for each pair of neighbours, at each delay, how well their tones agree on one gain, from 0 to 1.

    `received` is (2, symbols + 2, N) chips, on time and half a chip late, with a symbol to spare at each end.
    `bins` is (2, symbols, any number): the strongest of each symbol.
    """
    _, symbols, listed = bins.shape
    length = received.shape[2]
    correlations = np.empty((listed, length), np.complex64)
    sums = np.empty((symbols, length), np.complex64)
    energies = np.zeros(symbols, np.float64)  # of each symbol's tones, at the delay where they are strongest
    out = np.empty((symbols - 1, 2 * length), np.float32)
    for is_late in range(2):
        chips = received[is_late].reshape(-1)
        for s in range(symbols):
            earliest = (s + 1) * length - length // 2
            for row in range(listed):
                start = chirps.starts[bins[is_late, s, row]]
                _slide(chips[earliest:], chirps.chirps[start : start + length], correlations[row])
            # A symbol that hardly stands out of the noise cannot agree fully.
            min_energy = thresholds.MIN_JUMP_SNR * vectors.energy_of(received[is_late, s + 1])
            energies[s] = max(energies[s], _add_strongest(correlations, tones, sums[s]), min_energy)
        for s in range(symbols - 1):
            for n in range(length):
                out[s, 2 * n + is_late] = power(sums[s, n] + sums[s + 1, n])
    for s in range(symbols - 1):
        scale = np.float32(1 / (tones * (math.sqrt(energies[s]) + math.sqrt(energies[s + 1])) ** 2 + 1e-30))
        for column in range(2 * length):
            out[s, column] *= scale
    return out


@kernel
def likeliest_columns(scores: Floats) -> Indices:
    """Return the column of each row of `agreements`, on the likeliest course that sets out from a delay of 0."""
    pairs, columns = scores.shape
    min_score = np.float32(thresholds.MIN_AGREEMENT)
    penalty = np.float32(thresholds.JUMP_PENALTY_SYMBOLS)
    totals = np.zeros(columns, np.float32)
    has_jumped = np.empty((pairs, columns), np.bool_)
    leaders = np.empty(pairs, np.int64)  # the best column before each row, from which any jump comes
    leader = 2 * (columns // 4)
    totals[leader] = penalty
    for s in range(pairs):
        leaders[s] = leader
        after_jump = totals[leader] - penalty
        for column in range(columns):
            has_jumped[s, column] = after_jump >= totals[column]
            totals[column] = max(totals[column], after_jump) + max(scores[s, column], min_score) ** 2
        for column in range(columns):
            leader = column if totals[column] > totals[leader] else leader
    course = np.empty(pairs, np.int64)
    for s in range(pairs - 1, -1, -1):
        course[s] = leader
        leader = leaders[s] if has_jumped[s, leader] else leader
    return course
