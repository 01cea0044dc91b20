"""Frames whose carrier is out of range.

A chirp that is half the bandwidth off, or all of it, matches itself at another delay. So such a frame still gives a
lock, at a wrong carrier. Only a part of its band passes the matched filter there, and that gives it away.
"""

import numpy as np

from mcrim_fast.support.arrays import Samples

# Limits on the share of a lead-in's correlation that lies in the emptiest half of the band. A true lock has 0.4 to 0.5,
# and less only under long echoes. Higher limits hide unread frames; lower ones show aliases, at a wrong carrier.
MIN_SHARE_WITHOUT_HEADER = 0.38  # most aliases have under 0.2, and a few at sf 6 and 7 reach 0.37
MIN_SHARE_WITH_HEADER = 0.08  # only an alias a whole bandwidth off reads a header, and it has about 0
_BAND_PARTS = 8  # the emptiest half may begin at any of these


def emptiest_share(heard: Samples, sent: Samples) -> float:
    """From the (symbols, N) chips of a lead-in. Each symbol counts with its own gain, which may move."""
    cross_spectra = np.fft.fft(heard.astype(complex)) * np.fft.fft(sent).conj()
    gains = cross_spectra.sum(axis=1)
    by_bin = (gains.conj() @ cross_spectra).real
    parts = np.array([part.sum() for part in np.array_split(by_bin, _BAND_PARTS)])
    halves = [np.roll(parts, -first)[: _BAND_PARTS // 2].sum() for first in range(_BAND_PARTS)]
    return float(min(halves) / parts.sum())


def is_alias(heard: Samples, sent: Samples, has_header: bool) -> bool:
    return emptiest_share(heard, sent) < (MIN_SHARE_WITH_HEADER if has_header else MIN_SHARE_WITHOUT_HEADER)
