"""LoRa of our bandwidth, at sf 7 to 12, either way up, at any offset and from any moment on.

In a short window LoRa is a few pieces of one chirp, which change frequency where a symbol ends or wraps around. Each is
found and subtracted on its own, so neither timing nor offset need be known. Some of our own chirps have nearly LoRa's
slope, and only a whole symbol's time tells them apart: a stretch is left alone unless LoRa's slope fits it best.
"""

import functools
from collections.abc import Sequence

import numpy as np

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels.frontend import interference
from mcrim_fast.modem import Modem
from mcrim_fast.support.arrays import Floats, Indices, Samples

_SLOPES = [2.0**-sf for sf in range(7, 13)]  # turns a chip²
_WINDOW = 128  # chips
_PROBE_EVERY = 16  # windows; the shortest LoRa frame has 20
_HIT = 20  # a peak over the mean of its spectrum
_MIN_HITS, _MAX_GAP = 6, 3  # windows of one stretch
_ALIKE = 20  # bins of a window by which one of our chirps may stray from LoRa's and still pass for it
_MARGIN, _DOUBT = 0.012, 0.3  # the share, and the peakedness, by which LoRa's slope must win
_SPAN = 24 * _WINDOW  # chips that are compared: 14 symbols, but no more than this or two symbols
_STEP = 4  # a change of power that ends a stretch
_MAX_PIECES = 6  # in a window


@functools.lru_cache(maxsize=128)
def _chirp(slope: float, chips: int, samples_per_chip: int) -> Samples:
    time = np.arange(chips * samples_per_chip) / samples_per_chip
    return np.asarray(np.exp(1j * np.pi * slope * time**2), np.complex64)


def _peaks(windows: Samples, conjugates: Samples, fourier: Fourier) -> tuple[Indices, Floats]:
    """Each window's strongest chirp·size + bin, and its power over the mean."""
    windows, starts = np.ascontiguousarray(windows), np.arange(0, windows.size, windows.shape[1])
    spectra = fourier.spectra(windows.reshape(-1), starts, conjugates).reshape(len(windows), -1)
    peaks = np.empty(len(windows), np.int64)
    heights = np.empty(len(windows), np.float32)
    interference.strongest(spectra.view(np.float32), windows.view(np.float32), peaks, heights)
    return peaks, heights


def _stretches(hits: Indices, energies: Floats) -> list[slice]:
    """Runs of windows at one level, the strongest first, since those drown their neighbours' evidence."""
    steps = np.abs(np.diff(np.log(energies[hits])))
    runs = np.split(hits, np.flatnonzero((np.diff(hits) > _MAX_GAP + 1) | (steps > np.log(_STEP))) + 1)
    runs = sorted((run for run in runs if run.size >= _MIN_HITS), key=lambda run: -energies[run].mean())
    return [slice(max(run[0] - 2, 0), run[-1] + 3) for run in runs]


class LoRaRemover:
    def __init__(self, modems: Sequence[Modem], samples_per_chip: int, fourier: Fourier) -> None:
        self._fourier = fourier
        self._oversampling = samples_per_chip
        self._size = _WINDOW * samples_per_chip
        self._chirps = np.array(
            [[_chirp(way * slope, _WINDOW, samples_per_chip) for way in (1, -1)] for slope in _SLOPES]
        )
        self._conjugates = self._chirps.conj()
        self._several_rates = all(modem.rates > 1 for modem in modems)
        ours = {
            (min(rate, modem.length - rate), modem.length)
            for modem in modems
            for rate in range(modem.first_rate, modem.first_rate + modem.rates)
        }
        nearest = [sorted((abs(r / n - slope) * _WINDOW**2, r, n) for r, n in ours) for slope in _SLOPES]
        self._alike = [rates[:1] + [rate for rate in rates[1:] if rate[0] < _ALIKE] for rates in nearest]

    def remove(self, block: Samples) -> bool:
        """In place; whether there was anything."""
        windows = block.reshape(-1, self._size)
        removed = False
        peaks, heights = _peaks(windows[3::_PROBE_EVERY], self._conjugates.reshape(-1, self._size), self._fourier)
        for number in dict.fromkeys((peaks[heights > _HIT] // (2 * self._size)).tolist()):
            peaks, heights = _peaks(windows, self._conjugates[number], self._fourier)
            for stretch in _stretches(np.flatnonzero(heights > _HIT), np.vecdot(windows, windows).real):
                if not self._is_ours(block, stretch, number, peaks, heights):
                    removed |= self._subtract(windows[stretch], number, peaks[stretch])
        return removed

    def _is_ours(self, block: Samples, stretch: slice, number: int, peaks: Indices, heights: Floats) -> bool:
        """Whether one of our slopes makes the spectra of a symbol's time more peaked, around the clearest window."""
        if self._alike[number][0][0] > _ALIKE:
            return bool(np.median(heights[stretch]) < 2 * _HIT)
        clearest = stretch.start + int(np.convolve(heights[stretch], np.ones(_MIN_HITS), "same").argmax())
        way = -1 if peaks[clearest] >= self._size else 1
        total = block.size // self._oversampling

        @functools.cache
        def peakedness(slope: float, length: int) -> float:
            size = 1 << length.bit_length() - 1
            span = min(max(2 * size, min(_SPAN, 14 * size)), total)
            first = min(max(clearest * _WINDOW - span // 2, 0), total - span)
            # Each phase of the samples, at the chip rate, where a chirp's wrap joins its two pieces.
            starts = np.arange(first, first + span - size + 1, size // 2)[:, None] * self._oversampling
            starts = (starts + np.arange(self._oversampling)).ravel()
            chirp = _chirp(-way * slope, size, 1)
            spectra = self._fourier.spectra(block, starts, chirp[None], self._oversampling, 2)
            return interference.peakedness(spectra.view(np.float32).reshape(-1))

        # Symbols that are sent at several rates do not keep one slope for a whole block.
        filled = self._several_rates and bool((heights > _HIT).all())
        for misfit, rate, length in self._alike[number]:
            # A symbol of ours that spans several of LoRa's wins by far, unless the slopes are all but equal.
            lead = rate**0.1 if filled or misfit * (length / _WINDOW) ** 2 > 4 else 1
            ours = peakedness(rate / length, length) * (1 - _MARGIN if filled else 1 + _MARGIN) + _DOUBT
            if ours > lead * peakedness(_SLOPES[number], length):
                return True
        return False

    def _subtract(self, windows: Samples, number: int, peaks: Indices) -> bool:
        chirps = self._chirps[number]
        (misfit, rate, length) = self._alike[number][0]
        bend = (rate / length - _SLOPES[number]) / self._oversampling**2 if 1 < misfit < _ALIKE else 0.0
        energies = np.vecdot(windows, windows).real
        usual = float(np.median(energies)) / self._size
        rows = np.arange(len(windows))
        covered = np.zeros(len(windows), np.int64)
        for _ in range(_MAX_PIECES):
            interference.take_pieces(windows, rows, chirps, peaks, usual, bend, covered)
            if not (rows := np.flatnonzero(covered < self._size - 3)).size:
                break
            peaks, _ = _peaks(windows[rows], self._conjugates[number], self._fourier)
        return bool(np.vecdot(windows, windows).real.sum() < energies.sum())
