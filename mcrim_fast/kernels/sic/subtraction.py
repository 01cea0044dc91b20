"""Subtracting one sender's chips from a stream. It undoes each step of `estimation.matched_filter`, in reverse."""

import numpy as np

from mcrim_fast.jit.options import kernel
from mcrim_fast.kernels.estimation import matched_filter, multipath
from mcrim_fast.kernels.estimation.matched_filter import Waveform
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.mapping import shaping
from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.support.arrays import Samples


@kernel
def subtract(
    stream: Samples, origin: int, sync: SyncEstimate, chips: Samples, form: Waveform, fit_paths: bool
) -> Samples:
    """Subtract the wave of these chips, and return it. It begins at `matched_filter.first_sample`.

    With `fit_paths`, the chips are as sent, and the amplifier and the paths that they passed are estimated first.
    """
    symbol_chips, samples_per_chip = form.timing
    first, stop = matched_filter.span(stream.size, origin, sync, len(chips), form)
    samples = stream[first:stop]
    start = sync.start_samples - origin - first
    drifting = matched_filter.with_drift(chips, sync.drift_bins).reshape(-1)
    wave = shaping.shape(drifting, form.pulse_taps, start, sync.clock_ratio, samples_per_chip, stop - first)
    if fit_paths:
        tuned = np.empty_like(samples)
        mix(samples, start * sync.cfo_per_sample, -sync.cfo_per_sample, tuned)
        symbol_samples = symbol_chips * samples_per_chip * sync.clock_ratio
        wave = multipath.fit(tuned, wave, start, symbol_samples, len(chips), form.multipath_basis)
    mix(wave, -start * sync.cfo_per_sample, sync.cfo_per_sample, wave)
    sample_parts = samples.view(np.float32)
    wave_parts = wave.view(np.float32)
    for n in range(sample_parts.size):
        sample_parts[n] -= wave_parts[n]
    return wave
