"""Acquisition: from a candidate to a frame with its true start and carrier, or to the reason why it is none."""

import functools
from collections.abc import Sequence

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync import acquisition
from mcrim_fast.kernels.sync.estimate import SyncEstimate, unpacked
from mcrim_fast.kernels.sync.lead_in import DELIMITER_SYMBOLS, LEAD_IN_SYMBOLS, PREAMBLE_SYMBOLS
from mcrim_fast.modem import tables
from mcrim_fast.modem.engines import Dechirper
from mcrim_fast.radio.frame import Framing
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.radio.receiver.residual import Residual
from mcrim_fast.radio.receiver.stats import Outcome

_TILE_BINS = 16  # the engines write whole tiles; bins past N repeat the first ones
_EDGE_BINS = 3  # past the range, where the delimiter is still sought, and the preamble's fit may add a part of a bin


class Acquirer:
    """Acquires one user's frames. It keeps nothing of a stream, so channels can share it."""

    def __init__(self, user: int, framing: Framing) -> None:
        self.user = user
        self.framing = framing
        self.inverse_rate = pow(framing.modem.first_rate, -1, framing.modem.length)
        self._bins = -(-framing.modem.length // _TILE_BINS) * _TILE_BINS

    @functools.cached_property
    def _dechirper(self) -> Dechirper:
        modem = self.framing.modem
        rates = range(modem.first_rate, modem.first_rate + 1)
        return Dechirper(tables.zadoff_chu(modem.length, rates, self._bins, modem.length), self._bins, modem.engine)

    def acquire(self, residual: Residual, rough: SyncEstimate) -> FrameDecoder | Outcome:
        sync = self.synchronise(residual, rough)
        if isinstance(sync, Outcome):
            return sync
        frame = FrameDecoder(residual, self.user, self.framing, sync)
        if not has_all_parts(frame.snrs.tolist()):
            return Outcome.WEAK_LEAD_IN
        offset_bins = abs(sync.cfo_per_sample) * residual.symbol_samples
        max_offset_bins = thresholds.MAX_CFO_BANDWIDTHS * residual.symbol_chips + _EDGE_BINS
        return frame if offset_bins <= max_offset_bins else Outcome.OUT_OF_RANGE

    def synchronise(self, residual: Residual, rough: SyncEstimate) -> SyncEstimate | Outcome:
        """Return the estimate that fits the whole lead-in, from a `rough` one that fits the preamble alone."""
        stream = residual.buffer.samples
        origin = residual.buffer.first
        lead_in = self.framing.lead_in
        form = residual.waveform
        windows = np.empty((acquisition.DELIMITER_WINDOWS, residual.symbol_chips), np.complex64)
        fitted = acquisition.fit_preamble(stream, origin, rough, lead_in, form, windows)
        if not fitted.size:
            return Outcome.NO_PREAMBLE
        spectra = np.empty((len(windows), self._bins), np.complex64)
        self._dechirper.spectrum(windows, spectra)
        fitted = acquisition.fit_delimiter(
            stream, origin, unpacked(fitted), lead_in, form, spectra, self.framing.modem.first_rate, self.inverse_rate
        )
        return unpacked(fitted) if fitted.size else Outcome.NO_DELIMITER


def has_all_parts(snrs: Sequence[float]) -> bool:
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
