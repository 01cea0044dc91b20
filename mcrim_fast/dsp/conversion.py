"""Changing a stream's frequency and rate, stretch by stretch."""

import math

import numpy as np
import soxr

from mcrim_fast.kernels.frontend import mixer
from mcrim_fast.support.arrays import Floats, Samples


class Mixer:
    """Shifts consecutive stretches of one stream, in place, by `frequency` cycles a sample."""

    def __init__(self, frequency: float) -> None:
        self._frequency = frequency
        self._phase_cycles = 0.0

    def shift(self, samples: Samples) -> Samples:
        if self._frequency:
            mixer.mix(samples, self._phase_cycles, self._frequency, samples)
            self._phase_cycles = math.fmod(self._phase_cycles + self._frequency * samples.size, 1)
        return samples


class Resampler:
    """Converts consecutive stretches of one stream. soxr takes out its own delay, so times keep their meaning.

    Below "HQ", soxr's passband droops towards its edge, which would limit how deeply a frame cancels.
    """

    def __init__(self, rate: float, new_rate: float) -> None:
        self._stream = None if rate == new_rate else soxr.ResampleStream(rate, new_rate, 2, "float32", "HQ")

    def convert(self, samples: Samples, last: bool) -> Samples:
        if self._stream is None:
            return samples
        pairs: Floats = self._stream.resample_chunk(samples.view(np.float32).reshape(-1, 2), last)
        return pairs.reshape(-1).view(np.complex64)
