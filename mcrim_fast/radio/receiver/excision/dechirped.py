"""A block in windows, dechirped at one slope, in cycles a sample².

A window's *region* reaches half a window further to each side, and both are named by the region's first sample.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.dsp.fourier import Fourier
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend import pieces
from mcrim_fast.support.arrays import Doubles, Indices, Samples

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Channel(NamedTuple):
    """How a channel is sampled, and what computes its spectra."""

    samples_per_chip: int
    fourier: Fourier

    @property
    def has_edge(self) -> bool:
        """At one sample a chip there is no filter, and a chirp that leaves at one end goes on at the other."""
        return self.samples_per_chip > 1

    @property
    def flat_cycles(self) -> float:
        return thresholds.FLAT_CYCLES if self.has_edge else math.inf

    def window_for(self, slope: float, max_samples: int = thresholds.MAX_WINDOW_SAMPLES) -> int:
        """Return the samples in which a sweep of this slope crosses our band, as a power of two."""
        min_cycles = thresholds.MIN_WINDOW_BANDWIDTHS / self.samples_per_chip
        samples = thresholds.MIN_WINDOW_SAMPLES
        while samples < max_samples and samples * abs(slope) < min_cycles:
            samples *= 2
        return samples


def uneven_places(count: int) -> Doubles:
    """Return ascending places from 0 to 1, spread so that nothing periodic can hide between them."""
    numbers = np.arange(count)
    return np.asarray((numbers + numbers * _GOLDEN_RATIO % 1) / count)


@functools.cache
def window_starts(block_samples: int, window_samples: int, max_count: int | None = None) -> Indices:
    """Return all of a block's windows, or so many of them."""
    starts = np.arange(0, block_samples - 2 * window_samples + 1, window_samples)
    if max_count is None or starts.size <= max_count:
        return starts
    return np.unique(starts[(uneven_places(max_count) * starts.size).astype(np.int64)])


class Dechirped:
    def __init__(self, block: Samples, slope: float, window_samples: int, channel: Channel) -> None:
        self.block = block
        self.slope = slope
        self.window_samples = window_samples
        self.channel = channel
        self.conjugates = pieces.conjugate_chirps(slope, 2 * window_samples)
        self._tapers = self.conjugates[:, window_samples // 2 : 3 * window_samples // 2].copy()

    def peaks(self, starts: Indices, mirrored_too: bool, min_snr: float = 0) -> Indices:
        """Return each window's strongest chirp·window_samples + bin, or -1 unless it exceeds this SNR."""
        tapers = self._tapers if mirrored_too else self._tapers[:1]
        spectra = self.channel.fourier.spectra(self.block[self.window_samples // 2 :], starts, tapers)
        peaks = np.empty(starts.size, np.int64)
        pieces.find_peaks(spectra.reshape(starts.size, -1).view(np.float32), float(min_snr), peaks)
        return peaks

    def hits(self, starts: Indices, mirrored_too: bool) -> Indices:
        """Return the `peaks`, with -1 for each that is not clear."""
        min_snr = thresholds.MIN_HIT_RATIO * math.sqrt(self.window_samples)
        return self.peaks(starts, mirrored_too, min_snr)
