"""Carriers, FSK and all else that stays in a small part of the band.

Our slowest chirp is narrow too, for a moment. But chirps fill any bin for the same share of the time as they fill of
the band, and a *line* fills its bin all the time while a third of the band at most is as strong.
"""

import numpy as np

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels.frontend import interference
from mcrim_fast.kernels.frontend.interference import LASTING
from mcrim_fast.support.arrays import Floats, Indices, Samples

_SPILL = 6  # windows around a line that are cut too, since a modulated one comes and goes


class NarrowbandRemover:
    """Windows overlap by half, and span a quarter of a symbol of `symbol` chips, or 128 chips if that is more."""

    def __init__(self, symbol: int, samples_per_chip: int, fourier: Fourier) -> None:
        self._fourier = fourier
        self._band = max(128, symbol // 4)
        self._size = self._band * samples_per_chip
        self._signs = np.resize(np.array([1, -1], np.float32), self._size)  # these put 0 Hz in the middle
        self._window = (np.hanning(self._size + 1)[:-1] * self._signs).astype(np.complex64)

    def _lines(self, block: Samples, hop: int) -> tuple[Samples, Floats, Floats, Indices]:
        rows = np.arange(0, block.size - self._size + 1, hop)
        spectra = self._fourier.spectra(block, rows, self._window[None]).reshape(rows.size, -1)
        found = np.empty(spectra.shape, np.float32), np.empty(len(rows), np.float32), np.empty(len(rows), np.int64)
        interference.find_lines(spectra.view(np.float32), self._band, *found)
        return spectra, *found

    def remove(self, block: Samples) -> bool:
        """In place; whether there was anything."""
        hop = self._size // 2
        if self._lines(block, (LASTING // 2) * hop)[-1].max() < 2:  # any line shows in two of these sparser windows
            return False
        spectra, powers, floors, lasting = self._lines(block, hop)
        if lasting.max() < LASTING:
            return False
        reach = LASTING + _SPILL
        among = np.convolve(lasting >= LASTING, np.ones(reach + _SPILL))[reach - 1 :][: lasting.size] > 0
        interference.keep_excess(spectra.view(np.float32), powers, floors, among.view(np.uint8))
        excess = self._fourier.inverse(spectra) * (self._signs / np.float32(self._size))
        halves = block.reshape(-1, hop)
        halves[:-1] -= excess[:, :hop]
        halves[1:] -= excess[:, hop:]
        halves[0] = halves[-1] = 0  # no second window covers these
        return True
