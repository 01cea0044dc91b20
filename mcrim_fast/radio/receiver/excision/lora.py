"""LoRa of our bandwidth, at sf 7 to 12, either way up, at any offset and from any moment on.

In a short window LoRa is a few *pieces* of one chirp, which change frequency where a symbol ends or wraps around. Each
is found and subtracted on its own, so neither timing nor offset need be known. Some of our own chirps have nearly
LoRa's slope, and only a whole symbol's time tells them apart: a *burst* is left alone unless LoRa's slope fits it best.

Slopes are in cycles a chip².
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend import lora
from mcrim_fast.modem import Modem
from mcrim_fast.support.arrays import Floats, Indices, Samples

_LORA_SFS = range(7, 13)
_WINDOW_CHIPS = 2 ** _LORA_SFS[0]  # the shortest symbol, so that a window holds few pieces


class _OwnChirp(NamedTuple):
    stray_bins: float  # by which it strays from one of LoRa's chirps, over a window
    rate: int
    symbol_chips: int

    @property
    def slope(self) -> float:
        return self.rate / self.symbol_chips


class _LoRaChirp(NamedTuple):
    slope: float
    chirps: Samples  # of one window, up and down
    conjugates: Samples
    own_chirps: list[_OwnChirp]  # the nearest of ours, and then any others that could pass for it


class _Peaks(NamedTuple):
    """Each window's strongest bin, once it is dechirped."""

    places: Indices  # chirp·window_samples + bin
    snrs: Floats  # its power over the mean of the spectrum


@functools.lru_cache(maxsize=128)
def _chirp(slope: float, chips: int, samples_per_chip: int) -> Samples:
    time_chips = np.arange(chips * samples_per_chip) / samples_per_chip
    return np.asarray(np.exp(1j * np.pi * slope * time_chips**2), np.complex64)


def _lora_chirp(sf: int, modems: Sequence[Modem], samples_per_chip: int) -> _LoRaChirp:
    slope = 2.0**-sf
    chirps = np.array([_chirp(sign * slope, _WINDOW_CHIPS, samples_per_chip) for sign in (1, -1)])
    own = set()
    for modem in modems:
        for rate in range(modem.first_rate, modem.first_rate + modem.rates):
            rising_rate = min(rate, modem.length - rate)  # rate N - r is rate r upside down
            stray_bins = abs(rising_rate / modem.length - slope) * _WINDOW_CHIPS**2
            own.add(_OwnChirp(stray_bins, rising_rate, modem.length))
    nearest, *others = sorted(own)
    alike = [chirp for chirp in others if chirp.stray_bins < thresholds.MAX_ALIKE_BINS]
    return _LoRaChirp(slope, chirps, chirps.conj(), [nearest, *alike])


def _bursts(hits: Indices, energies: Floats) -> list[slice]:
    """Group the windows with a peak into runs of one level. The strongest, which drown the others, come first."""
    after_gap = np.diff(hits) > thresholds.MAX_BURST_GAP_WINDOWS + 1
    after_step = np.abs(np.diff(np.log(energies[hits]))) > np.log(thresholds.MAX_BURST_POWER_STEP)
    runs = np.split(hits, np.flatnonzero(after_gap | after_step) + 1)
    runs = [run for run in runs if run.size >= thresholds.MIN_BURST_WINDOWS]
    runs.sort(key=lambda run: -energies[run].mean())
    return [slice(run[0], run[-1] + 1) for run in runs]


class LoRaRemover:
    def __init__(self, modems: Sequence[Modem], samples_per_chip: int, fourier: Fourier) -> None:
        self._fourier = fourier
        self._samples_per_chip = samples_per_chip
        self._window_samples = _WINDOW_CHIPS * samples_per_chip
        self._lora_chirps = [_lora_chirp(sf, modems, samples_per_chip) for sf in _LORA_SFS]
        self._all_conjugates = np.concatenate([chirp.conjugates for chirp in self._lora_chirps])
        self._ours_change_slope = all(modem.rates > 1 for modem in modems)

    def remove(self, block: Samples) -> bool:
        """Remove any LoRa in place, and return whether there was any."""
        windows = block.reshape(-1, self._window_samples)
        removed = False
        for chirp in self._suspects(windows):
            peaks = self._peaks(windows, chirp.conjugates)
            hits = np.flatnonzero(peaks.snrs > thresholds.MIN_LORA_PEAK_SNR)
            for burst in _bursts(hits, np.vecdot(windows, windows).real):
                if not self._is_ours(block, burst, chirp, peaks):
                    removed |= self._subtract(windows[burst], chirp, peaks.places[burst])
        return removed

    def _suspects(self, windows: Samples) -> list[_LoRaChirp]:
        """Return the chirps that give a peak in a few of the windows."""
        first_probe = 3  # near the end of the block's shortest margin
        probes = windows[first_probe :: thresholds.LORA_PROBE_WINDOWS]
        peaks = self._peaks(probes, self._all_conjugates)
        numbers = peaks.places[peaks.snrs > thresholds.MIN_LORA_PEAK_SNR] // (2 * self._window_samples)
        return [self._lora_chirps[number] for number in dict.fromkeys(numbers.tolist())]

    def _peaks(self, windows: Samples, conjugates: Samples) -> _Peaks:
        windows = np.ascontiguousarray(windows)
        starts = np.arange(0, windows.size, self._window_samples)
        spectra = self._fourier.spectra(windows.reshape(-1), starts, conjugates).reshape(len(windows), -1)
        peaks = _Peaks(np.empty(len(windows), np.int64), np.empty(len(windows), np.float32))
        lora.find_peaks(spectra.view(np.float32), windows.view(np.float32), peaks.places, peaks.snrs)
        return peaks

    def _is_ours(self, block: Samples, burst: slice, chirp: _LoRaChirp, peaks: _Peaks) -> bool:
        """Return whether one of our slopes fits the burst better than LoRa's, around its clearest window."""
        if chirp.own_chirps[0].stray_bins > thresholds.MAX_ALIKE_BINS:
            return bool(np.median(peaks.snrs[burst]) < thresholds.MIN_LORA_MEDIAN_SNR)
        running_snrs = np.convolve(peaks.snrs[burst], np.ones(thresholds.MIN_BURST_WINDOWS), "same")
        clearest = burst.start + int(running_snrs.argmax())
        sign = -1 if peaks.places[clearest] >= self._window_samples else 1
        kurtosis = functools.cache(functools.partial(self._kurtosis, block, clearest * _WINDOW_CHIPS))
        # Symbols that are sent at several rates do not keep one slope for a whole block.
        is_too_steady = self._ours_change_slope and bool((peaks.snrs > thresholds.MIN_LORA_PEAK_SNR).all())
        benefit_of_doubt = -thresholds.KURTOSIS_MARGIN_SHARE if is_too_steady else thresholds.KURTOSIS_MARGIN_SHARE
        for own in chirp.own_chirps:
            ours = kurtosis(sign * own.slope, own.symbol_chips) * (1 + benefit_of_doubt) + thresholds.KURTOSIS_MARGIN
            theirs = kurtosis(sign * chirp.slope, own.symbol_chips)
            # A symbol of ours that spans several of LoRa's wins by far, unless the slopes are all but equal.
            stray_bins = own.stray_bins * (own.symbol_chips / _WINDOW_CHIPS) ** 2
            if is_too_steady or stray_bins > thresholds.MIN_DISTINCT_BINS:
                theirs *= own.rate**thresholds.KURTOSIS_RATE_EXPONENT
            if ours > theirs:
                return True
        return False

    def _kurtosis(self, block: Samples, centre_chips: int, slope: float, symbol_chips: int) -> float:
        """Return how peaked the spectra of a symbol's time are, around this centre, once dechirped at this slope."""
        block_chips = block.size // self._samples_per_chip
        size_chips = 1 << (symbol_chips.bit_length() - 1)
        span_chips = min(thresholds.KURTOSIS_SYMBOLS * size_chips, thresholds.MAX_KURTOSIS_CHIPS)
        span_chips = min(max(span_chips, 2 * size_chips), block_chips)
        first_chip = min(max(centre_chips - span_chips // 2, 0), block_chips - span_chips)
        start_chips = np.arange(first_chip, first_chip + span_chips - size_chips + 1, size_chips // 2)
        # Each phase of the samples is taken at the chip rate, where a chirp's wrap joins its two pieces.
        starts = start_chips[:, None] * self._samples_per_chip + np.arange(self._samples_per_chip)
        conjugate = _chirp(-slope, size_chips, 1)
        spectra = self._fourier.spectra(block, starts.ravel(), conjugate[None], self._samples_per_chip, 2)
        return lora.excess_kurtosis(spectra.view(np.float32).reshape(-1))

    def _subtract(self, windows: Samples, chirp: _LoRaChirp, places: Indices) -> bool:
        """Subtract pieces until they cover each window, and return whether that took any energy off."""
        nearest = chirp.own_chirps[0]
        our_extra_slope = 0.0
        if 1 < nearest.stray_bins < thresholds.MAX_ALIKE_BINS:  # within one bin, a window cannot tell the two apart
            our_extra_slope = (nearest.slope - chirp.slope) / self._samples_per_chip**2
        energies = np.vecdot(windows, windows).real
        lora_power = float(np.median(energies)) / self._window_samples
        rows = np.arange(len(windows))
        covered_samples = np.zeros(len(windows), np.int64)
        for _ in range(thresholds.MAX_PIECES):
            lora.subtract_pieces(windows, rows, chirp.chirps, places, lora_power, our_extra_slope, covered_samples)
            rows = np.flatnonzero(self._window_samples - covered_samples >= thresholds.MIN_PIECE_SAMPLES)
            if rows.size == 0:
                break
            places = self._peaks(windows[rows], chirp.conjugates).places
        return bool(np.vecdot(windows, windows).real.sum() < energies.sum())
