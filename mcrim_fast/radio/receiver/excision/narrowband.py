"""Carriers, FSK and all else that stays in a small part of the band.

Our slowest chirp is narrow too, for a moment. But chirps fill any bin for the same share of the time as they fill of
the band, and a *line* fills its bin all the time, while only a small part of the band is as strong.
"""

from typing import NamedTuple

import numpy as np

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend import narrowband
from mcrim_fast.support.arrays import Bytes, Floats, Indices, Samples


class _Spectrogram(NamedTuple):
    spectra: Samples
    powers: Floats
    floors: Floats
    line_ages: Indices  # in windows


def _around_lines(line_ages: Indices) -> Bytes:
    """Flag the windows of each line, from before it began to count until after it was last seen."""
    guard = thresholds.LINE_GUARD_WINDOWS
    before = thresholds.MIN_LINE_WINDOWS + guard
    lines_nearby = np.convolve(line_ages >= thresholds.MIN_LINE_WINDOWS, np.ones(before + guard))
    is_near = lines_nearby[before - 1 :][: line_ages.size] > 0
    return is_near.view(np.uint8)


class NarrowbandRemover:
    """Cuts lines out of Hann windows that overlap by half, and adds the windows up again."""

    def __init__(self, symbol_chips: int, samples_per_chip: int, fourier: Fourier) -> None:
        self._fourier = fourier
        window_chips = int(symbol_chips * thresholds.LINE_WINDOW_SYMBOLS)
        self._band_bins = max(window_chips, thresholds.MIN_LINE_WINDOW_CHIPS)
        self._window_samples = self._band_bins * samples_per_chip
        self._signs = np.resize(np.array([1, -1], np.float32), self._window_samples)  # these put 0 Hz in the middle
        self._taper = (np.hanning(self._window_samples + 1)[:-1] * self._signs).astype(np.complex64)

    def _analyse(self, block: Samples, hop_samples: int) -> _Spectrogram:
        starts = np.arange(0, block.size - self._window_samples + 1, hop_samples)
        spectra = self._fourier.spectra(block, starts, self._taper[None]).reshape(starts.size, -1)
        powers = np.empty(spectra.shape, np.float32)
        floors = np.empty(starts.size, np.float32)
        line_ages = np.empty(starts.size, np.int64)
        narrowband.find_lines(spectra.view(np.float32), self._band_bins, powers, floors, line_ages)
        return _Spectrogram(spectra, powers, floors, line_ages)

    def without_lines(self, block: Samples) -> Samples | None:
        """Return a copy of the block with its lines cut out, or None if it has none."""
        hop_samples = self._window_samples // 2
        sparse = self._analyse(block, thresholds.MIN_LINE_WINDOWS // 2 * hop_samples)
        if sparse.line_ages.max() < 2:  # any line would show in two of these windows
            return None
        spectra, powers, floors, line_ages = self._analyse(block, hop_samples)
        if line_ages.max() < thresholds.MIN_LINE_WINDOWS:
            return None
        narrowband.keep_excess(spectra.view(np.float32), powers, floors, _around_lines(line_ages))
        excess = self._fourier.inverse(spectra) * (self._signs / np.float32(self._window_samples))
        halves = block.reshape(-1, hop_samples).copy()
        halves[:-1] -= excess[:, :hop_samples]
        halves[1:] -= excess[:, hop_samples:]
        halves[0] = halves[-1] = 0  # no second window covers these
        return halves.reshape(-1)
