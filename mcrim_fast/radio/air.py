"""What is left of the recent samples, and how one sender's chips lie in them."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.arrays import Floats, Samples
from mcrim_fast.kernels import filtering, tracking
from mcrim_fast.radio.band import Pulse

_LIKELY_CLOCK_ERROR, _MOST_CLOCK_ERROR = 30e-6, 300e-6
_MOST_SWEEP = 3e-8  # turns a chip²: 470 Hz/s at a bandwidth of 125 kHz
_MOST_SWEEP_BINS = 0.15  # a symbol; with more, the search would not find the preamble


class Lock(NamedTuple):
    """Positions count samples of the working rate from the stream's start."""

    start: float  # the centre of the first chip
    stretch: float  # the sender's chip over ours
    frequency: float  # turns a sample; the phase is 0 at `start`
    sweep: float = 0.0  # bins by which the frequency grows each symbol, as when a crystal warms up


class Wave(NamedTuple):
    first: int
    samples: Samples


def read(heard: Samples, sent: Samples) -> tracking.Readings:
    """Compare (symbols, N) chips with those that were sent."""
    readings = tracking.Readings(np.empty(len(heard), np.complex64), *np.empty((3, len(heard)), np.float32))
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

    def _swept(self, chips: Samples, sweep: float) -> Samples:
        """A sweep spans so few bins that it can be applied to chips, at one frequency for each symbol."""
        if not sweep:
            return chips
        out = np.empty_like(chips)
        for s in range(len(chips)):
            filtering.mix(chips[s], sweep * (s * s / 2 - 1 / 12), sweep * (s + 0.5) / self.length, out[s])
        return out

    def later(self, lock: Lock, symbols: float) -> Lock:
        """The same sender's lock, so many symbols on."""
        start = lock.start + symbols * self.symbol * lock.stretch
        return Lock(start, lock.stretch, lock.frequency + lock.sweep * symbols / self.symbol, lock.sweep)

    def listen(self, lock: Lock, symbols: int) -> Samples:
        """(symbols, N) chips, as a receiver with this lock hears them."""
        first, samples = self._span(lock, symbols)
        if lock.frequency:
            tuned = np.empty_like(samples)
            filtering.mix(samples, (lock.start - first) * lock.frequency, -lock.frequency, tuned)
            samples = tuned
        chips = self.pulse.match(samples, lock.start - first, lock.stretch, symbols * self.length)
        return self._swept(chips.reshape(symbols, self.length), -lock.sweep)

    def subtract(self, lock: Lock, chips: Samples) -> Wave:
        first, samples = self._span(lock, len(chips))
        wave = self.pulse.shape(self._swept(chips, lock.sweep), lock.start - first, lock.stretch, samples.size)
        filtering.mix(wave, (first - lock.start) * lock.frequency, lock.frequency, wave)
        samples -= wave
        return Wave(first, wave)

    def restore(self, wave: Wave) -> None:
        self._samples[wave.first - self._first :][: wave.samples.size] += wave.samples

    def refit(self, lock: Lock, readings: tracking.Readings, odds: Floats, reach: float) -> tuple[Lock, float]:
        """A better lock, with its carrier within `reach` bins of the old; and the SNR of all symbols added up.

        The readings' gains are turned to what the new lock would give.
        """
        drift = (lock.stretch - 1) * self.length
        sweep = min(_MOST_SWEEP * self.length**2, _MOST_SWEEP_BINS)
        limits = tracking.Limits(reach, sweep, _LIKELY_CLOCK_ERROR * self.length)
        found = tracking.fit(readings, odds, drift, limits)
        shift = min(max(found.delay, -1), 1) * self.pulse.samples_per_chip
        stretch = 1 + min(max((drift + found.drift) / self.length, -_MOST_CLOCK_ERROR), _MOST_CLOCK_ERROR)
        readings.gains[:] *= cmath.rect(1, 2 * math.pi * lock.frequency * shift)
        frequency = lock.frequency + found.carrier / self.symbol
        return Lock(lock.start + shift, stretch, frequency, lock.sweep + found.sweep), found.snr
