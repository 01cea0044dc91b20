"""Jumps in timing in plain NumPy: the frame is received and dechirped anew at every delay."""

import numpy as np

from mcrim_fast.reference import receiver
from mcrim_fast.reference.frame import LEAD_IN_SYMBOLS
from mcrim_fast.reference.modem import Array, Modem
from mcrim_fast.reference.receiver import SAMPLES_PER_CHIP, Sync

# kernels/thresholds.py gives the reasons for the numbers in this file.
MIN_JUMP_SNR = 30
MIN_AGREEMENT = 0.5
JUMP_PENALTY_SYMBOLS = 0.8


def agreements(stream: Array, sync: Sync, symbols: int, modem: Modem) -> Array:
    """Return how well each pair of neighbours after the lead-in agrees on one gain, at each half chip of delay."""
    length = modem.length
    tones = np.array([modem.tone(index) for index in range(modem.rates * modem.bins)])
    late = sync._replace(start_samples=sync.start_samples + SAMPLES_PER_CHIP / 2)
    rows = np.array([receiver.matched_filter(stream, each, symbols + 1, length).ravel() for each in (sync, late)])
    starts = length * np.arange(LEAD_IN_SYMBOLS, symbols)[:, None] + np.arange(length) - length // 2
    windows = rows[:, starts[..., None] + np.arange(length)].transpose(1, 2, 0, 3).reshape(len(starts), -1, length)
    spectra = windows @ tones.conj().T
    peaks = np.take_along_axis(spectra, np.argsort(-np.abs(spectra))[..., : modem.tones], axis=2)
    on_time = windows[:, 2 * (length // 2)]
    energies = np.maximum(
        np.sum(np.abs(peaks) ** 2, axis=2).max(axis=1), MIN_JUMP_SNR * np.vecdot(on_time, on_time).real
    )
    sums = peaks.sum(axis=2)
    full = modem.tones * (np.sqrt(energies[1:]) + np.sqrt(energies[:-1])) ** 2
    return np.asarray(np.abs(sums[1:] + sums[:-1]) ** 2 / full[:, None])


def likeliest_delays_chips(scores: Array) -> Array:
    """Return a delay for each row, by the Viterbi algorithm with every transition written out."""
    delays_chips = np.arange(scores.shape[1]) / 2 - scores.shape[1] // 4
    penalties = JUMP_PENALTY_SYMBOLS * (1 - np.eye(delays_chips.size))
    totals = np.where(delays_chips == 0, 0, -np.inf)
    courses = np.zeros((delays_chips.size, 0))
    for row in scores:
        arriving = totals - penalties
        courses = np.column_stack([courses[arriving.argmax(axis=1)], delays_chips])
        totals = arriving.max(axis=1) + np.maximum(row, MIN_AGREEMENT) ** 2
    return np.asarray(courses[totals.argmax()])
