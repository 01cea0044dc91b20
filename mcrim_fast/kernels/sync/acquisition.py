"""Locking on to a candidate: first to its preamble, and then, by its delimiter, to its true start and carrier.

With a delay of τ chips and an offset of f bins, a chirp of rate r peaks at bin f - r·τ and its conjugate at f + r·τ.
"""

import numpy as np

from mcrim_fast.jit.options import allocating, kernel, stage
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR
from mcrim_fast.kernels.estimation import matched_filter
from mcrim_fast.kernels.estimation.matched_filter import Waveform
from mcrim_fast.kernels.sync import tracking
from mcrim_fast.kernels.sync.preambles import REPEATS, SLACK
from mcrim_fast.kernels.sync.tracking import Lock, LockFields, Timing, fields_of
from mcrim_fast.kernels.vectors import power
from mcrim_fast.support.arrays import Floats, Samples

DELIMITER = 3
_LATE = 6  # symbols by which a candidate may be late, when a sweep or a fade hides half its preamble
DELIMITER_WINDOWS = _LATE + DELIMITER + SLACK  # symbols in which it is looked for
MAX_OFFSET = 0.25  # of the bandwidth
MIN_DELIMITER = 14  # its symbols' SNRs, added up
_MIN_STEADY_SNR, _MIN_MOVING_SNR = 28, 80  # of the preamble's symbols, added up with their phases or without
_RIVALS = 4  # readings of the delimiter that are tried


def delay_of(bins: int, inverse: int, length: int) -> int:
    """The chips of delay, within half a symbol, that lower a peak by so many bins. `inverse` is the chirp rate's."""
    half = length // 2
    return (bins * inverse + half) % length - half


def later(lock: Lock, symbols: float, timing: Timing) -> Lock:
    """The same sender's lock, so many symbols on."""
    symbol = timing.length * timing.samples_per_chip
    start = lock.start + symbols * symbol * lock.stretch
    return Lock(start, lock.stretch, lock.frequency + lock.sweep * symbols / symbol, lock.sweep)


_delay_of = stage(delay_of)
_later = stage(later)


@allocating
def _lock_to(
    stream: Samples, origin: int, lock: Lock, known: Samples, reach: float, form: Waveform
) -> tuple[Lock, float, Floats]:
    """A better lock for these first symbols, within `reach` bins; their SNR added up; and each one's."""
    readings = tracking.read(matched_filter.listen(stream, origin, lock, len(known), form), known)
    lock, snr = tracking.refit(lock, readings, np.full(len(known), MAX_LLR, np.float32), reach, form.timing)
    return lock, snr, tracking.evidence(readings.gains, readings.noises)


@kernel
def to_preamble(
    stream: Samples, origin: int, lock: Lock, lead_in: Samples, form: Waveform, windows: Samples
) -> tuple[LockFields, bool]:
    """A better lock, and whether there is a preamble.

    If so, `windows` takes the conjugates of the DELIMITER_WINDOWS symbols where the delimiter may be.
    """
    for _ in range(2 if form.timing.length < 1000 else 4):  # long symbols drift by a large part of a chip
        lock, snr, snrs = _lock_to(stream, origin, lock, lead_in[:REPEATS], 0.5, form)
        if snr < _MIN_STEADY_SNR and snrs.sum() < _MIN_MOVING_SNR:
            return fields_of(lock), False
    first = _later(lock, float(len(lead_in) - DELIMITER - _LATE), form.timing)
    chips = matched_filter.listen(stream, origin, first, len(windows), form).reshape(-1)
    conjugates = windows.reshape(-1)
    for n in range(chips.size):
        conjugates[n] = chips[n].conjugate()
    return fields_of(lock), True


@stage
def _add_levels(spectra: Samples, length: int, levels: Floats) -> None:
    """For each run of windows and each whole offset. With the preamble's lock, a delimiter peaks at twice that."""
    for row in range(len(spectra)):
        spectrum = spectra[row]
        total = np.float32(0)
        for k in range(spectrum.size):
            total += power(spectrum[k])
        for column in range(levels.shape[1]):
            k = 2 * (levels.shape[1] // 2 - column)
            level = power(spectrum[k + length if k < 0 else k]) / (total / spectrum.size + 1e-30)
            for first in range(max(row - DELIMITER + 1, 0), min(row + 1, len(levels))):
                levels[first, column] += level


@stage
def _take_highest(levels: Floats) -> tuple[float, int, int]:
    best = np.float32(0)
    first = 0
    column = 0
    for row in range(len(levels)):
        for other in range(levels.shape[1]):
            if levels[row, other] > best:
                best = levels[row, other]
                first = row
                column = other
    levels[first, column] = 0
    return float(best), first, column


@kernel
def to_delimiter(
    stream: Samples, origin: int, lock: Lock, lead_in: Samples, form: Waveform, spectra: Samples, inverse: int
) -> tuple[LockFields, bool]:
    """The best of the likeliest whole offsets and starts, and whether there is any.

    `spectra` are those of the windows from `to_preamble`; `inverse` is that of the chirp rate, modulo N.
    """
    length = form.timing.length
    reach = int(MAX_OFFSET * length) + 1
    bin_width = 1 / (length * form.timing.samples_per_chip * lock.stretch)
    levels = np.zeros((len(spectra) - DELIMITER + 1, 2 * reach + 1), np.float32)
    _add_levels(spectra, length, levels)
    best = lock
    most = -1.0
    least = float(MIN_DELIMITER)
    for _ in range(_RIVALS):
        level, row, column = _take_highest(levels)
        if level <= least:
            break
        least = max(least, 0.6 * level)
        bins = column - reach
        moved = _later(lock, row - _LATE + _delay_of(bins, inverse, length) / length, form.timing)
        guess = Lock(moved.start, moved.stretch, moved.frequency + bins * bin_width, moved.sweep)
        rival, _, snrs = _lock_to(stream, origin, guess, lead_in, 0.1, form)
        evidence = tracking.total_evidence(snrs)
        if evidence > most:
            best = rival
            most = evidence
    return fields_of(best), most >= 0
