"""Where and when samples are louder than their noise. That only says where to look: a decoded header is the proof."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.ndimage

from mcrim_fast.dsp.pulse import ROLL_OFF
from mcrim_fast.support.arrays import AnyArray, Samples

_SLICE_CHIPS = 256  # of one spectrum, which is short against any frame
_CELL_BINS = (
    4  # that are added up at once, for speed. A signal of a twentieth of the bandwidth still has several cells.
)
_SPUR_CELLS = 9  # a steady line under half as wide is the radio's own, or a carrier
_NOISE_QUANTILE = 0.1  # of the band, since frames may fill most of it all the time
# The excess over the noise, times the root of the bins that it is measured in. Noise alone reaches about 10.
# Lower: noise is searched too. Higher: a frame needs more than about 0 dB to draw attention.
MIN_PROMINENCE = 14.0


def _powers(samples: Samples, cells: int, stride: int) -> AnyArray:
    size = cells * _CELL_BINS
    if samples.size < size:
        samples = np.pad(samples, (0, size - samples.size))
    slices = np.lib.stride_tricks.sliding_window_view(samples, size)[:: stride * size]
    window = (np.hanning(size) / size).astype(np.float32)
    bins = scipy.fft.fft(slices * window, overwrite_x=True)
    parts = bins.view(np.float32).reshape(len(slices), cells, -1)
    return np.asarray(np.einsum("ijk,ijk->ij", parts, parts) + np.finfo(np.float32).tiny)


class Spectra:
    """The power in one of every `stride` slices of the blocks, by slice and frequency."""

    def __init__(self, blocks: Sequence[Samples], chip_samples: float, stride: int) -> None:
        cells = scipy.fft.next_fast_len(math.ceil(_SLICE_CHIPS * chip_samples / _CELL_BINS))
        self._powers = np.concatenate([_powers(block, cells, stride) for block in blocks])
        steady = self._powers.mean(axis=0, dtype=float)
        surroundings = scipy.ndimage.median_filter(steady, _SPUR_CELLS, mode="wrap")
        self._powers *= np.minimum(surroundings / steady, 1)

    def _cells_in(self, chip_samples: float) -> int:
        share = min((1 + ROLL_OFF) / chip_samples, 1)
        return max(round(share * self._powers.shape[1]), 1)

    def levels(self, chip_samples: float) -> AnyArray:
        """Return the mean power in a channel of so many samples a chip, for each slice and each place."""
        return np.asarray(scipy.ndimage.uniform_filter1d(self._powers, self._cells_in(chip_samples), mode="wrap"))

    def prominence(self, peak: AnyArray, noise: AnyArray, chip_samples: float) -> float:
        """Return by how much the highest of these levels stands out."""
        ratios = peak.astype(float) / np.maximum(noise, np.finfo(np.float32).tiny)
        return float((ratios.max() - 1) * math.sqrt(self._cells_in(chip_samples) * _CELL_BINS))

    def strongest(self, chip_samples: float) -> float | None:
        """Return about where the strongest such signal lies, as a share of the sample rate, if any stands out."""
        levels = self.levels(chip_samples)
        peaks = levels.max(axis=1)
        noise = np.quantile(levels.mean(axis=0), _NOISE_QUANTILE)
        if self.prominence(peaks, noise, chip_samples) < MIN_PROMINENCE:
            return None
        # A slow chirp is narrow within one slice, so all the loud slices are needed to show its middle.
        profile = levels[peaks >= peaks.max() / 2].mean(axis=0)
        return float(scipy.fft.fftfreq(profile.size)[profile.argmax()])
