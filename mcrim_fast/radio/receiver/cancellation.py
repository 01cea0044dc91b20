"""Cancellation: hearing one sender's chips in the stream, and taking them off it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcrim_fast.dsp.pulse import Pulse
from mcrim_fast.dsp.sample_buffer import SampleBuffer
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels.estimation import matched_filter, multipath
from mcrim_fast.kernels.mapping import shaping
from mcrim_fast.kernels.sync import acquisition
from mcrim_fast.kernels.sync.tracking import Lock, Timing
from mcrim_fast.support.arrays import Doubles, Floats, Samples

_SPILL = 0.05  # of a saturated wave lies all over the spectrum; a filter that ignored that would overshoot
_MIN_NEW = _SPILL * 1.5  # of a delay's energy; between samples of a shaped wave, most lies in its neighbours


class Wave(NamedTuple):
    first: int
    samples: Samples


@functools.cache
def _echo_basis(pulse: Pulse) -> Floats:
    """Filters whose outputs are uncorrelated for white chips: the wave, its slope, its bend, then further delays."""
    shape = pulse.taps[0].astype(float)
    delays = np.arange(multipath.TAPS) - multipath.EARLIEST
    alike = np.correlate(shape, shape, "full")[shape.size - 1 + delays[:, None] - delays] / (shape @ shape)
    alike = (1 - _SPILL) * alike + _SPILL * np.eye(multipath.TAPS)
    basis: list[Doubles] = []
    for wanted in [delays == 0, delays * (abs(delays) == 1), *(delays == d for d in sorted(delays, key=abs))]:
        new = wanted - sum((old * (old @ alike @ wanted) for old in basis), np.zeros(multipath.TAPS))
        if (energy := new @ alike @ new) > _MIN_NEW:
            basis.append(new / np.sqrt(energy))
    return np.array(basis, np.float32).repeat(2, axis=1)


class Residual:
    """A channel's recent samples, less the frames that have been subtracted from them, in symbols of one length."""

    def __init__(self, window: SampleBuffer, pulse: Pulse, length: int) -> None:
        self._window = window
        self.pulse = pulse
        self.length = length
        self.timing = pinned(Timing(length, pulse.samples_per_chip))
        self.symbol = length * pulse.samples_per_chip
        self._form = pinned(matched_filter.Waveform(pulse.taps, pulse.matched, _echo_basis(pulse), self.timing))

    def listen(self, lock: Lock, symbols: int) -> Samples:
        """(symbols, N) chips, as a receiver with this lock hears them."""
        return matched_filter.listen(self._window.samples, self._window.first, lock, symbols, self._form)

    def glance(self, chip: int, symbols: int) -> Samples:
        """Two rows of chips from this one on, on time and half a chip late, through the middle of the filter."""
        window = self._window
        pulse = self.pulse
        position = chip * pulse.samples_per_chip - window.first
        return shaping.match_twice(
            window.samples, pulse.coarse_taps, position, pulse.samples_per_chip, symbols * self.length
        )

    def lock_on(self, lock: Lock, lead_in: Samples, inverse: int, spectra: Callable[[Samples], Samples]) -> Lock | None:
        """From a lock that fits the preamble alone to the frame's start, clock and carrier; None if there is none."""
        stream = self._window.samples, self._window.first
        windows = np.empty((acquisition.DELIMITER_WINDOWS, self.length), np.complex64)
        better, found = acquisition.to_preamble(*stream, lock, lead_in, self._form, windows)
        if not found:
            return None
        best, found = acquisition.to_delimiter(*stream, Lock(*better), lead_in, self._form, spectra(windows), inverse)
        return Lock(*best) if found else None

    def subtract(self, lock: Lock, chips: Samples, fitted: bool = False) -> Wave:
        """`fitted`: the chips are as sent, and the amplifier and the echoes that they passed are to be found."""
        samples = self._window.samples
        origin = self._window.first
        first = origin + matched_filter.first_touched(samples.size, origin, lock, self._form)
        return Wave(first, matched_filter.subtract(samples, origin, lock, chips, self._form, fitted))

    def subtract_again(self, wave: Wave) -> Wave:
        self.restore(Wave(wave.first, -wave.samples))
        return wave

    def restore(self, wave: Wave) -> None:
        at = wave.first - self._window.first
        self._window.samples[at : at + wave.samples.size] += wave.samples
