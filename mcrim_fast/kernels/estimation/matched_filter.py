"""The matched filter: from a stream's samples to one sender's chips, at that sender's timing and carrier.

`origin` is the position of stream[0], in samples from the stream's start.
"""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel
from mcrim_fast.kernels.estimation import delay_line, multipath
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.mapping import shaping
from mcrim_fast.kernels.sync.estimate import (
    JUMP_CYCLES,
    JUMP_DELAY_SAMPLES,
    SyncEstimate,
    Timing,
    segment,
    symbol_samples_of,
    wander_at,
)
from mcrim_fast.support.arrays import Floats, Samples


class Waveform(NamedTuple):
    """How symbols of one length lie in a stream."""

    pulse_taps: Floats
    matched_taps: Floats
    multipath_basis: Floats  # for `multipath`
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
    max_delay_samples = 0.0
    for number in range(len(sync.jumps)):
        max_delay_samples = max(max_delay_samples, sync.jumps[number, JUMP_DELAY_SAMPLES])
    duration_samples = symbols * symbol_samples_of(sync, form.timing) + max_delay_samples
    first = _first_sample(stream_samples, origin, sync, form)
    stop = math.ceil(sync.start_samples + duration_samples) + half_span_samples - origin
    return first, min(max(stop, first), stream_samples)


@allocating
def with_wander(chips: Samples, sync: SyncEstimate, sign: float) -> Samples:
    """Return the chips with the carrier's wander and the jumps' phases put on; or, for a sign of -1, taken off.

    The wander spans so few bins that one frequency for each symbol will do.
    """
    if sync.wander_bins.size == 0 and len(sync.jumps) == 0:
        return chips
    out = np.empty_like(chips)
    cycles = 0.0
    for number in range(len(sync.jumps) + 1):
        first, stop = segment(sync.jumps, number, len(chips))
        jump_cycles = sync.jumps[number - 1, JUMP_CYCLES] if number > 0 else 0.0
        for s in range(first, stop):
            mean_bins = wander_at(sync.wander_bins, s + 0.5)
            drift_bins = wander_at(sync.wander_bins, s + 1.0) - wander_at(sync.wander_bins, float(s))
            start_cycles = cycles + jump_cycles - drift_bins / 12  # of the line that fits the phase's parabola best
            mix(chips[s], sign * start_cycles, sign * mean_bins / chips.shape[1], out[s])
            cycles += mean_bins
    return out


@inline
def _start_after(number: int, first_symbol: int, start: float, sync: SyncEstimate, timing: Timing) -> float:
    """Return where the segment after so many jumps starts, in a frame that starts at `start`."""
    delay_samples = sync.jumps[number - 1, JUMP_DELAY_SAMPLES]
    return float(start + first_symbol * symbol_samples_of(sync, timing) + delay_samples)


@allocating
def tuned_to(samples: Samples, start: float, sync: SyncEstimate) -> Samples:
    """Return the samples with the offset taken off. Among them, the frame starts at `start`."""
    tuned = np.empty_like(samples)
    mix(samples, start * sync.cfo_per_sample, -sync.cfo_per_sample, tuned)
    return tuned


@kernel
def receive(
    stream: Samples, origin: int, sync: SyncEstimate, symbols: int, profile: Samples, form: Waveform
) -> Samples:
    """Return (symbols, N) chips: the samples, tuned to the sender's carrier and filtered at the sender's chip times.

    Unless `profile` is empty, a RAKE combines its paths first.
    """
    symbol_chips, samples_per_chip, _ = form.timing
    first, stop = span(stream.size, origin, sync, symbols, form)
    start = sync.start_samples - origin - first
    tuned = tuned_to(stream[first:stop], start, sync)
    if len(profile):
        tuned = delay_line.rake(tuned, profile, start, symbol_samples_of(sync, form.timing))
    chips = shaping.match(tuned, form.matched_taps, start, sync.clock_ratio, samples_per_chip, symbols * symbol_chips)
    for number in range(1, len(sync.jumps) + 1):
        first_symbol, stop_symbol = segment(sync.jumps, number, symbols)
        position = _start_after(number, first_symbol, start, sync, form.timing)
        count = (stop_symbol - first_symbol) * symbol_chips
        later = shaping.match(tuned, form.matched_taps, position, sync.clock_ratio, samples_per_chip, count)
        for n in range(count):
            chips[first_symbol * symbol_chips + n] = later[n]
    return with_wander(chips.reshape(symbols, symbol_chips), sync, -1.0)


@allocating
def wave_of(chips: Samples, start: float, sync: SyncEstimate, size: int, form: Waveform) -> Samples:
    """Return `size` samples, in which these chips begin at `start`. This undoes `receive`, but for RAKE and tuning."""
    samples_per_chip = form.timing.samples_per_chip
    turned = with_wander(chips, sync, 1.0)
    _, stop = segment(sync.jumps, 0, len(chips))
    wave = shaping.shape(turned[:stop].reshape(-1), form.pulse_taps, start, sync.clock_ratio, samples_per_chip, size)
    for number in range(1, len(sync.jumps) + 1):
        first, stop = segment(sync.jumps, number, len(chips))
        position = _start_after(number, first, start, sync, form.timing)
        part = turned[first:stop].reshape(-1)
        later = shaping.shape(part, form.pulse_taps, position, sync.clock_ratio, samples_per_chip, size)
        for n in range(size):
            wave[n] += later[n]
    return wave


@kernel
def profile_of(
    stream: Samples,
    origin: int,
    sync: SyncEstimate,
    sent: Samples,
    symbols: int,
    form: Waveform,
    gains: Samples,
    llrs: Floats,
) -> Samples:
    """Run `multipath.fit_profile` on a frame that begins with these chips."""
    first, stop = span(stream.size, origin, sync, len(sent), form)
    start = sync.start_samples - origin - first
    tuned = tuned_to(stream[first:stop], start, sync)
    wave = wave_of(sent, start, sync, stop - first, form)
    symbol_samples = symbol_samples_of(sync, form.timing)
    return multipath.fit_profile(tuned, wave, start, symbol_samples, symbols, form.multipath_basis, gains, llrs)
