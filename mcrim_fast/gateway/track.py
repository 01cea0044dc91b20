"""One user's symbols, in any number of collisions. `stream` holds what is left of the received samples."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from mcrim_fast.jit import threads
from mcrim_fast.kernels.sic import k_phase
from mcrim_fast.modem import Modem, core_of
from mcrim_fast.support.arrays import Indices, Samples

_CHUNK_SAMPLES = 1 << 17


def batch_size(samples: int) -> int:
    """Symbols whose windows stay in the cache of each thread."""
    return max(1, _CHUNK_SAMPLES // (samples * 2 * threads.GRAIN)) * 2 * threads.GRAIN * threads.available()


class Track:
    """Symbol s starts at offsets[s] of the stream, in collision frames[s]."""

    def __init__(self, modem: Modem, offsets: Indices, frames: Indices) -> None:
        self.modem = modem
        self.offsets = offsets
        self.frames = frames
        self.indices = np.zeros((offsets.size, modem.tones), np.int64)
        self.everything = np.arange(offsets.size)
        self._core = core_of(modem)
        self._scale = modem.length**-0.5

    def _lifted(self, stream: Samples, rows: Indices) -> Iterator[tuple[slice, Samples]]:
        """Parts of `rows`, with their windows."""
        samples = self.modem.samples_per_symbol
        # Overlapping rows, as `sliding_window_view` gives at ten times the cost.
        windows = np.ndarray((max(stream.size - samples + 1, 0), samples), stream.dtype, stream, 0, (8, 8))
        step = batch_size(samples)
        for part in (slice(start, start + step) for start in range(0, rows.size, step)):
            yield part, windows[self.offsets[rows[part]]]

    def detect(self, stream: Samples) -> None:
        for part, windows in self._lifted(stream, self.everything):
            self.indices[part] = self._core.detect(windows)

    def find_peaks(self, stream: Samples, rows: Indices) -> Samples:
        """Decide these rows with the modem's detector; returns Y at the chosen indices."""
        values = np.empty((rows.size, self.modem.tones), np.complex64)
        for part, windows in self._lifted(stream, rows):
            self.indices[rows[part]], values[part] = self._core.peaks(windows)
        return values

    def cancel_by_phase(self, stream: Samples, rows: Indices, values: Samples, phases: int) -> None:
        modem = self.modem
        beta = 2 * (1 - math.cos(math.pi / phases))
        tables = (
            _phasors(phases),
            beta,
            self._core.likelihood.overlaps,
            self._core.tones,
            self._scale,
            modem.samples_per_symbol,
        )
        cost = modem.samples_per_symbol * modem.tones / 2
        threads.run(
            k_phase.cancel_by_phase,
            rows.size,
            cost,
            self.indices[rows],
            values,
            *tables,
            self.offsets[rows],
            stream,
        )


@functools.lru_cache(maxsize=4)
def _phasors(phases: int) -> Samples:
    return np.exp(2j * np.pi * np.arange(phases) / phases).astype(np.complex64)
