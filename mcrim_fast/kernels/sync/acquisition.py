"""Acquisition: fitting a candidate's preamble, and then finding its true start and carrier by its delimiter.

With a delay of τ chips and an offset of f bins, a chirp of rate r peaks at bin f - r·τ and its conjugate at f + r·τ.
So the preamble alone cannot tell whole bins of offset from a delay, and the delimiter can. But it must be
heard by the same path as the preamble: one that is 2 chips later moves the offset by r bins.
"""

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR
from mcrim_fast.kernels.estimation import delay_line, matched_filter, symbol_gains
from mcrim_fast.kernels.estimation.matched_filter import Waveform
from mcrim_fast.kernels.estimation.symbol_gains import Measurements
from mcrim_fast.kernels.sync import lead_in_paths, tracking
from mcrim_fast.kernels.sync.estimate import SyncEstimate, Timing, advanced, packed, wander_at
from mcrim_fast.kernels.sync.lead_in import DELIMITER_SYMBOLS, LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.kernels.vectors import energy_of, power
from mcrim_fast.support.arrays import Doubles, Floats, Indices, Samples

# The symbols in which the delimiter is looked for.
DELIMITER_WINDOWS = thresholds.MAX_LATE_SYMBOLS + DELIMITER_SYMBOLS + thresholds.MAX_EARLY_SYMBOLS
_FIRST_DELIMITER_WINDOW = LEAD_IN_SYMBOLS - DELIMITER_SYMBOLS - thresholds.MAX_LATE_SYMBOLS
# The columns of a hypothesis. A *bend* is how far the carrier has left the preamble's course by the delimiter's middle.
_WINDOW, _OFFSET_BINS, _BEND_BINS = range(3)
_BEND_SYMBOLS = LEAD_IN_SYMBOLS - DELIMITER_SYMBOLS / 2 - thresholds.BEND_START_SYMBOLS


def delay_chips_of(bins: int, inverse_rate: int, symbol_chips: int) -> int:
    """Return the delay, within half a symbol, that lowers a chirp's peak by so many bins."""
    half = symbol_chips // 2
    return (bins * inverse_rate + half) % symbol_chips - half


_delay_chips_of = stage(delay_chips_of)


@allocating
def _fit_known(
    received: Samples, sync: SyncEstimate, sent: Samples, pull_in_bins: float, form: Waveform
) -> tuple[SyncEstimate, float, Measurements]:
    """Return a better estimate for these first symbols, their SNR added up coherently, and what was measured."""
    measured = symbol_gains.measure(received, sent)
    certain = np.full(len(sent), MAX_LLR, np.float32)
    sync, coherent_snr = tracking.refit(sync, measured, certain, pull_in_bins, form.timing)
    return sync, coherent_snr, measured


@kernel
def fit_preamble(
    stream: Samples, origin: int, sync: SyncEstimate, lead_in: Samples, form: Waveform, windows: Samples
) -> Doubles:
    """Return a better estimate, packed; or an empty array, if there is no preamble.

    If there is one, `windows` takes the conjugates of the DELIMITER_WINDOWS symbols where the delimiter may be.
    """
    is_long = form.timing.symbol_chips >= thresholds.LONG_SYMBOL_CHIPS
    fits = thresholds.LONG_PREAMBLE_FITS if is_long else thresholds.PREAMBLE_FITS
    preamble = lead_in[:PREAMBLE_SYMBOLS]
    for fit in range(fits):
        received = matched_filter.receive(stream, origin, sync, PREAMBLE_SYMBOLS, delay_line.one_path(), form)
        sync, coherent_snr, measured = _fit_known(received, sync, preamble, thresholds.PREAMBLE_PULL_IN_BINS, form)
        snrs = symbol_gains.snrs(measured.gains, measured.noise_powers)
        min_snr = thresholds.MIN_COHERENT_PREAMBLE_SNR if fit else thresholds.MIN_UNFITTED_PREAMBLE_SNR
        if coherent_snr < min_snr and snrs.sum() < thresholds.MIN_FADING_PREAMBLE_SNR:
            return np.empty(0, np.float64)
    first_window = advanced(sync, float(_FIRST_DELIMITER_WINDOW), 0.0, form.timing)
    chips = matched_filter.receive(stream, origin, first_window, len(windows), delay_line.one_path(), form).reshape(-1)
    conjugates = windows.reshape(-1)
    for n in range(chips.size):
        conjugates[n] = chips[n].conjugate()
    return packed(sync)


@allocating
def _score_delimiters(spectra: Samples, symbol_chips: int, parity: int, is_steady: bool) -> Floats:
    """Return scores[first window, offset]. Under the preamble's estimate, a delimiter peaks at twice the offset.

    A steady one has the same phase in all its symbols, so they can be added up coherently.
    With a `parity` of 1, the scores are those of the next bins, which need another cause; see `_widened`.
    """
    max_offset_bins = int(thresholds.MAX_CFO_BANDWIDTHS * symbol_chips) + 1
    peaks = np.empty((len(spectra), 2 * max_offset_bins + 1), np.complex64)  # their powers are SNRs
    for window in range(len(spectra)):
        spectrum = spectra[window]
        scale = np.float32((energy_of(spectrum) / spectrum.size + 1e-30) ** -0.5)
        for column in range(peaks.shape[1]):
            k = 2 * (max_offset_bins - column) - parity
            peaks[window, column] = spectrum[k + symbol_chips if k < 0 else k] * scale
    scores = np.empty((len(spectra) - DELIMITER_SYMBOLS + 1, peaks.shape[1]), np.float32)
    for first in range(len(scores)):
        for column in range(scores.shape[1]):
            total = np.complex64(0)
            snr = np.float32(0)
            for window in range(first, first + DELIMITER_SYMBOLS):
                total += peaks[window, column]
                snr += power(peaks[window, column])
            scores[first, column] = power(total) / DELIMITER_SYMBOLS if is_steady else snr
    return scores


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


@allocating
def _take_peaks(scores: Floats, min_score: float, count: int, min_share: float) -> tuple[Indices, float]:
    """Return the window and the offset of the highest scores, as far as they are worth a trial; and the highest."""
    peaks = np.zeros((count, 3), np.int64)
    highest = 0.0
    for number in range(len(peaks)):
        score, window, column = _take_highest(scores)
        highest = max(highest, score)
        if score <= max(min_score, min_share * highest):
            return peaks[:number], highest
        peaks[number, _WINDOW] = window
        peaks[number, _OFFSET_BINS] = column - scores.shape[1] // 2
    return peaks, highest


@allocating
def _bent(sync: SyncEstimate, bend_bins: int) -> SyncEstimate:
    wander_bins = np.empty(LEAD_IN_SYMBOLS + 1, np.float64)
    for s in range(wander_bins.size):
        share = max(s - thresholds.BEND_START_SYMBOLS, 0) / _BEND_SYMBOLS
        wander_bins[s] = wander_at(sync.wander_bins, float(s)) + bend_bins * share * share
    return SyncEstimate(sync.start_samples, sync.clock_ratio, sync.cfo_per_sample, wander_bins, sync.jumps)


@stage
def _coherent_snr(measured: Measurements) -> float:
    total = 0j
    noise_power = 1e-300
    for s in range(measured.gains.size):
        total += measured.gains[s]
        noise_power += measured.noise_powers[s] + thresholds.ROUNDING_NOISE * power(measured.gains[s])
    return float(power(total) / noise_power)


@allocating
def _likeliest(
    stream: Samples,
    origin: int,
    sync: SyncEstimate,
    lead_ins: Samples,
    form: Waveform,
    hypotheses: Indices,
    inverse_rate: int,
    is_steady: bool,
) -> tuple[SyncEstimate, int, Samples]:
    """Return the estimate and the code with the most evidence, and the lead-in as it is received there."""
    symbol_chips = form.timing.symbol_chips
    best = sync
    best_code = 0
    best_received = lead_ins[0]
    best_evidence = -1.0
    for number in range(len(hypotheses)):
        offset_bins = hypotheses[number, _OFFSET_BINS]
        delay_chips = _delay_chips_of(offset_bins, inverse_rate, symbol_chips)
        later_symbols = hypotheses[number, _WINDOW] - thresholds.MAX_LATE_SYMBOLS + delay_chips / symbol_chips
        moved = advanced(sync, later_symbols, float(offset_bins), form.timing)
        if hypotheses[number, _BEND_BINS]:
            moved = _bent(moved, hypotheses[number, _BEND_BINS])
        received = matched_filter.receive(stream, origin, moved, LEAD_IN_SYMBOLS, delay_line.one_path(), form)
        for code in range(len(lead_ins)):
            if is_steady:
                own_evidence = _coherent_snr(symbol_gains.measure(received, lead_ins[code]))
            else:
                own_evidence = lead_in_paths.evidence(lead_in_paths.measure(received, lead_ins[code]))
            if own_evidence > best_evidence:
                best = moved
                best_code = code
                best_received = received
                best_evidence = own_evidence
    return best, best_code, best_received


@allocating
def _widened(peaks: Indices, window: int, peak_bin: int, rate: int, timing: Timing) -> Indices:
    """Add the hypotheses that this peak came by another path, on a carrier that has bent away, or from out of range."""
    max_lag_chips = thresholds.MAX_DELAY_SPREAD_CHIPS
    max_bend_bins = min(int(timing.max_drift_bins * _BEND_SYMBOLS), thresholds.MAX_BEND_BINS)
    hypotheses = np.zeros((len(peaks) + 2 * (max_lag_chips + max_bend_bins) + 1, 3), np.int64)
    for number in range(len(peaks)):
        hypotheses[number, _WINDOW] = peaks[number, _WINDOW]
        hypotheses[number, _OFFSET_BINS] = peaks[number, _OFFSET_BINS]
    count = len(peaks)
    half = timing.symbol_chips // 2
    for lag_chips in range(-max_lag_chips, max_lag_chips + 1):
        for bend_bins in range(-max_bend_bins, max_bend_bins + 1):
            twice_offset_bins = (peak_bin - rate * lag_chips - bend_bins + half) % timing.symbol_chips - half
            has_one_cause = (lag_chips == 0) != (bend_bins == 0)
            if has_one_cause and twice_offset_bins % 2 == 0:
                hypotheses[count, _WINDOW] = window
                hypotheses[count, _OFFSET_BINS] = twice_offset_bins // 2
                hypotheses[count, _BEND_BINS] = bend_bins
                count += 1
    twice_offset_bins = peak_bin - timing.symbol_chips if peak_bin > 0 else peak_bin + timing.symbol_chips
    if peak_bin % 2 == 1 and twice_offset_bins % 2 == 0:
        hypotheses[count, _WINDOW] = window
        hypotheses[count, _OFFSET_BINS] = twice_offset_bins // 2
        count += 1
    return hypotheses[:count]


@stage
def _is_steady(measured: Measurements) -> bool:
    total = 0j
    energy = 0.0
    for s in range(measured.gains.size):
        total += measured.gains[s]
        energy += power(measured.gains[s]) - thresholds.STEADY_NOISE_ALLOWANCE * measured.noise_powers[s]
    return bool(power(total) >= thresholds.MIN_STEADY_LEAD_IN_SHARE * measured.gains.size * energy)


@allocating
def _packed_after(code: int, sync: SyncEstimate) -> Doubles:
    numbers = packed(sync)
    out = np.full(1 + numbers.size, code, np.float64)
    for n in range(numbers.size):
        out[1 + n] = numbers[n]
    return out


@kernel
def fit_delimiter(
    stream: Samples,
    origin: int,
    sync: SyncEstimate,
    lead_ins: Samples,
    form: Waveform,
    spectra: Samples,
    rate: int,
    inverse_rate: int,
) -> Doubles:
    """Return the number of the lead-in that fits best, and then its estimate, packed; or nothing, without a delimiter.

    `spectra` are the dechirped windows from `fit_preamble`. Their highest peaks give the hypotheses that are tried.
    """
    symbol_chips = form.timing.symbol_chips
    scores = _score_delimiters(spectra, symbol_chips, 0, True)
    min_score = float(thresholds.MIN_STEADY_DELIMITER_SNR)
    peaks, _ = _take_peaks(scores, min_score, thresholds.MAX_STEADY_HYPOTHESES, thresholds.MIN_STEADY_HYPOTHESIS_SHARE)
    if len(peaks):
        best, code, received = _likeliest(stream, origin, sync, lead_ins, form, peaks, inverse_rate, True)
        fitted, _, measured = _fit_known(received, best, lead_ins[code], thresholds.PULL_IN_BINS, form)
        # Under a wrong carrier the lead-in's three parts differ in gain, which shows, or else passes for a wander.
        if _is_steady(measured) and fitted.wander_bins.size == 0:
            return _packed_after(code, fitted)
    count, min_share = thresholds.MAX_DELIMITER_HYPOTHESES, thresholds.MIN_HYPOTHESIS_SHARE
    scores = _score_delimiters(spectra, symbol_chips, 0, False)
    peaks, score = _take_peaks(scores, float(thresholds.MIN_DELIMITER_SNR), count, min_share)
    min_score = max(score, float(thresholds.CERTAIN_DELIMITER_SNR))
    odd_peaks, _ = _take_peaks(_score_delimiters(spectra, symbol_chips, 1, False), min_score, count, min_share)
    if len(peaks) == 0 and len(odd_peaks) == 0:
        return np.empty(0, np.float64)
    highest = odd_peaks[0] if len(odd_peaks) else peaks[0]
    peak_bin = 2 * highest[_OFFSET_BINS] + min(len(odd_peaks), 1)
    hypotheses = _widened(peaks, highest[_WINDOW], peak_bin, rate, form.timing)
    if len(hypotheses) == 0:
        return np.empty(0, np.float64)
    best, code, received = _likeliest(stream, origin, sync, lead_ins, form, hypotheses, inverse_rate, False)
    lag_chips = lead_in_paths.steadiest_lag_chips(lead_in_paths.measure(received, lead_ins[code]))
    best = advanced(best, lag_chips / symbol_chips, 0.0, form.timing)
    received = matched_filter.receive(stream, origin, best, LEAD_IN_SYMBOLS, delay_line.one_path(), form)
    return _packed_after(code, _fit_known(received, best, lead_ins[code], thresholds.PULL_IN_BINS, form)[0])
