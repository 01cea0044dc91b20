"""The preamble search in float64. The fast one follows only the peaks of its probes; `find_starts` scores each cell."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcrim_fast.reference.frame import PREAMBLE_SYMBOLS
from mcrim_fast.reference.modem import Array, Modem

# kernels/thresholds.py gives the reasons for these numbers.
LEVELLING_CHIPS = 64
PREAMBLE_SNR_CAP = 6
MIN_PREAMBLE_SNR = 28
PLATEAU_SHARE = 0.9
MAX_EARLY_SYMBOLS = 3


def levelled(chips: Array) -> Array:
    """Return the chips with a mean power of 1 in each span."""
    spans = np.split(chips, range(LEVELLING_CHIPS, chips.size, LEVELLING_CHIPS))
    return np.concatenate([span / np.sqrt(np.mean(np.abs(span) ** 2) + 1e-300) for span in spans])


def probe_snrs(chips: Array, modem: Modem, bins: int) -> Array:
    """Return the SNRs of one probe's levelled chips, dechirped, at so many frequencies from 0 on."""
    conjugate = np.resize(modem.chirp(modem.first_rate, 0).conj(), chips.size)
    return np.asarray(np.abs(np.fft.fft(chips * conjugate, bins)) ** 2 / np.sum(np.abs(conjugate) ** 2))


def cell_snrs(windows: Array, modem: Modem) -> Array:
    """Return (windows, 2·N·is_late + half bin) SNRs, from (2, windows, N) levelled chips."""
    conjugate = modem.chirp(modem.first_rate, 0).conj()
    snrs = np.abs(np.fft.fft(windows * conjugate, 2 * modem.length)) ** 2 / np.sum(np.abs(conjugate) ** 2)
    return np.hstack(list(snrs))


def find_starts(windows: Array, modem: Modem) -> list[tuple[int, int, float]]:
    """Return the first window, the cell and the score of each preamble of this user."""
    runs = sliding_window_view(cell_snrs(windows, modem), PREAMBLE_SYMBOLS, axis=0)
    is_preamble = np.minimum(runs, PREAMBLE_SNR_CAP).sum(axis=2) > MIN_PREAMBLE_SNR
    cell_scores = runs.sum(axis=2) * is_preamble
    scores = cell_scores.max(axis=1)
    found = []
    for window in range(len(scores) - MAX_EARLY_SYMBOLS):
        plateau = PLATEAU_SHARE * scores[max(window - MAX_EARLY_SYMBOLS, 0) : window + 1].max()
        if scores[window] >= plateau > scores[window + 1 : window + 1 + MAX_EARLY_SYMBOLS].max():
            found.append((window, int(cell_scores[window].argmax()), float(scores[window])))
    return found
