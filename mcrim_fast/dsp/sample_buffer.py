"""A sliding stretch of a stream."""

import math

import numpy as np

from mcrim_fast.support.arrays import Samples


class SampleBuffer:
    """Positions count samples from the stream's start. Outside the buffer, all is silent.

    It stays in one array, since new arrays of megabytes at every step would fragment the heap.
    """

    def __init__(self, capacity: int = 0) -> None:
        self.first = 0
        self.end = 0
        self._buffer = np.empty(capacity, np.complex64)  # pages that are never touched cost nothing

    @property
    def samples(self) -> Samples:
        """The samples from `first` to `end`. The view is valid until the buffer next changes."""
        return self._buffer[: self.end - self.first]

    def append(self, samples: Samples) -> None:
        held = self.samples
        size = held.size + samples.size
        if size > self._buffer.size:
            self._buffer = np.empty(2 * size, np.complex64)
            self._buffer[: held.size] = held
        self._buffer[held.size : size] = samples
        self.end += samples.size

    def keep_from(self, position: float) -> None:
        """Forget what lies before `position`."""
        dropped = max(math.floor(position) - self.first, 0)
        kept = self.samples[dropped:]
        self._buffer[: kept.size] = kept
        self.first = self.end - kept.size
