"""One user's symbols, in any number of collisions. `stream` holds what is left of the received samples."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.kernels.sic import k_phase
from mcrim_fast.modem import Modem, core_of, has_own_detector
from mcrim_fast.modem.own_detector import OwnDetector
from mcrim_fast.support.arrays import Indices, Samples

_CHUNK_SAMPLES = 1 << 17  # 1 MiB of complex64, for each thread's cache


def batch_size(samples: int) -> int:
    """Return how many symbols of this length to take at once, so that their windows stay in each thread's cache."""
    unit = 2 * threads.GRAIN  # the widest SIMD batch
    units = max(1, _CHUNK_SAMPLES // (samples * unit))
    return units * unit * threads.available()


class Track:
    """Symbol s starts at offsets[s] of the stream, in collision frames[s]."""

    def __init__(self, modem: Modem, offsets: Indices, frames: Indices) -> None:
        self.modem = modem
        self.offsets = offsets
        self.frames = frames
        self.indices = np.zeros((offsets.size, modem.tones), np.int64)
        self.everything = np.arange(offsets.size)
        self._core = core_of(modem)
        self._detector = OwnDetector(modem) if has_own_detector(modem) else self._core
        self._scale = modem.length**-0.5

    def _windows(self, stream: Samples, rows: Indices) -> Iterator[tuple[slice, Samples]]:
        """Yields parts of `rows`, each with a copy of its symbols' samples."""
        samples = self.modem.samples_per_symbol
        # Overlapping rows, as `sliding_window_view` gives at ten times the cost.
        shape = (max(stream.size - samples + 1, 0), samples)
        windows = np.ndarray(shape, stream.dtype, stream, 0, (stream.itemsize, stream.itemsize))
        step = batch_size(samples)
        for start in range(0, rows.size, step):
            part = slice(start, start + step)
            yield part, windows[self.offsets[rows[part]]]

    def detect(self, stream: Samples) -> None:
        for part, windows in self._windows(stream, self.everything):
            self.indices[part] = self._detector.detect(windows)

    def find_peaks(self, stream: Samples, rows: Indices) -> Samples:
        """Decide these rows with the modem's detector. Return Y at the chosen indices."""
        values = np.empty((rows.size, self.modem.tones), np.complex64)
        for part, windows in self._windows(stream, rows):
            self.indices[rows[part]], values[part] = self._detector.peaks(windows)
        return values

    def cancel_by_phase(self, stream: Samples, rows: Indices, values: Samples, phases: int) -> None:
        """Subtract these rows by K-phase cancellation, with K = `phases`. `values` are their Y, from `find_peaks`."""
        samples = self.modem.samples_per_symbol
        beta = 2 * (1 - math.cos(math.pi / phases))  # the share of the energy that a phase error of π/K leaves
        cost_ns = samples * self.modem.tones / 2
        threads.run(
            k_phase.cancel_by_phase,
            rows.size,
            cost_ns,
            self.indices[rows],
            values,
            _phasors(phases),
            beta,
            self._core.likelihood.overlaps,
            self._core.tones,
            self._scale,
            samples,
            self.offsets[rows],
            stream,
        )


@functools.lru_cache(maxsize=4)
def _phasors(phases: int) -> Samples:
    return np.exp(2j * np.pi * np.arange(phases) / phases).astype(np.complex64)
