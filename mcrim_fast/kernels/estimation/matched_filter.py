"""One sender's chips in a stream: hearing them, and taking them off. `origin` is the position of stream[0]."""

import math
from typing import NamedTuple

import numpy as np

from mcrim_fast.jit.options import allocating, inline, kernel
from mcrim_fast.kernels.estimation import multipath
from mcrim_fast.kernels.frontend.mixer import mix
from mcrim_fast.kernels.mapping import shaping
from mcrim_fast.kernels.sync.tracking import Lock, Timing
from mcrim_fast.support.arrays import Floats, Samples


class Waveform(NamedTuple):
    """How symbols of one length lie in a stream."""

    taps: Floats
    matched: Floats
    basis: Floats  # for `multipath.fit`
    timing: Timing


def first_touched(size: int, origin: int, lock: Lock, form: Waveform) -> int:
    """The index of the first of a stream's `size` samples that a frame's pulses touch."""
    pulse_reach: int = form.taps.shape[1] // 2
    return min(max(math.floor(lock.start) - pulse_reach - origin, 0), size)


_first_touched = inline(first_touched)


@inline
def _span(size: int, origin: int, lock: Lock, symbols: int, form: Waveform) -> tuple[int, int]:
    """The part of the stream that these symbols touch."""
    reach = form.taps.shape[1] // 2
    end = lock.start + symbols * form.timing.length * form.timing.samples_per_chip * lock.stretch
    first = _first_touched(size, origin, lock, form)
    return first, min(max(math.ceil(end) + reach - origin, first), size)


@allocating
def _swept(chips: Samples, sweep: float) -> Samples:
    """A sweep spans so few bins that it can be applied to chips, at one frequency for each symbol."""
    if not sweep:
        return chips
    out = np.empty_like(chips)
    for s in range(len(chips)):
        mix(chips[s], sweep * (s * s / 2 - 1 / 12), sweep * (s + 0.5) / chips.shape[1], out[s])
    return out


@kernel
def listen(stream: Samples, origin: int, lock: Lock, symbols: int, form: Waveform) -> Samples:
    """(symbols, N) chips, as a receiver with this lock hears them."""
    first, stop = _span(stream.size, origin, lock, symbols, form)
    start = lock.start - origin - first
    tuned = stream[first:stop]
    if lock.frequency:
        tuned = np.empty(stop - first, np.complex64)
        mix(stream[first:stop], start * lock.frequency, -lock.frequency, tuned)
    chips = shaping.match(
        tuned, form.matched, start, lock.stretch, form.timing.samples_per_chip, symbols * form.timing.length
    )
    return _swept(chips.reshape(symbols, form.timing.length), -lock.sweep)


@kernel
def subtract(stream: Samples, origin: int, lock: Lock, chips: Samples, form: Waveform, fitted: bool) -> Samples:
    """Take off the wave of these chips, and return it."""
    first, stop = _span(stream.size, origin, lock, len(chips), form)
    start = lock.start - origin - first
    flat = _swept(chips, lock.sweep).reshape(-1)
    samples = stream[first:stop]
    wave = shaping.shape(flat, form.taps, start, lock.stretch, form.timing.samples_per_chip, stop - first)
    if fitted:
        tuned = np.empty_like(samples)
        period = form.timing.length * form.timing.samples_per_chip * lock.stretch
        mix(samples, start * lock.frequency, -lock.frequency, tuned)
        wave = multipath.fit(tuned, wave, start, period, len(chips), form.basis)
    mix(wave, -start * lock.frequency, lock.frequency, wave)
    left = samples.view(np.float32)
    taken = wave.view(np.float32)
    for n in range(left.size):
        left[n] -= taken[n]
    return wave
