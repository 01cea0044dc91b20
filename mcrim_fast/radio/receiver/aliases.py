"""Frames whose carrier is out of range.

A chirp that is half the bandwidth off, or all of it, matches itself at another delay. So such a frame is still
acquired, at a wrong carrier: an *alias*. Only a part of its band passes the matched filter there, which gives it away.
"""

from collections.abc import Iterable

import numpy as np

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.radio.receiver import duplicates
from mcrim_fast.radio.receiver.decoding import FrameDecoder
from mcrim_fast.support.arrays import Samples

_BAND_PARTS = 8  # the emptiest half may begin at any of these


def _emptiest_share(received: Samples, sent: Samples) -> float:
    """Return the share of a lead-in's correlation that lies in the emptiest half of the band."""
    cross_spectra = np.fft.fft(received.astype(complex)) * np.fft.fft(sent).conj()
    gains = cross_spectra.sum(axis=1)  # each symbol counts with its own gain, since that may move
    by_bin = (gains.conj() @ cross_spectra).real
    parts = np.array([part.sum() for part in np.array_split(by_bin, _BAND_PARTS)])
    halves = [np.roll(parts, -first)[: _BAND_PARTS // 2].sum() for first in range(_BAND_PARTS)]
    return float(min(halves) / parts.sum())


def _is_alias(frame: FrameDecoder) -> bool:
    if frame.is_decoded:
        return False
    min_share = thresholds.MIN_BAND_SHARE_WITH_HEADER if frame.has_header else thresholds.MIN_BAND_SHARE
    return _emptiest_share(frame.received_lead_in, frame.framing.lead_in) < min_share


def is_a_bandwidth_off(frame: FrameDecoder) -> bool:
    """Return whether the carrier lies a bandwidth from its estimate. The chips are the same there, but stronger."""
    residual = frame.residual
    lead_in = frame.framing.lead_in
    # A frame that fills only a part of the band also matches one chip later. That is quick to see.
    late_gains = np.vecdot(lead_in[:, :-1], frame.received_lead_in[:, 1:])
    lead_in_energy = LEAD_IN_SYMBOLS * residual.symbol_chips * frame.amplitude**2
    is_narrow = np.vdot(late_gains, late_gains).real > thresholds.MIN_ALIAS_LATE_SHARE * lead_in_energy
    if not is_narrow or residual.samples_per_chip == 1:  # at one sample a chip, the two carriers are one
        return False
    own = frame.acquired_sync
    away = own._replace(cfo_per_sample=own.cfo_per_sample + 1 / residual.samples_per_chip)
    with frame.added_back():
        chips = np.array([residual.receive(sync, LEAD_IN_SYMBOLS) for sync in (own, away)])
    own_match, away_match = np.sum(np.abs(np.vecdot(lead_in, chips)) ** 2, axis=1, dtype=float)
    own_energy, away_energy = np.sum(np.abs(chips) ** 2, axis=(1, 2), dtype=float)
    # A strong signal beside the channel matches by chance, but only with a small share of its energy.
    return bool(away_match > own_match and away_match * own_energy > own_match * away_energy)


def is_out_of_range(frame: FrameDecoder, others: Iterable[FrameDecoder]) -> bool:
    """Return whether a frame is an alias."""
    if frame.is_decoded:  # a band with a gap may be the work of echoes, so that is not enough to drop a good packet
        return is_a_bandwidth_off(frame)
    if frame.has_header:
        return _is_alias(frame)
    # Subtracting an alias fills the whole band, so what is found beside one does not give itself away.
    return any(map(_is_alias, [frame, *duplicates.neighbours(frame, others)]))
