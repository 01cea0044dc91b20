"""The matched filter: from a stream's samples to one sender's chips, at that sender's timing and carrier.

`origin` is the position of stream[0], in samples from the stream's start.
"""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.mapping import shaping
from mcrim_fast.kernels.sync.estimate import SyncEstimate, Timing
from mcrim_fast.support.arrays import Floats, Samples


class Waveform(NamedTuple):
    """How symbols of one length lie in a stream."""

    pulse_taps: Floats
    matched_taps: Floats
    multipath_basis: Floats  # for `multipath.fit`
    timing: Timing


def first_sample(stream_samples: int, origin: int, sync: SyncEstimate, form: Waveform) -> int:
    """Return the index of the first of a stream's samples that a frame's pulses touch."""
    half_span_samples: int = form.pulse_taps.shape[1] // 2
    first = math.floor(sync.start_samples) - half_span_samples - origin
    return min(max(first, 0), stream_samples)


_first_sample = inline(first_sample)


@inline
def span(stream_samples: int, origin: int, sync: SyncEstimate, symbols: int, form: Waveform) -> tuple[int, int]:
    """Return the first and the stop index of the samples that these symbols touch."""
    half_span_samples = form.pulse_taps.shape[1] // 2
    duration_samples = symbols * form.timing.symbol_chips * form.timing.samples_per_chip * sync.clock_ratio
    first = _first_sample(stream_samples, origin, sync, form)
    stop = math.ceil(sync.start_samples + duration_samples) + half_span_samples - origin
    return first, min(max(stop, first), stream_samples)


@allocating
def with_drift(chips: Samples, drift_bins: float) -> Samples:
    """Return the chips on a drifting carrier. A drift spans so few bins that one frequency for each symbol will do."""
    if drift_bins == 0:
        return chips
    out = np.empty_like(chips)
    for s in range(len(chips)):
        # The line that fits the parabola t²/2 best from t = s to s + 1.
        start_cycles = drift_bins * (s * s / 2 - 1 / 12)
        cycles_per_chip = drift_bins * (s + 0.5) / chips.shape[1]
        mix(chips[s], start_cycles, cycles_per_chip, out[s])
    return out


@kernel
def receive(stream: Samples, origin: int, sync: SyncEstimate, symbols: int, form: Waveform) -> Samples:
    """Return (symbols, N) chips: the samples, tuned to the sender's carrier and filtered at the sender's chip times."""
    symbol_chips, samples_per_chip = form.timing
    first, stop = span(stream.size, origin, sync, symbols, form)
    start = sync.start_samples - origin - first
    tuned = np.empty(stop - first, np.complex64)
    mix(stream[first:stop], start * sync.cfo_per_sample, -sync.cfo_per_sample, tuned)
    chips = shaping.match(tuned, form.matched_taps, start, sync.clock_ratio, samples_per_chip, symbols * symbol_chips)
    return with_drift(chips.reshape(symbols, symbol_chips), -sync.drift_bins)
