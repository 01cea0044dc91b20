"""The residual: a channel's recent samples, less all that has been subtracted for the frames found so far."""

import functools
from typing import NamedTuple

import numpy as np

from mcrim_fast.dsp.pulse import Pulse
from mcrim_fast.dsp.sample_buffer import SampleBuffer
from mcrim_fast.jit.pinning import pinned
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.estimation import matched_filter
from mcrim_fast.kernels.estimation.delay_line import MAIN_TAP, ONE_PATH, TAPS
from mcrim_fast.kernels.sic import subtraction
from mcrim_fast.kernels.sync import levelling
from mcrim_fast.kernels.sync.estimate import SyncEstimate, Timing
from mcrim_fast.radio.band import Band
from mcrim_fast.support.arrays import Doubles, Floats, Ints, Samples


class Wave(NamedTuple):
    """Samples that were subtracted, and where."""

    first_sample: int
    samples: Samples


NO_WAVE = Wave(0, np.empty(0, np.complex64))


@functools.cache
def _multipath_basis(pulse: Pulse) -> Floats:
    """Return filters whose outputs are uncorrelated for white chips, by Gram-Schmidt. Each weight stands twice."""
    shape = pulse.taps[0].astype(float)
    delays = np.arange(TAPS) - MAIN_TAP
    autocorrelation = np.correlate(shape, shape, "full") / (shape @ shape)
    gram = autocorrelation[shape.size - 1 + delays[:, None] - delays]
    gram = (1 - thresholds.OUT_OF_BAND_SHARE) * gram + thresholds.OUT_OF_BAND_SHARE * np.eye(TAPS)
    main_path = delays == 0
    its_slope = delays * (abs(delays) == 1)
    # Whole chips come first. They are uncorrelated as they are, and hold most of any path in a few filters.
    in_order = sorted(delays[1:], key=lambda delay: (delay % pulse.samples_per_chip, abs(delay)))
    other_paths = [delays == delay for delay in in_order]
    basis: list[Doubles] = []
    for wanted in [main_path, its_slope, *other_paths]:
        projection = sum((old * (old @ gram @ wanted) for old in basis), np.zeros(TAPS))
        new = wanted - projection
        energy = new @ gram @ new
        if energy > 1e-6:  # or the earlier filters span this one
            basis.append(new / np.sqrt(energy))
    return np.array(basis, np.float32).repeat(2, axis=1)


@functools.lru_cache(64)
def _waveform(pulse: Pulse, symbol_chips: int, bandwidth: float) -> matched_filter.Waveform:
    symbol_s = symbol_chips / bandwidth
    max_drift_bins = min(thresholds.MAX_DRIFT_HZ_PER_S * symbol_s**2, thresholds.MAX_DRIFT_BINS)
    timing = pinned(Timing(symbol_chips, pulse.samples_per_chip, max_drift_bins))
    return pinned(matched_filter.Waveform(pulse.taps, pulse.matched, _multipath_basis(pulse), timing))


class Residual:
    """The residual as symbols of one length. A channel has one for each spreading factor, all on the same buffer."""

    def __init__(self, buffer: SampleBuffer, band: Band, symbol_chips: int) -> None:
        pulse = band.pulse
        self.buffer = buffer
        self._pulse = pulse
        self.samples_per_chip = pulse.samples_per_chip
        self.symbol_chips = symbol_chips
        self.symbol_samples = symbol_chips * pulse.samples_per_chip
        self.waveform = _waveform(pulse, symbol_chips, band.bandwidth)
        self.timing = self.waveform.timing

    def receive(self, sync: SyncEstimate, symbols: int, profile: Samples = ONE_PATH) -> Samples:
        """Return (symbols, N) chips from the matched filter, at this timing and carrier, and from these paths."""
        return matched_filter.receive(self.buffer.samples, self.buffer.first, sync, symbols, profile, self.waveform)

    def profile_of(self, sync: SyncEstimate, sent: Samples, symbols: int, gains: Samples, llrs: Floats) -> Samples:
        """Return the paths of a frame that begins with these chips, as `multipath.fit_profile` does."""
        samples = self.buffer.samples
        return matched_filter.profile_of(samples, self.buffer.first, sync, sent, symbols, self.waveform, gains, llrs)

    def receive_coarsely(self, first_chip: int, symbols: int) -> Ints:
        """Return the search's two rows of chips, on time and half a chip late, as `levelling` describes them."""
        position = first_chip * self.samples_per_chip - self.buffer.first
        chips = symbols * self.symbol_chips
        return levelling.levelled(self.buffer.samples, self._pulse.coarse_taps, position, self.samples_per_chip, chips)

    def subtract(
        self, sync: SyncEstimate, chips: Samples, profile: Samples = ONE_PATH, fit_paths: bool = False
    ) -> Wave:
        """Subtract chips as `receive` gave them; or, with `fit_paths`, as they were sent."""
        samples = self.buffer.samples
        origin = self.buffer.first
        first_sample = origin + matched_filter.first_sample(samples.size, origin, sync, self.waveform)
        return Wave(first_sample, subtraction.subtract(samples, origin, sync, chips, profile, self.waveform, fit_paths))

    def subtract_again(self, wave: Wave) -> None:
        self._samples_under(wave)[:] -= wave.samples

    def add_back(self, wave: Wave) -> None:
        self._samples_under(wave)[:] += wave.samples

    def _samples_under(self, wave: Wave) -> Samples:
        first = wave.first_sample - self.buffer.first
        return self.buffer.samples[first : first + wave.samples.size]
