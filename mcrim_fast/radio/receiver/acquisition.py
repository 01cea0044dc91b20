"""Acquisition: from a candidate to a frame with its true start and carrier, or to the reason why it is none."""

import cmath
import functools
import math
import statistics
import warnings
from collections.abc import Sequence

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync import acquisition
from mcrim_fast.kernels.sync.estimate import SyncEstimate, unpacked
from mcrim_fast.kernels.sync.lead_in import DELIMITER_SYMBOLS, LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.modem import Modem, has_own_detector, tables
from mcrim_fast.modem.engines import Dechirper
from mcrim_fast.radio.frame import Framing
from mcrim_fast.radio.ldpc_frame import LdpcFraming, has_room_for_letters
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.radio.receiver.ldpc_decoding import LdpcDecoder
from mcrim_fast.radio.receiver.residual import Residual
from mcrim_fast.radio.receiver.rs_decoding import RsDecoder
from mcrim_fast.radio.receiver.stats import Outcome
from mcrim_fast.radio.rs_frame import RsFraming
from mcrim_fast.support.arrays import Floats, Samples

_TILE_BINS = 16  # the engines write whole tiles; bins past N repeat the first ones
_EDGE_BINS = 3  # past the range, where the delimiter is still sought, and the preamble's fit may add a part of a bin
_DECODERS: dict[str, type[FrameDecoder]] = {RsFraming.code: RsDecoder, LdpcFraming.code: LdpcDecoder}


class Acquirer:
    """Acquires one user's frames, of any code. It keeps nothing of a stream, so channels can share it."""

    def __init__(self, user: int, modem: Modem) -> None:
        self.user = user
        self.modem = modem
        self.framings: list[Framing] = [RsFraming(modem)]
        if has_room_for_letters(modem):
            self.framings.append(LdpcFraming(modem))
        self.inverse_rate = pow(modem.first_rate, -1, modem.length)
        self._bins = -(-modem.length // _TILE_BINS) * _TILE_BINS

    @functools.cached_property
    def _lead_ins(self) -> Samples:
        return np.stack([framing.lead_in for framing in self.framings])

    @functools.cached_property
    def _dechirper(self) -> Dechirper:
        modem = self.modem
        rates = range(modem.first_rate, modem.first_rate + 1)
        return Dechirper(tables.zadoff_chu(modem.length, rates, self._bins, modem.length), self._bins, modem.engine)

    def acquire(self, residual: Residual, rough: SyncEstimate) -> FrameDecoder | Outcome:
        found = self.synchronise(residual, rough)
        if isinstance(found, Outcome):
            return found
        framing, sync = found
        frame = _DECODERS[framing.code](residual, self.user, framing, sync)
        if not has_lead_in(frame):
            return Outcome.WEAK_LEAD_IN
        offset_bins = abs(sync.cfo_per_sample) * residual.symbol_samples
        max_offset_bins = thresholds.MAX_CFO_BANDWIDTHS * residual.symbol_chips + _EDGE_BINS
        if offset_bins > max_offset_bins:
            return Outcome.OUT_OF_RANGE
        if isinstance(framing, LdpcFraming) and has_own_detector(self.modem):
            cause = "it is decoded from likelihoods, and the modem's own detector gives none"
            warnings.warn(f"an LDPC frame was passed over, as {cause}; send with code='rs'", stacklevel=1)
            return Outcome.OTHER_CODE
        return frame

    def synchronise(self, residual: Residual, rough: SyncEstimate) -> tuple[Framing, SyncEstimate] | Outcome:
        """Return the code and the estimate that fit the whole lead-in, from a `rough` one that fits the preamble."""
        stream = residual.buffer.samples
        origin = residual.buffer.first
        lead_ins = self._lead_ins
        form = residual.waveform
        windows = np.empty((acquisition.DELIMITER_WINDOWS, residual.symbol_chips), np.complex64)
        fitted = acquisition.fit_preamble(stream, origin, rough, lead_ins[0], form, windows)
        if not fitted.size:
            return Outcome.NO_PREAMBLE
        spectra = np.empty((len(windows), self._bins), np.complex64)
        self._dechirper.spectrum(windows, spectra)
        fitted = acquisition.fit_delimiter(
            stream, origin, unpacked(fitted), lead_ins, form, spectra, self.modem.first_rate, self.inverse_rate
        )
        return (self.framings[int(fitted[0])], unpacked(fitted[1:])) if fitted.size else Outcome.NO_DELIMITER


def has_lead_in(frame: FrameDecoder) -> bool:
    """Return whether the frame's first symbols, as they were last measured, pass for a lead-in."""
    lead_in = slice(LEAD_IN_SYMBOLS)
    return _has_all_parts(frame.snrs[lead_in].tolist()) or _is_in_phase(
        frame.gains[lead_in], frame.noise_powers[lead_in]
    )


def _has_all_parts(snrs: Sequence[float]) -> bool:
    """Return whether a lead-in whose symbols have these SNRs has a preamble, a sync word and a delimiter."""
    preamble = snrs[:PREAMBLE_SYMBOLS]
    capped_preamble_snr = sum(min(snr, thresholds.PREAMBLE_SNR_CAP) for snr in preamble)
    sync_word_snr = sum(snrs[PREAMBLE_SYMBOLS:-DELIMITER_SYMBOLS])
    delimiter_snr = sum(snrs[-DELIMITER_SYMBOLS:])
    # The delimiter is the best of hundreds of hypotheses, so a weak one must also be in proportion to the preamble.
    min_delimiter_snr = max(thresholds.MIN_DELIMITER_SHARE * sum(preamble), thresholds.MIN_DELIMITER_SNR)
    min_delimiter_snr = min(min_delimiter_snr, thresholds.CERTAIN_DELIMITER_SNR)
    return (
        capped_preamble_snr >= thresholds.MIN_PREAMBLE_SNR
        and sync_word_snr >= thresholds.MIN_SYNC_WORD_SNR
        and delimiter_snr >= min_delimiter_snr
    )


def _is_in_phase(gains: Samples, noise_powers: Floats) -> bool:
    """Return whether the rest of a lead-in goes on as its preamble began. That shows where single symbols hardly do."""
    preamble_gain = sum(gains[:PREAMBLE_SYMBOLS].tolist()) / PREAMBLE_SYMBOLS
    rotation = cmath.rect(1, -cmath.phase(preamble_gain))
    amplitudes = [(gain * rotation).real for gain in gains.tolist()]
    noises = noise_powers.tolist()
    later = slice(PREAMBLE_SYMBOLS, None)
    min_snrs = (
        (slice(PREAMBLE_SYMBOLS), thresholds.MIN_COHERENT_PREAMBLE_SNR),
        (later, thresholds.MIN_IN_PHASE_SNR),
        (slice(PREAMBLE_SYMBOLS, -DELIMITER_SYMBOLS), thresholds.MIN_IN_PHASE_SYNC_WORD_SNR),
    )
    has_parts = all(sum(amplitudes[part]) > math.sqrt(min_snr * sum(noises[part])) for part, min_snr in min_snrs)
    return has_parts and statistics.fmean(amplitudes[later]) >= thresholds.MIN_IN_PHASE_SHARE * abs(preamble_gain)


def is_confirmed(frame: FrameDecoder) -> bool:
    """Return whether a frame that has ended was a frame at all: it has a header, or a lead-in with hardly a gap.

    Other chirps can pass for a lead-in, but not for all of it, and not once they have been subtracted.
    """
    if frame.has_header:
        return True
    is_missing = frame.snrs[:LEAD_IN_SYMBOLS] <= thresholds.MIN_SYMBOL_SNR
    if is_missing[PREAMBLE_SYMBOLS:].any():
        return False
    return bool(is_missing.sum() <= thresholds.MAX_MISSING_PREAMBLE_SYMBOLS)
