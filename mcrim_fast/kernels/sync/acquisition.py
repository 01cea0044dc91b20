"""Acquisition: fitting a candidate's preamble, and then finding its true start and carrier by its delimiter.

With a delay of τ chips and an offset of f bins, a chirp of rate r peaks at bin f - r·τ and its conjugate at f + r·τ.
So the preamble alone cannot tell whole bins of offset from a delay, and the delimiter can.
"""

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR
from mcrim_fast.kernels.estimation import matched_filter, symbol_gains
from mcrim_fast.kernels.estimation.matched_filter import Waveform
from mcrim_fast.kernels.sync import tracking
from mcrim_fast.kernels.sync.estimate import SyncEstimate, SyncFields, advanced, fields_of
from mcrim_fast.kernels.sync.lead_in import DELIMITER_SYMBOLS, LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Samples

# The symbols in which the delimiter is looked for.
DELIMITER_WINDOWS = thresholds.MAX_LATE_SYMBOLS + DELIMITER_SYMBOLS + thresholds.MAX_EARLY_SYMBOLS
_FIRST_DELIMITER_WINDOW = LEAD_IN_SYMBOLS - DELIMITER_SYMBOLS - thresholds.MAX_LATE_SYMBOLS


def delay_chips_of(bins: int, inverse_rate: int, symbol_chips: int) -> int:
    """Return the delay, within half a symbol, that lowers a chirp's peak by so many bins."""
    half = symbol_chips // 2
    return (bins * inverse_rate + half) % symbol_chips - half


_delay_chips_of = stage(delay_chips_of)


@allocating
def _fit_known(
    stream: Samples, origin: int, sync: SyncEstimate, sent: Samples, pull_in_bins: float, form: Waveform
) -> tuple[SyncEstimate, float, Floats]:
    """Return a better estimate for these first symbols, their SNR added up coherently, and each one's SNR."""
    received = matched_filter.receive(stream, origin, sync, len(sent), form)
    measured = symbol_gains.measure(received, sent)
    certain = np.full(len(sent), MAX_LLR, np.float32)
    sync, coherent_snr = tracking.refit(sync, measured, certain, pull_in_bins, form.timing)
    return sync, coherent_snr, symbol_gains.snrs(measured.gains, measured.noise_powers)


@kernel
def fit_preamble(
    stream: Samples, origin: int, sync: SyncEstimate, lead_in: Samples, form: Waveform, windows: Samples
) -> tuple[SyncFields, bool]:
    """Return a better estimate, and whether there is a preamble.

    If there is, `windows` takes the conjugates of the DELIMITER_WINDOWS symbols where the delimiter may be.
    """
    is_long = form.timing.symbol_chips >= thresholds.LONG_SYMBOL_CHIPS
    fits = thresholds.LONG_PREAMBLE_FITS if is_long else thresholds.PREAMBLE_FITS
    preamble = lead_in[:PREAMBLE_SYMBOLS]
    for _ in range(fits):
        sync, coherent_snr, snrs = _fit_known(stream, origin, sync, preamble, thresholds.PREAMBLE_PULL_IN_BINS, form)
        if coherent_snr < thresholds.MIN_COHERENT_PREAMBLE_SNR and snrs.sum() < thresholds.MIN_FADING_PREAMBLE_SNR:
            return fields_of(sync), False
    first_window = advanced(sync, float(_FIRST_DELIMITER_WINDOW), form.timing)
    chips = matched_filter.receive(stream, origin, first_window, len(windows), form).reshape(-1)
    conjugates = windows.reshape(-1)
    for n in range(chips.size):
        conjugates[n] = chips[n].conjugate()
    return fields_of(sync), True


@stage
def _score_delimiters(spectra: Samples, symbol_chips: int, scores: Floats) -> None:
    """Add up scores[first window, offset]. Under the preamble's estimate, a delimiter peaks at twice the offset."""
    max_offset_bins = scores.shape[1] // 2
    for window in range(len(spectra)):
        spectrum = spectra[window]
        energy = np.float32(0)
        for k in range(spectrum.size):
            energy += power(spectrum[k])
        mean_power = energy / spectrum.size + 1e-30
        for column in range(scores.shape[1]):
            k = 2 * (max_offset_bins - column)
            snr = power(spectrum[k + symbol_chips if k < 0 else k]) / mean_power
            for first in range(max(window - DELIMITER_SYMBOLS + 1, 0), min(window + 1, len(scores))):
                scores[first, column] += snr


@stage
def _take_highest(scores: Floats) -> tuple[float, int, int]:
    """Return the highest score with its row and column, and clear it."""
    best = np.float32(0)
    best_row = best_column = 0
    for row in range(len(scores)):
        for column in range(scores.shape[1]):
            if scores[row, column] > best:
                best = scores[row, column]
                best_row, best_column = row, column
    scores[best_row, best_column] = 0
    return float(best), best_row, best_column


@kernel
def fit_delimiter(
    stream: Samples,
    origin: int,
    sync: SyncEstimate,
    lead_in: Samples,
    form: Waveform,
    spectra: Samples,
    inverse_rate: int,
) -> tuple[SyncFields, bool]:
    """Return the estimate that fits the whole lead-in best, and whether there is a delimiter at all.

    `spectra` are the dechirped windows from `fit_preamble`. Their highest peaks give the hypotheses that are tried.
    """
    symbol_chips = form.timing.symbol_chips
    max_offset_bins = int(thresholds.MAX_CFO_BANDWIDTHS * symbol_chips) + 1
    bin_per_sample = 1 / (symbol_chips * form.timing.samples_per_chip * sync.clock_ratio)
    scores = np.zeros((len(spectra) - DELIMITER_SYMBOLS + 1, 2 * max_offset_bins + 1), np.float32)
    _score_delimiters(spectra, symbol_chips, scores)
    best = sync
    best_evidence = -1.0
    min_score = float(thresholds.MIN_DELIMITER_SNR)
    for _ in range(thresholds.MAX_DELIMITER_HYPOTHESES):
        score, window, column = _take_highest(scores)
        if score <= min_score:
            break
        min_score = max(min_score, thresholds.MIN_HYPOTHESIS_SHARE * score)
        offset_bins = column - max_offset_bins
        delay_chips = _delay_chips_of(offset_bins, inverse_rate, symbol_chips)
        moved = advanced(sync, window - thresholds.MAX_LATE_SYMBOLS + delay_chips / symbol_chips, form.timing)
        cfo_per_sample = moved.cfo_per_sample + offset_bins * bin_per_sample
        hypothesis = SyncEstimate(moved.start_samples, moved.clock_ratio, cfo_per_sample, moved.drift_bins)
        fitted, _, snrs = _fit_known(stream, origin, hypothesis, lead_in, thresholds.PULL_IN_BINS, form)
        evidence = symbol_gains.evidence(snrs)
        if evidence > best_evidence:
            best = fitted
            best_evidence = evidence
    return fields_of(best), best_evidence >= 0
