"""What is left of the recent samples, and how one sender's chips lie in them."""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.arrays import Floats, Samples
from mcrim_fast.kernels import filtering, tracking
from mcrim_fast.radio.band import Pulse

_LIKELY_CLOCK_ERROR, _MOST_CLOCK_ERROR = 30e-6, 300e-6


class Lock(NamedTuple):
    """Positions count samples of the working rate from the stream's start."""

    start: float  # the centre of the first chip
    stretch: float  # the sender's chip over ours
    frequency: float  # turns a sample; the phase is 0 at `start`


class Wave(NamedTuple):
    first: int
    samples: Samples


def new_readings(symbols: int) -> tracking.Readings:
    numbers = np.empty((3, symbols), np.float32)
    return tracking.Readings(np.empty(symbols, np.complex64), numbers[0], numbers[1], numbers[2])


def read(heard: Samples, sent: Samples) -> tracking.Readings:
    """Compare (symbols, N) chips with those that were sent."""
    readings = new_readings(len(heard))
    tracking.read(heard.view(np.float32), sent.view(np.float32), readings)
    return readings


class Air:
    """A sliding stretch of the stream. Outside it, all is silent."""

    def __init__(self, pulse: Pulse, length: int) -> None:
        self.pulse, self.length = pulse, length
        self.symbol = length * pulse.samples_per_chip
        self._first, self._samples = 0, np.empty(0, np.complex64)
        self._arrived: list[Samples] = []
        self.end = 0

    def append(self, samples: Samples) -> None:
        self._arrived.append(samples)
        self.end += samples.size

    def keep_from(self, position: float) -> None:
        """Take in what has arrived, and forget what lies before `position`."""
        dropped = min(max(math.floor(position) - self._first, 0), self._samples.size)
        self._samples = np.concatenate([self._samples[dropped:], *self._arrived])
        self._first, self._arrived = self._first + dropped, []

    def _span(self, lock: Lock, symbols: int) -> tuple[int, Samples]:
        """The samples that these symbols touch, and the position of the first."""
        first = max(math.floor(lock.start) - self.pulse.reach, self._first)
        stop = max(math.ceil(lock.start + symbols * self.symbol * lock.stretch) + self.pulse.reach, first)
        return first, self._samples[first - self._first : stop - self._first]

    def listen(self, lock: Lock, symbols: int) -> Samples:
        """(symbols, N) chips, as a receiver with this lock hears them."""
        first, samples = self._span(lock, symbols)
        if lock.frequency:
            tuned = np.empty_like(samples)
            filtering.mix(samples, (lock.start - first) * lock.frequency, -lock.frequency, tuned)
            samples = tuned
        chips = self.pulse.match(samples, lock.start - first, lock.stretch, symbols * self.length)
        return chips.reshape(symbols, self.length)

    def subtract(self, lock: Lock, chips: Samples) -> Wave:
        first, samples = self._span(lock, len(chips))
        wave = self.pulse.shape(chips, lock.start - first, lock.stretch, samples.size)
        filtering.mix(wave, (first - lock.start) * lock.frequency, lock.frequency, wave)
        samples -= wave
        return Wave(first, wave)

    def restore(self, wave: Wave) -> None:
        self._samples[wave.first - self._first :][: wave.samples.size] += wave.samples

    def refit(self, lock: Lock, readings: tracking.Readings, odds: Floats, reach: float) -> tuple[Lock, float]:
        """A better lock, with its carrier within `reach` bins of the old; and the SNR of all symbols added up.

        The readings' gains are turned to what the new lock would give.
        """
        drift, likely = (lock.stretch - 1) * self.length, _LIKELY_CLOCK_ERROR * self.length
        bins, delay, slope, snr = tracking.fit(readings, odds, reach, drift, likely)
        shift = min(max(delay, -1), 1) * self.pulse.samples_per_chip
        clock_error = min(max((drift + slope) / self.length, -_MOST_CLOCK_ERROR), _MOST_CLOCK_ERROR)
        readings.gains[:] *= np.complex64(np.exp(2j * np.pi * lock.frequency * shift))
        return Lock(lock.start + shift, 1 + clock_error, lock.frequency + bins / self.symbol), snr
