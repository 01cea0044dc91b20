"""Subtracting one sender's chips from a stream. It undoes each step of `estimation.matched_filter`, in reverse."""

import numpy as np

from mcrim_fast.jit.options import kernel
from mcrim_fast.kernels.estimation import delay_line, matched_filter, multipath
from mcrim_fast.kernels.estimation.matched_filter import Waveform
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.sync.estimate import SyncEstimate, symbol_samples_of
from mcrim_fast.support.arrays import Samples


@kernel
def subtract(
    stream: Samples, origin: int, sync: SyncEstimate, chips: Samples, profile: Samples, form: Waveform, fit_paths: bool
) -> Samples:
    """Subtract the wave of these chips, through this profile. Return it; it begins at `matched_filter.first_sample`.

    With `fit_paths`, the chips are as sent, and the amplifier and the paths that they passed are estimated instead.
    """
    first, stop = matched_filter.span(stream.size, origin, sync, len(chips), form)
    samples = stream[first:stop]
    start = sync.start_samples - origin - first
    symbol_samples = symbol_samples_of(sync, form.timing)
    wave = matched_filter.wave_of(chips, start, sync, stop - first, form)
    if fit_paths:
        tuned = matched_filter.tuned_to(samples, start, sync)
        wave = multipath.fit_decoded(tuned, wave, start, symbol_samples, len(chips), form.multipath_basis)
    elif len(profile):
        wave = delay_line.through(delay_line.padded(wave), profile, start, symbol_samples, True)
    mix(wave, -start * sync.cfo_per_sample, sync.cfo_per_sample, wave)
    sample_parts = samples.view(np.float32)
    wave_parts = wave.view(np.float32)
    for n in range(sample_parts.size):
        sample_parts[n] -= wave_parts[n]
    return wave
